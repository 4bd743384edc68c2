// What one rank keeps of the analysis.
#pragma once

#include "analysis/structure.hpp"
#include "distributed/mapping.hpp"

namespace supernodal {

// So many eliminated links may have arrived on a rank before it has applied the first of them.
inline constexpr Index kLookAhead = 3;

// Variables go by their numbers in the whole analysis, unless they are called local. Local ones are
// those of this rank's subtrees, and then in order those above that its arrowheads touch.
struct Part {
  Index rank = 0;
  std::array<std::shared_ptr<const Numbering>, 2> numbering;  // as in Arrowheads
  Vector<Index> owner;                                        // of each arrowhead
  Vector<Index> local;                                        // of each variable, or kNone
  Vector<Index> global;                                       // of each local variable
  // Local. Its supernodes are the subtrees', and its pattern has all of this rank's arrowheads.
  std::shared_ptr<const Structure> subtrees;
  Vector<Index> left_fronts;  // what its roots with rows are among the fronts, in order
  std::vector<SpreadFront> fronts;
  // The most that this rank holds of the fronts at once, on one side, if no pivot is delayed.
  Offset spread_entries = 0;

  Part(const Structure& whole, Mapping mapping, Index own_rank, Team& team);

  Index n() const { return count_of(owner); }
  Offset bytes() const;  // without the subtrees
};

}  // namespace supernodal
