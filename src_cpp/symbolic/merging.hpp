// Fundamental supernodes, and their merging into fewer and larger ones.
#pragma once

#include "symbolic/elimination_tree.hpp"

namespace supernodal {

// The shapes of supernodes. Each comes before its parent.
struct AssemblyTree {
  Forest parent;
  Vector<Index> width;  // columns
  Vector<Index> below;  // rows under the diagonal block

  Index size() const { return count_of(parent); }
};

// A node for each singleton would cost more than its elimination. So many make a small task.
inline constexpr Index kSingletonsInGroup = 32;

struct Partition {
  AssemblyTree tree;
  Vector<Index> node_of;  // for each column
};

// Column j shares a supernode with j + 1 if paired[j], where that list is not empty. The last
// `kept` columns make a supernode of their own, and the first `singletons` go in groups. If it
// `is_frugal`, zeros that will be on disk are spent to save indices, which stay in memory.
Partition find_supernodes(const CountedTree& columns, std::span<const char> paired,
                          Index singletons, Index kept, bool is_frugal, Team& team);

// Moves each node to its new position, or merges those that share one into the last of them.
void renumber(Partition& partition, std::span<const Index> position, Index count);

// The flops to eliminate `width` columns above `below` more rows: the sum of the squared counts.
inline double elimination_flops(double width, double below) {
  return width * (below * below + below * (width + 1) + (width + 1) * (2 * width + 1) / 6);
}

}  // namespace supernodal
