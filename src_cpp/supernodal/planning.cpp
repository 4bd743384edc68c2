// The memory that supernodal Cholesky takes, and its windows.
#include "supernodal/supernodal.hpp"

#include "runtime/system.hpp"

namespace supernodal {
namespace {

// At least as many as there are pairs of a source and a target.
Offset count_blocks(const Supernodes& supernodes, Index panel_width) {
  Vector<Index> panel_of(supernodes.first.back());
  Offset blocks = 0;
  for (Index s = supernodes.size() - 1; s >= 0; --s) {
    const Range columns = supernodes.columns(s);
    const Index pieces = ceil_div(columns.size(), panel_width);
    for (Index k = 0; k < pieces; ++k) {
      const Range piece = piece_of(columns.size(), pieces, k);
      std::fill_n(&panel_of[columns.begin + piece.begin], piece.size(),
                  columns.begin + piece.begin);
    }
    Index last = kNone;
    for (const Index i : supernodes.rows(s))
      blocks += std::exchange(last, panel_of[i]) != panel_of[i] ? pieces : 0;
    blocks += Offset{pieces} * (pieces - 1) / 2;
  }
  return blocks;
}

// Fills windows from the root down, so that the one left part full is among the leaves.
Vector<Index> cut_windows(const Panels& panels, Offset capacity) {
  Vector<Index> cuts(1, panels.size());
  Offset used = 0;
  for (Index p = panels.size() - 1; p >= 0; --p) {
    if (used > 0 && used + panels.entries(p) > capacity) {
      cuts.push_back(p + 1);
      used = 0;
    }
    used += panels.entries(p);
  }
  cuts.push_back(0);
  std::ranges::reverse(cuts);
  return cuts;
}

}  // namespace

Needs SupernodalEngine::needs(const Plan& plan, Index width) const {
  Needs needs(plan, width);
  needs.resident += count_blocks(plan.structure->supernodes, width) * Offset{sizeof(Block)};
  const Offset n = plan.structure->n();
  needs.worker = ((is_frugal(plan) ? 0 : n) + 2 * needs.census.tallest) * Offset{sizeof(Index)};
  if (is_frugal(plan)) {
    // Its sweeps have no slots. Its pivots wait on disk, but for the huge pages at their ends.
    needs.resident -= bytes_of(plan.structure->supernodes.indices->items) / 2;
    needs.late = std::max<Offset>(0, n * plan.scalar_bytes - 3 * Offset{system::kHugePageBytes});
    needs.probe = needs.solve = 2 * n * plan.scalar_bytes;
  }
  needs.in_memory = needs.factor;
  needs.least_working = plan.sides() * needs.largest_panel;
  needs.batches *= plan.sides();
  needs.transfers *= plan.sides();
  if (plan.kind != Kind::kCholesky) {
    // Scalings, norms and the sizes of the columns.
    needs.resident += plan.sides() * plan.structure->n() * Offset{32};
    needs.worker += needs.census.widest * needs.census.widest * plan.scalar_bytes;
  }
  needs.finish(plan, needs.census.widest);
  return needs;
}

Offset SupernodalEngine::plan_paging(Plan& plan, const Needs& needs, Offset margin) const {
  plan.windows = cut_windows(cut_panels(plan.structure->supernodes, needs.width),
                             plan.working_bytes / plan.scalar_bytes / plan.sides());
  plan.disk_bytes += plan.sides() * kSectorBytes * count_of(plan.windows);
  if (is_frugal(plan)) plan.disk_bytes += plan.structure->n() * plan.scalar_bytes + kArmReadBytes;
  return plan.working_bytes + needs.batches * plan.batch_bytes +
         needs.transfers * plan.transfer_bytes + margin - needs.late;
}

std::shared_ptr<const Prepared> SupernodalEngine::prepare(const Plan& plan, Team& team) const {
  return std::make_shared<const PreparedPanels>(plan, team);
}

TaskGraph SupernodalEngine::tasks(const Plan& plan) const {
  const Layout& layout = static_cast<const PreparedPanels&>(*plan.prepared).layout;
  return Schedule(layout, {0, layout.panels->size()}).graph;
}

PreparedPanels::PreparedPanels(const Plan& plan, Team& team)
    : layout(plan.structure->supernodes, plan.panel_width, team) {
  const Structure& structure = *plan.structure;
  team.parallel_for(2, [&](Index part) {
    if (part == 1 && !plan.out_of_core) whole.emplace(layout, Range{0, layout.panels->size()});
    if (part == 1) return;
    Vector<Index> cuts = sweep_cuts(structure.supernodes);
    for (Index& cut : cuts) cut = layout.panels->panel_of(structure.supernodes.first[cut]);
    if (is_frugal(plan)) cuts = {0, layout.panels->size()};
    sweeps = std::make_shared<const SweepPlan>(*layout.panels, std::move(cuts), structure.n());
  });
}

}  // namespace supernodal
