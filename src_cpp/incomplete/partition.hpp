// The order of one level: blocks that do not touch one another, and then the outer variables, which
// are left to the next level. It does not depend on the number of threads.
#pragma once

#include "sparse/graph.hpp"
#include "sparse/input.hpp"

namespace supernodal {

struct Blocks {
  Permutation order;
  Vector<Index> start;  // of each block, and of the outer variables

  Index size() const { return count_of(start) - 1; }
  Range operator[](Index b) const { return {start[b], start[b + 1]}; }
  Index inner() const { return start.back(); }
};

// All take a symmetric pattern.

// An order with a small envelope: the natural one, if it has that. Dense rows come last.
Permutation envelope_order(const Pattern& graph, Team& team);

// Cuts such an order into slabs.
Blocks cut_into_slabs(const Pattern& graph, const Permutation& order, Team& team);

// Cuts the elimination tree of an order that reduces fill.
Blocks cut_into_subtrees(const Graph& graph, const Permutation& order, Team& team);

}  // namespace supernodal
