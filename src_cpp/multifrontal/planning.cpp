// The memory that the multifrontal method takes.
#include "multifrontal/front_schedule.hpp"
#include "multifrontal/links.hpp"
#include "multifrontal/multifrontal.hpp"
#include "multifrontal/stack_profile.hpp"

namespace supernodal {
namespace {

// What the most demanding front takes, whole or by block columns.
Offset least_front_entries(const Structure& structure, int sides) {
  const Supernodes& supernodes = structure.supernodes;
  Offset least = 1;
  for (Index s = supernodes.groups; s < supernodes.size(); ++s) {
    const Index own = supernodes.columns(s).size();
    const Index below = count_of(supernodes.rows(s));
    const Offset whole = whole_entries(sides, own, below);
    if (whole <= least) continue;
    least = is_held_whole(structure, s)
                ? whole
                : std::max(least, std::min(whole, least_link_entries(sides, 0, own, below)));
  }
  return least;
}

}  // namespace

Needs MultifrontalEngine::needs(const Plan& plan, Index width) const {
  // Its panels take no part in its GEMMs, and narrower ones store fewer zeros.
  constexpr Index kWidest = 64;
  constexpr Offset kBytesPerLoggedPanel = 96;
  const Structure& structure = *plan.structure;
  Needs needs(plan, std::min(width, kWidest));
  const Census& census = needs.census;
  const StackProfile profile =
      profile_stack(structure.supernodes, structure.opens_parent, needs.width);
  const Offset entry = plan.sides() * plan.scalar_bytes;
  const Offset indices = bytes_of(structure.supernodes.indices->items);
  // For each side: the scaling, the logged pivots and each panel's record; and at the end, the
  // scaling in pivot order, the norms, and the rows of the panels and of their sweeps.
  const Offset logged = structure.n() * Offset{20} + census.panels * kBytesPerLoggedPanel;
  const Offset joined = structure.n() * Offset{20} + indices + indices / 2;
  needs.resident += plan.sides() * (logged + joined) - indices / 2;
  needs.late = plan.sides() * joined + census.panels * kBytesPerPanel;
  needs.worker = census.tallest * (tuning().pivot_block + 4) * plan.scalar_bytes;
  needs.in_memory = (plan.keep_panels ? profile.peak_with_panels : profile.stack_peak) * entry;
  needs.largest_front = profile.largest_front * entry;
  needs.least_working = least_front_entries(structure, plan.sides()) * plan.scalar_bytes;
  // A piece of a contribution, on its way back from disk.
  needs.worker += census.tallest * piece_width() * plan.scalar_bytes;
  needs.batches = 2;
  needs.transfers = 1 + 3 * plan.sides();
  needs.reads_panels = false;
  needs.finish(plan, std::min<Offset>(census.tallest, tuning().panel_width));
  return needs;
}

Offset MultifrontalEngine::plan_paging(Plan& plan, const Needs& needs, Offset) const {
  const Structure& structure = *plan.structure;
  const Offset entry = plan.sides() * plan.scalar_bytes;
  const StackProfile profile = profile_stack(
      structure.supernodes, early_openings(structure, plan), needs.width,
      plan.working_bytes / entry, [&](Index s) { return goes_by_block_columns(plan, s, 0); });
  plan.disk_bytes = (plan.keep_panels ? plan.disk_bytes : 0) + profile.spilled_peak * entry;
  // At the peak, an assembly, one arena is full.
  return std::max(profile.touched_peak * entry - needs.late, needs.solve) + plan.batch_bytes +
         (plan.sides() + (profile.spilled_peak > 0 ? 3 : 0)) * plan.transfer_bytes;
}

TaskGraph MultifrontalEngine::tasks(const Plan& plan) const {
  return FrontSchedule(*plan.structure, plan, Pace::kFree).graph;
}

}  // namespace supernodal
