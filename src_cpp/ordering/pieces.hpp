// The pieces that a graph falls into when a separator is taken out.
#pragma once

#include <vector>

#include "ordering/level_sets.hpp"
#include "ordering/separator.hpp"
#include "runtime/team.hpp"

namespace supernodal {

// A piece is either a leaf, which is only a set of vertices, or a connected graph of its own,
// numbered breadth first so that neighbours are near in memory.
struct Piece {
  std::span<Index> order;  // its part of the order, which for now names its vertex v at place v
  Graph graph;
  Vector<Index> weight;
  Index total = 0;
  std::vector<Field> fields;

  bool is_leaf() const { return graph.size() == 0; }
};

// `order` holds the names of the vertices of `graph`. It is permuted so that each piece takes a
// range of it and the separator comes last. Components of at most `leaf_size` vertices are
// gathered into leaves.
std::vector<Piece> split_into_pieces(const WeightedGraph& graph, const std::vector<Field>& fields,
                                     const Separator& separator, Index leaf_size,
                                     std::span<Index> order, Team& team);

}  // namespace supernodal
