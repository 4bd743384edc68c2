// The pieces that a graph falls into when a separator is taken out.
#pragma once

#include <vector>

#include "ordering/dissection/level_sets.hpp"
#include "ordering/dissection/separator.hpp"
#include "runtime/team.hpp"

namespace supernodal {

// What a vertex carries from a piece into its part.
struct VertexData {
  Vector<Index> weight;
  Vector<Index> contact;  // how many of its neighbours are in the separators around the piece
  std::vector<Field> fields;
};

// A piece is either a leaf, which is only a set of vertices, or a connected graph of its own,
// numbered breadth first so that neighbours are near in memory.
struct Piece {
  std::span<Index> order;  // its range of the order, which for now names its vertex v at place v
  Graph graph;
  VertexData data;

  bool is_leaf() const { return graph.size() == 0; }
};

// `order` holds the names of the vertices of `graph`. It is permuted so that each piece takes a
// range of it and the separator comes last. Components of at most `leaf_size` vertices are
// gathered into leaves.
// One whose places in the order are not wanted is left without a graph, as a leaf is.
std::vector<Piece> split_into_pieces(const Graph& graph, VertexData data,
                                     const Separator& separator, Index leaf_size,
                                     std::span<Index> order, Team& team,
                                     const std::function<bool(Range)>& is_wanted = {});

// The same with no separator.
inline std::vector<Piece> find_components(const Graph& graph, VertexData data, Index leaf_size,
                                          std::span<Index> order, Team& team) {
  return split_into_pieces(graph, std::move(data), {Vector<Side>(graph.size(), kLeft), {}, {}},
                           leaf_size, order, team);
}

}  // namespace supernodal
