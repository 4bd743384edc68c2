// The adjacency graph of a symmetric pattern.
#pragma once

#include <array>

#include "runtime/memory.hpp"

namespace supernodal {

class Team;
struct Pattern;

// graph[v] lists the neighbours of v, each once, in any order. Every edge stands at both of its
// ends, and no vertex is its own neighbour.
using Graph = Lists<Index>;

// order[k] is the vertex that is eliminated k-th.
using Permutation = Vector<Index>;

inline Permutation inverse(std::span<const Index> order) {
  Permutation position(order.size());
  for (Index k = 0; k < count_of(order); ++k) position[order[k]] = k;
  return position;
}

Permutation identity(Index n);

// The graph of a pattern that is known to be symmetric.
Graph symmetric_graph(const Pattern& a);

using DirectedEdge = std::array<Index, 2>;

// The entries of B or of B^T off the diagonal, where row i of A is row column_of[i] of B. Empty
// means B = A. With a `block` for each vertex, the edges between blocks are left out.
Vector<DirectedEdge> directed_edges(const Pattern& a, std::span<const Index> column_of, Team& team,
                                    std::span<const Index> block = {});

// The graph of B + B^T.
Graph symmetrized_graph(Index n, Vector<DirectedEdge> edges, Team& team);
Graph symmetrized_graph(const Pattern& a, std::span<const Index> column_of, Team& team);

// The weight of each level of a breadth-first search, and the vertices that it reaches. With no
// weights, each vertex has 1. No path goes through a vertex of over `most_degree`.
struct Levels {
  Vector<double> widths;
  Index reached = 0;
};
Levels levels_from(const Graph& graph, Index root, std::span<const Index> weight,
                   Offset most_degree = std::numeric_limits<Offset>::max());

// Vertex v becomes group[v], or is dropped if that is kNone.
Graph quotient(const Graph& graph, std::span<const Index> group, Index groups, Team& team);

// The vertices from `first` on keep the edges between them, and the others have none.
Graph edges_from(const Graph& graph, Index first, Team& team);

// Vertex order[k] becomes k.
Graph permuted(const Graph& graph, std::span<const Index> order, Team& team);
// The same for the graph of a symmetric pattern, which need not exist beside the result.
Graph permuted(const Pattern& a, std::span<const Index> order, Team& team);

}  // namespace supernodal
