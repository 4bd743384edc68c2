// Orders a leaf of the dissection by minimum degree, with the separators around it in view.
#pragma once

#include <span>

#include "ordering/minimum_degree/quotient_graph.hpp"
#include "sparse/input.hpp"

namespace supernodal {

// Keeps its memory from one leaf to the next.
class LeafOrderer {
 public:
  // Permutes `vertices`. All their other neighbours are taken to be eliminated later. With no
  // weights, all are one.
  void order(const Pattern& whole, std::span<const Index> weight, std::span<Index> vertices,
             Pace& pace);

 private:
  void build_graph(const Pattern& whole, std::span<const Index> vertices, Pace& pace);
  Index local_number(Index vertex);
  Index& slot_of(Index vertex);
  void rehash(Offset slots);

  Vector<Index> vertices_;  // the leaf, then its halo
  Vector<Index> slots_;     // a hash table of places in `vertices_`
  Graph graph_;
  Vector<Index> weight_;
  QuotientGraph quotient_;
};

}  // namespace supernodal
