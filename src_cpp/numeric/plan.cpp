#include "numeric/plan.hpp"

#include <algorithm>

#include "numeric/front_schedule.hpp"
#include "numeric/stack_profile.hpp"
#include "runtime/tuning.hpp"

namespace supernodal {
namespace {

// For each panel: its shape, its address, and its place on disk, in the sweeps and among the
// updaters.
constexpr Offset kBytesPerPanel = 60;
// The multifrontal method also logs each panel as it is made.
constexpr Offset kBytesPerLoggedPanel = 96;
// Code, stacks, task graphs and the slack of the heap: a share of the rest, up to a ceiling.
constexpr Offset kOverheadDivisor = 8;
constexpr Offset kMostOverheadBytes = 8'000'000;

constexpr Index kNarrowPanel = 32;
// The multifrontal method's panels take no part in its GEMMs, and narrower ones store fewer zeros.
constexpr Index kFrontPanel = 64;
// When paging, these shares of the free memory go to sources and transfers, and to workers.
constexpr Offset kBatchDivisor = 10;
constexpr Offset kWorkerDivisor = 16;
// And this share of the limit is left unused, for what the C library's heap fails to give back.
constexpr Offset kMarginDivisor = 25;
constexpr Offset kMostBatchBytes = 48'000'000;

// Sums over the panels of one side, for one panel width.
struct Census {
  Offset panels = 0;
  Offset entries = 0;
  Offset largest = 0;
  Offset tallest = 0;
  Offset widest = 0;
  Offset blocks = 0;  // at least as many as there are pairs of a source and a target
};

Census take_census(const Symbolic& symbolic, Index panel_width, bool count_blocks) {
  const Supernodes& supernodes = symbolic.supernodes;
  Census census;
  if (supernodes.groups > 0) census.largest = census.tallest = census.widest = 1;
  Vector<Index> panel_of(count_blocks ? symbolic.n() : 0);
  for (Index s = supernodes.size() - 1; s >= supernodes.groups; --s) {
    const Range columns = supernodes.columns(s);
    const Offset height = count_of(supernodes.front(s));
    const Index pieces = columns.size() <= panel_width ? 1 : ceil_div(columns.size(), panel_width);
    for (Index k = 0; k < pieces; ++k, ++census.panels) {
      const Range piece = piece_of(columns.size(), pieces, k);
      census.entries += piece.size() * (height - piece.begin);
      census.largest = std::max(census.largest, piece.size() * (height - piece.begin));
      census.widest = std::max<Offset>(census.widest, piece.size());
      if (count_blocks)
        std::fill_n(&panel_of[columns.begin + piece.begin], piece.size(), census.panels);
    }
    census.tallest = std::max(census.tallest, height);
    if (!count_blocks) continue;
    Offset targets = 0;
    Index last = kNone;
    for (const Index i : supernodes.rows(s))
      targets += std::exchange(last, panel_of[i]) != panel_of[i] ? 1 : 0;
    census.blocks += pieces * targets + Offset{pieces} * (pieces - 1) / 2;
  }
  const Index singletons = symbolic.pattern->singletons;
  census.panels += singletons;
  census.entries += singletons + symbolic.pattern->others.start[singletons] / 2;
  return census;
}

// The bytes of each part of a factorization, for one panel width.
class Needs {
 public:
  Needs(const Symbolic& symbolic, const Plan& plan, Index panel_width)
      : width(panel_width), census(take_census(symbolic, panel_width, !plan.is_multifrontal())) {
    const Offset n = symbolic.n();
    const Offset scalar = plan.scalar_bytes;
    const Offset arms = std::ssize(symbolic.pattern->others.items);
    const Offset values = n + plan.sides() * arms;
    const Offset indices = bytes_of(symbolic.supernodes.indices->items);
    const bool is_mixed = plan.matrix_scalar_bytes != scalar;
    factor = plan.sides() * census.entries * scalar;
    largest_panel = census.largest * scalar;
    analysis = plan.other_bytes + symbolic.scratch_bytes;
    // The sweeps rename about half of the row indices.
    resident = plan.other_bytes + symbolic.bytes() + values * plan.matrix_scalar_bytes +
               n * scalar + census.panels * kBytesPerPanel + census.blocks * Offset{sizeof(Block)} +
               indices / 2;
    if (is_mixed) resident += values * scalar + 3 * n * Offset{sizeof(double)};
    // A solve's vectors, with room for the sums that cross between tasks.
    solve = (plan.kind != Kind::kCholesky || is_mixed ? 6 : 3) * n * plan.matrix_scalar_bytes;
    // A tile of products, and the BLAS's packed copies of both operands.
    const Offset tile = std::min<Offset>(census.tallest, 2 * Offset{tuning().tile_rows});
    const Offset depth = plan.is_multifrontal()
                             ? std::min<Offset>(census.tallest, tuning().panel_width)
                             : census.widest;
    worker = (2 * tile + depth) * depth * scalar;
    if (plan.is_multifrontal()) {
      add_multifrontal(symbolic, plan, indices);
    } else {
      worker += (n + 2 * census.tallest) * Offset{sizeof(Index)};
      in_memory = factor;
      least_working = largest_panel;
    }
    resident += std::min(kMostOverheadBytes, (resident + factor) / kOverheadDivisor);
  }

  Offset in_memory_total(Offset workers) const {
    return std::max(analysis, resident + std::max(in_memory + workers * worker, stored + solve));
  }
  // With no more than the least of buffers, and room for one worker.
  Offset paged_total() const {
    return std::max(analysis, resident + batches * largest_panel + transfers * kLeastTransferBytes +
                                  std::max(least_working + worker, solve));
  }

  Index width;
  Census census;
  Offset factor = 0, largest_panel = 0, analysis = 0, resident = 0, solve = 0, worker = 0;
  Offset in_memory = 0, stored = 0, least_working = 0;
  Offset late = 0;       // the part of `resident` that is made only when the stack is empty
  Offset batches = 1;    // of panels, held at once when paging
  Offset transfers = 3;  // two to read ahead, and one to write

 private:
  void add_multifrontal(const Symbolic& symbolic, const Plan& plan, Offset indices) {
    const StackProfile profile = profile_stack(symbolic.supernodes, symbolic.opens_parent, width);
    const Offset entry = plan.sides() * plan.scalar_bytes;
    // Scalings, norms and pivot orders; each front's own record; the rows of the panels as they
    // are logged and as they are kept.
    resident += plan.sides() *
                (symbolic.n() * Offset{32} + 2 * indices + census.panels * kBytesPerLoggedPanel);
    late = plan.sides() * indices + indices / 2 + census.panels * kBytesPerPanel;
    worker += census.tallest * (tuning().pivot_block + 4) * plan.scalar_bytes;
    in_memory = (plan.keep_panels ? profile.peak_with_panels : profile.stack_peak) * entry;
    least_working = profile.largest_front * entry + profile.largest_block * plan.scalar_bytes;
    batches = 2;
    transfers = 3 + plan.sides();
  }
};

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

// Shares out what the limit leaves over the least. Returns the bytes for the workers, and the
// margin.
std::pair<Offset, Offset> share_out(Plan& plan, const Needs& needs) {
  const Offset room = plan.memory_limit - needs.resident;
  Offset spare = room - needs.batches * needs.largest_panel -
                 needs.transfers * kLeastTransferBytes - needs.least_working - needs.worker;
  const auto grant = [&](Offset least, Offset wanted, Offset copies) {
    const Offset extra =
        std::clamp<Offset>(wanted - least, 0, std::max<Offset>(spare, 0) / (2 * copies));
    spare -= extra * copies;
    return least + extra;
  };
  const Offset workers = grant(needs.worker, std::max(room / kWorkerDivisor, 2 * needs.worker), 1);
  const Offset margin = grant(0, plan.memory_limit / kMarginDivisor, 1);
  const Offset batch = std::min(room / kBatchDivisor, kMostBatchBytes);
  plan.batch_bytes = grant(needs.largest_panel, batch / 2, needs.batches);
  plan.transfer_bytes =
      grant(kLeastTransferBytes, plan.is_multifrontal() ? transfer_bytes(batch / 8) : batch / 2,
            needs.transfers);
  plan.working_bytes = needs.least_working + std::max<Offset>(spare, 0);
  return {workers, margin};
}

void plan_paging(const Symbolic& symbolic, Plan& plan, Needs needs) {
  // A narrower panel is taken only if the widest would crowd out the targets.
  const auto is_roomy = [&] {
    return needs.paged_total() <= plan.memory_limit &&
           (plan.is_multifrontal() ||
            needs.largest_panel * kBatchDivisor <= plan.memory_limit - needs.resident);
  };
  while (needs.width > kNarrowPanel && !is_roomy()) {
    needs = Needs(symbolic, plan, std::max(kNarrowPanel, needs.width * 3 / 4));
  }
  const auto [worker_bytes, margin] = share_out(plan, needs);
  plan.threads = static_cast<int>(std::min<Offset>(plan.threads, worker_bytes / needs.worker));
  plan.out_of_core = true;
  plan.panel_width = needs.width;
  plan.factor_bytes = needs.factor;
  plan.resident_bytes = needs.resident;
  plan.disk_bytes =
      needs.factor +
      plan.sides() *
          (kSectorBytes + kChecksumBytes * (needs.census.panels + 2 * needs.factor / kStripBytes));
  Offset working = plan.working_bytes;
  Offset buffers = needs.batches * plan.batch_bytes + needs.transfers * plan.transfer_bytes;
  if (plan.is_multifrontal()) {
    if (!plan.keep_panels) plan.disk_bytes = 0;
    const Offset entry = plan.sides() * plan.scalar_bytes;
    const StackProfile profile = profile_stack(symbolic.supernodes, early_openings(symbolic, plan),
                                               needs.width, working / entry);
    plan.disk_bytes += profile.spilled_peak * entry;
    // At the peak, an assembly, one arena is full.
    buffers = plan.batch_bytes +
              (plan.sides() + (profile.spilled_peak > 0 ? 3 : 0)) * plan.transfer_bytes;
    working = std::max(profile.touched_peak * entry - needs.late, needs.solve);
  } else {
    plan.windows =
        cut_windows(cut_panels(symbolic.supernodes, needs.width), working / plan.scalar_bytes);
    plan.disk_bytes += kSectorBytes * count_of(plan.windows);
    buffers += margin;
  }
  plan.peak_bytes = std::max(plan.is_multifrontal() ? plan.least_bytes : needs.paged_total(),
                             needs.resident + working + plan.threads * needs.worker + buffers);
}

}  // namespace

Plan make_plan(const Symbolic& symbolic, const PlanRequest& request) {
  Plan plan{request};
  const Index widest = tuning().panel_width;
  Needs needs(symbolic, plan, plan.is_multifrontal() ? std::min(widest, kFrontPanel) : widest);
  needs.stored = plan.keep_panels ? needs.factor : 0;
  plan.factor_bytes = needs.factor;
  plan.least_bytes = plan.peak_bytes = needs.in_memory_total(2);
  if (tuning().always_page) plan.least_bytes = std::numeric_limits<Offset>::max();
  if (plan.least_bytes > plan.memory_limit) {
    const Needs narrow(symbolic, plan, std::min(kNarrowPanel, needs.width));
    plan.least_bytes = plan.peak_bytes = std::min(plan.least_bytes, narrow.paged_total());
    plan.out_of_core = true;
    plan.disk_bytes = narrow.factor;
    if (plan.least_bytes <= plan.memory_limit) plan_paging(symbolic, plan, needs);
    return plan;
  }
  const Offset room = plan.memory_limit - needs.resident;
  plan.threads = static_cast<int>(
      std::min<Offset>(plan.threads, (room - needs.in_memory) / std::max<Offset>(needs.worker, 1)));
  plan.panel_width = needs.width;
  plan.resident_bytes = needs.resident;
  plan.peak_bytes = needs.in_memory_total(plan.threads);
  plan.working_bytes = room - plan.threads * needs.worker;
  // In case delayed pivots outgrow the plan.
  plan.transfer_bytes = transfer_bytes(room / (8 * kBatchDivisor));
  plan.batch_bytes = std::max(needs.largest_panel, plan.transfer_bytes);
  plan.windows = {0, to_index(needs.census.panels)};
  return plan;
}

Prepared::Prepared(const Symbolic& symbolic, const Plan& plan, Team& team)
    : layout(symbolic.supernodes, plan.panel_width, team) {
  team.parallel_for(2, [&](Index part) {
    if (part == 1 && !plan.out_of_core) whole.emplace(layout, Range{0, layout.panels->size()});
    if (part == 1) return;
    Vector<Index> cuts = sweep_cuts(symbolic.supernodes);
    for (Index& cut : cuts) cut = layout.panels->panel_of(symbolic.supernodes.first[cut]);
    sweeps = std::make_shared<const SweepPlan>(*layout.panels, std::move(cuts), symbolic.n());
  });
}

}  // namespace supernodal
