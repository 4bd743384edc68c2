// The structure of L by supernodes.
#pragma once

#include "symbolic/merging.hpp"

namespace supernodal {

// In postorder, each with consecutive columns.
struct Supernodes {
  Forest parent;
  Vector<Index> first;  // column
  // A supernode's own columns, then the rows below them.
  std::shared_ptr<Lists<Index>> indices;
  // The first nodes are groups of singletons. They are not dense, and have no rows and no parent.
  Index groups = 0;
  // For each column, whether it may form a 2x2 pivot with the next. It may be empty.
  Vector<char> starts_pair{};

  Index size() const { return count_of(parent); }
  Range columns(Index s) const { return {first[s], first[s + 1]}; }
  std::span<const Index> front(Index s) const { return (*indices)[s]; }
  std::span<const Index> rows(Index s) const { return front(s).subspan(columns(s).size()); }
  // A root has rows only if its parent is on other ranks.
  bool leaves_nothing(Index s) const { return parent[s] == kNone && rows(s).empty(); }
};

// Fills `indices`, leaving the rows unsorted. Vertex order[j] of the graph is column j.
void find_rows(Supernodes& supernodes, const AssemblyTree& tree, const Graph& graph,
               std::span<const Index> order, Team& team);

// Renames each row i as position[i], if that list is not empty, and sorts the rows.
void sort_rows(Supernodes& supernodes, std::span<const Index> position, Team& team);

// Partition refinement: new positions for the columns, each within its supernode, under which the
// rows of other supernodes fall into few long blocks.
Permutation refine_partition(const Supernodes& supernodes, Team& team);

}  // namespace supernodal
