#include "multifrontal/stack_profile.hpp"

#include <algorithm>
#include <utility>

#include "runtime/tuning.hpp"
#include "symbolic/traversal.hpp"

namespace supernodal {

StackProfile profile_stack(const Supernodes& supernodes, std::span<const char> opens_parent,
                           Index panel_width, Offset capacity,
                           const std::function<bool(Index)>& is_linked) {
  const Index block_width = tuning().contribution_width;
  const auto pivot_block = [&](Index s) {
    return Offset{supernodes.columns(s).size()} * count_of(supernodes.front(s));
  };
  const auto contribution = [&](Index s) {
    return contribution_entries(count_of(supernodes.rows(s)), block_width);
  };
  StackProfile profile;
  Vector<Index> waiting;  // the nodes whose blocks are stacked, the deepest first
  Index on_disk = 0;      // how many of them are spilled
  Vector<char> is_open(supernodes.size(), 0);
  Offset stack = 0;
  Offset spilled = 0;
  Offset panels = 0;
  const auto note = [&](Offset given_back) {
    profile.touched_peak = std::max(profile.touched_peak, std::min(capacity, stack - given_back));
    profile.stack_peak = std::max(profile.stack_peak, stack);
    profile.peak_with_panels = std::max(profile.peak_with_panels, stack + panels);
  };
  const auto assemble = [&](Index s) {
    const bool opens = std::exchange(is_open[s], 1) == 0;
    if (opens) stack += pivot_block(s) + contribution(s);
    for (; stack > capacity && on_disk < count_of(waiting); ++on_disk) {
      stack -= contribution(waiting[on_disk]);
      spilled += contribution(waiting[on_disk]);
    }
    profile.spilled_peak = std::max(profile.spilled_peak, spilled);
    Index first = count_of(waiting);
    while (first > 0 && supernodes.parent[waiting[first - 1]] == s) --first;
    const bool is_in_place = opens && on_disk <= first && first < count_of(waiting);
    note(is_in_place ? contribution(waiting[first]) : 0);
    for (Index k = first; k < count_of(waiting); ++k)
      (k < on_disk ? spilled : stack) -= contribution(waiting[k]);
    waiting.resize(first);
    on_disk = std::min(on_disk, first);
  };
  panels = supernodes.first[supernodes.groups];
  profile.largest_front = supernodes.groups > 0 ? 1 : 0;
  note(0);
  for (Index s = supernodes.groups; s < supernodes.size(); ++s) {
    const Offset spilled_before = spilled + stack;
    assemble(s);
    const Offset width = supernodes.columns(s).size();
    const Offset below = count_of(supernodes.rows(s));
    panels += width * below + width * (width + std::min<Offset>(width, panel_width)) / 2;
    note(0);
    stack -= pivot_block(s);
    profile.largest_front = std::max(profile.largest_front, pivot_block(s) + contribution(s));
    if (is_linked && is_linked(s)) {
      // The contributions of two links, beside all that waits.
      const Offset link = contribution_entries(count_of(supernodes.front(s)), block_width);
      profile.spilled_peak = std::max(profile.spilled_peak, spilled_before + 2 * link);
    }
    if (supernodes.leaves_nothing(s)) continue;
    waiting.push_back(s);
    if (opens_parent[s] != 0) assemble(supernodes.parent[s]);
  }
  return profile;
}

}  // namespace supernodal
