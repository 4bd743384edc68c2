// The elimination tree, and the number of entries in each column of L.
#pragma once

#include "runtime/team.hpp"
#include "sparse/graph.hpp"

namespace supernodal {

// Parents, kNone for a root. Every node comes before its parent.
using Forest = Vector<Index>;

Forest elimination_tree(const Graph& graph, Team& team);

// Where each node stands in the postorder that keeps siblings, and roots, in ascending order.
Permutation postorder_positions(const Forest& parent);

// The tree of a graph that is numbered in elimination order, with its column counts.
struct CountedTree {
  Forest parent;
  Permutation postorder;
  Vector<Index> count;  // the diagonal included

  // The last `kept` vertices count as one dense block above all the others.
  CountedTree(const Graph& graph, Index kept, Team& team);
  CountedTree(Forest parents, Vector<Index> counts);

  Offset entries() const;
  double flops() const;  // the sum of the squared counts
};

}  // namespace supernodal
