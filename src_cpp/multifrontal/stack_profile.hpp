// The memory that the multifrontal method's fronts and contribution blocks will take.
#pragma once

#include "analysis/structure.hpp"

namespace supernodal {

// One thread's multifrontal traversal without delays, in entries of one side.
struct StackProfile {
  Offset largest_front = 0;
  Offset stack_peak = 0;
  Offset touched_peak = 0;  // less the pages that an assembly in place gives back as it goes
  Offset peak_with_panels = 0;
  Offset spilled_peak = 0;
};

// The deepest blocks are spilled while the stack is over `capacity`. is_linked(s) tells if a front
// goes by block columns.
StackProfile profile_stack(const Supernodes& supernodes, std::span<const char> opens_parent,
                           Index panel_width, Offset capacity = std::numeric_limits<Offset>::max(),
                           const std::function<bool(Index)>& is_linked = {});

}  // namespace supernodal
