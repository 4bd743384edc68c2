// Which rank does what: proportional mapping of the assembly tree.
#pragma once

#include "symbolic/panels.hpp"

namespace supernodal {

// A front above the subtrees. It is cut into blocks of columns, each held by one rank from its
// diagonal down; for LU, with the same rows. The blocks of its own columns are its links.
// What some subtrees of one rank leave for their parent is such a front too, with no links.
struct SpreadFront {
  Vector<Index> list;  // its own columns, then its rows
  Index links = 0;
  Vector<Index> cuts;    // where each block starts in the list, and the end
  Vector<Index> owners;  // of the blocks
  Vector<Index> children{};

  Index blocks() const { return count_of(owners); }
  Range block(Index b) const { return {cuts[b], cuts[b + 1]}; }
  Index own() const { return cuts[links]; }
  std::span<const Index> from(Index b) const { return std::span(list).subspan(cuts[b]); }
  // The rank that has the columns which it delays.
  Index last_owner() const { return owners[std::max(links, 1) - 1]; }
};

// Subtrees that one rank factors, and sums into one contribution.
struct Bundle {
  Index rank;
  Vector<Index> roots;
  Index front = kNone;  // that they leave, unless they have no parent
};

struct Mapping {
  std::vector<Bundle> bundles;
  // Children come before parents, and the fronts of a group of ranks before those of any group that
  // includes it. All ranks take them in this order, so none waits for one that waits for it.
  std::vector<SpreadFront> fronts;
  Vector<double> subtree_flops;  // of each rank, on one side
};

Mapping map_to_ranks(const Supernodes& supernodes, Index ranks, Team& team);

// For each node, the first one in its subtree.
Vector<Index> first_descendants(const Forest& parent);

// Multiplications and additions, on one side: of a link, and of its update of a block.
inline double link_flops(double height, double pivots) {
  return (height - pivots * (2.0 / 3)) * pivots * pivots;
}
inline double block_flops(double height, double width, double pivots) {
  return (2 * height - width) * width * pivots;
}

}  // namespace supernodal
