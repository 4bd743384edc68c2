#include "factor/plan.hpp"

#include "factor/engine.hpp"
#include "runtime/tuning.hpp"

namespace supernodal {
namespace {

// Code, stacks, task graphs and the slack of the heap: a share of the rest, up to a ceiling.
constexpr Offset kOverheadDivisor = 8;
constexpr Offset kMostOverheadBytes = 8'000'000;

// Measured: two scalings, two iterates and their copies, and the solves' own.
constexpr Offset kProbeVectors = 12;

constexpr Index kNarrowPanel = 32;
// When paging, these shares of the free memory go to sources and transfers, and to workers.
constexpr Offset kBatchDivisor = 10;
constexpr Offset kWorkerDivisor = 16;
// And this share of the limit is left unused, for what the C library's heap fails to give back.
constexpr Offset kMarginDivisor = 25;
constexpr Offset kMostBatchBytes = 48'000'000;
// Our copy of A is paged too, if it takes over this share of what would be left for the work. A
// smaller one than this would not make up for the buffers.
constexpr Offset kMatrixDivisor = 8;
constexpr Offset kLeastPagedMatrixBytes = 8 * kArmReadBytes;

// Shares out what the limit leaves over the least. Returns the bytes for the workers, and the
// margin.
std::pair<Offset, Offset> share_out(Plan& plan, const Needs& needs) {
  const Offset room = plan.memory_limit - needs.resident + needs.late;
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
  // With so little room, the window has more use for it.
  const Offset divisor = kBatchDivisor * (plan.structure->is_frugal ? 2 : 1);
  const Offset batch =
      std::min(room / divisor, kMostBatchBytes) / (needs.reads_panels ? plan.sides() : 1);
  const Offset each = batch / (needs.reads_panels ? 2 : 4);
  plan.batch_bytes = grant(needs.largest_panel, each, needs.batches);
  plan.transfer_bytes =
      grant(kLeastTransferBytes, needs.reads_panels ? each : transfer_bytes(each), needs.transfers);
  plan.working_bytes = needs.least_working + std::max<Offset>(spare, 0);
  return {workers, margin};
}

// Some of the working memory is left for what cannot be spilled: delayed columns, and open fronts.
Offset front_share(Offset working_bytes, const Needs& needs) {
  constexpr Offset kPinnedDivisor = 8;
  return std::max(working_bytes - working_bytes / kPinnedDivisor,
                  needs.largest_front <= working_bytes ? needs.largest_front : 0);
}

void plan_paging(Plan& plan, Needs needs) {
  // A narrower panel is taken only if the widest would crowd out the targets.
  const auto is_roomy = [&] {
    return needs.paged_total() <= plan.memory_limit &&
           (!needs.reads_panels || plan.sides() * needs.largest_panel * kBatchDivisor <=
                                       plan.memory_limit - needs.resident);
  };
  while (needs.width > kNarrowPanel && !is_roomy())
    needs = plan.engine->needs(plan, std::max(kNarrowPanel, needs.width * 3 / 4));
  const auto [worker_bytes, margin] = share_out(plan, needs);
  plan.threads = static_cast<int>(std::min<Offset>(
      plan.threads, std::max<Offset>(1, worker_bytes / std::max<Offset>(needs.worker, 1))));
  plan.out_of_core = true;
  plan.front_bytes = front_share(plan.working_bytes, needs);
  plan.panel_width = needs.width;
  plan.factor_bytes = needs.factor;
  plan.resident_bytes = needs.resident;
  plan.disk_bytes =
      needs.factor +
      plan.sides() *
          (kSectorBytes + kChecksumBytes * (needs.census.panels + 2 * needs.factor / kStripBytes));
  const Offset touched = plan.engine->plan_paging(plan, needs, margin);
  plan.peak_bytes = std::max(needs.reads_panels ? needs.paged_total() : plan.least_bytes,
                             needs.resident + touched + plan.threads * needs.worker);
  const Offset kept = bytes_to_keep(plan.memory_limit - needs.resident, needs.stored, needs.solve);
  plan.peak_bytes = std::max(plan.peak_bytes, needs.resident + kept + needs.solve);
}

Plan completed(Plan plan, bool must_page = tuning().always_page) {
  const Needs needs = plan.engine->needs(plan, tuning().panel_width);
  plan.factor_bytes = needs.factor;
  plan.solve_bytes = needs.solve;
  plan.least_bytes = plan.peak_bytes = needs.in_memory_total(2);
  if (must_page) plan.least_bytes = std::numeric_limits<Offset>::max();
  if (plan.least_bytes > plan.memory_limit) {
    const Needs narrow = plan.engine->needs(plan, std::min(kNarrowPanel, needs.width));
    plan.least_bytes = plan.peak_bytes = std::min(plan.least_bytes, narrow.paged_total());
    plan.out_of_core = true;
    plan.disk_bytes = narrow.factor;
    if (plan.least_bytes <= plan.memory_limit) plan_paging(plan, needs);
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
  plan.front_bytes = front_share(room - 2 * needs.worker, needs);
  plan.transfer_bytes = transfer_bytes(room / (8 * kBatchDivisor));
  plan.batch_bytes = std::max(needs.largest_panel, plan.transfer_bytes);
  plan.windows = {0, to_index(needs.census.panels)};
  return plan;
}

}  // namespace

Census::Census(const Structure& structure, Index panel_width) {
  const Supernodes& supernodes = structure.supernodes;
  if (supernodes.groups > 0) largest = tallest = widest = 1;
  for (Index s = supernodes.groups; s < supernodes.size(); ++s) {
    const Index columns = supernodes.columns(s).size();
    const Offset height = count_of(supernodes.front(s));
    const Index pieces = ceil_div(columns, panel_width);
    for (Index k = 0; k < pieces; ++k, ++panels) {
      const Range piece = piece_of(columns, pieces, k);
      entries += piece.size() * (height - piece.begin);
      largest = std::max(largest, piece.size() * (height - piece.begin));
      widest = std::max<Offset>(widest, piece.size());
    }
    tallest = std::max(tallest, height);
  }
  const Index singletons = structure.pattern->singletons;
  panels += singletons;
  entries += singletons + structure.pattern->others.start[singletons] / 2;
}

Needs::Needs(const Plan& plan, Index panel_width)
    : width(panel_width), census(*plan.structure, panel_width) {
  const Structure& structure = *plan.structure;
  const Offset n = structure.n();
  const Offset scalar = plan.scalar_bytes;
  const Offset values = n + plan.sides() * std::ssize(structure.pattern->others.items);
  const bool is_mixed = plan.matrix_scalar_bytes != scalar;
  factor = plan.sides() * census.entries * scalar;
  stored = plan.keep_panels ? factor : 0;
  largest_panel = census.largest * scalar;
  const Offset matrix = (plan.pages_matrix ? n : values) * plan.matrix_scalar_bytes;
  // The caller's matrix is placed once the analysis is done.
  analysis =
      plan.other_bytes + structure.input_bytes +
      std::max(structure.scratch_bytes, structure.bytes() + matrix + plan.matrix_window_bytes);
  // The sweeps rename about half of the row indices.
  resident = plan.other_bytes + structure.bytes() + matrix + n * scalar +
             census.panels * kBytesPerPanel + bytes_of(structure.supernodes.indices->items) / 2;
  if (is_mixed) resident += values * scalar + 3 * n * Offset{sizeof(double)};
  // A solve's vectors, with room for the sums that cross between tasks.
  solve = (plan.kind != Kind::kCholesky || is_mixed ? 6 : 3) * n * plan.matrix_scalar_bytes;
  probe = kProbeVectors * n * std::max<Offset>(plan.matrix_scalar_bytes, sizeof(double));
}

void Needs::finish(const Plan& plan, Offset depth) {
  // A tile of products, and the BLAS's packed copies of both operands.
  const Offset tile = std::min<Offset>(census.tallest, 2 * Offset{tuning().tile_rows});
  worker += (2 * tile + depth) * depth * plan.scalar_bytes;
  if (plan.pages_matrix) worker += plan.sides() * kArmReadBytes;
  resident += std::min(kMostOverheadBytes, (resident + factor) / kOverheadDivisor);
}

Offset Needs::in_memory_total(Offset workers) const {
  return std::max(analysis, resident + std::max(in_memory + workers * worker, stored + probe));
}

Offset Needs::paged_total() const {
  return std::max(analysis, resident + batches * largest_panel + transfers * kLeastTransferBytes +
                                std::max(least_working + worker - late, probe));
}

Offset bytes_to_keep(Offset free_bytes, Offset factor_bytes, Offset solve_bytes) {
  // Buffers take a quarter of what is left. With less, the disk would be slow.
  constexpr Offset kStreamingBytes = 12'000'000;
  // Each pass over the panels on disk should serve many right-hand sides, if there are many such
  // panels: for each byte of them this share is left, up to the vectors of so many.
  constexpr double kSolveShare = 0.2;
  constexpr Offset kEnoughColumns = 32;
  if (tuning().always_page) return std::min(factor_bytes / 3, free_bytes / 8);
  const Offset room = free_bytes - free_bytes / kMarginDivisor - kStreamingBytes - 2 * solve_bytes;
  const auto shared = static_cast<Offset>(
      (static_cast<double>(room) - kSolveShare * static_cast<double>(factor_bytes)) /
      (1 - kSolveShare));
  const Offset wanted = std::max(shared, room - kEnoughColumns * solve_bytes);
  return std::clamp<Offset>(std::min(wanted, room), 0, factor_bytes);
}

bool Plan::may_match() const {
  const Offset weights = 2 * structure->pattern->others.start.back() * Offset{sizeof(Edge)};
  return resident_bytes + weights + kMatchingBytesPerVertex * structure->n() <= memory_limit;
}

std::optional<Plan> paged_like(const Plan& other, const Engine& engine, Method method) {
  Plan blank{other, &engine, other.structure};
  blank.method = method;
  blank.pages_matrix = other.pages_matrix;
  blank.matrix_window_bytes = other.matrix_window_bytes;
  Plan plan = completed(std::move(blank), true);
  if (plan.least_bytes > plan.memory_limit) return std::nullopt;
  return plan;
}

Plan make_plan(const Engine& engine, std::shared_ptr<const Structure> structure,
               const PlanRequest& request) {
  Plan blank{request, &engine, std::move(structure)};
  const Structure& known = *blank.structure;
  const Offset arm = known.pattern->others.start.back() * request.matrix_scalar_bytes;
  const bool may_page = request.matrix_place != PlanRequest::Place::kMemory && !known.by_columns;
  if (!may_page ||
      (request.matrix_place != PlanRequest::Place::kDisk && !tuning().always_page_matrix)) {
    Plan plan = completed(blank);
    const bool is_tight =
        plan.least_bytes > plan.memory_limit ||
        kMatrixDivisor * plan.sides() * arm > plan.memory_limit - plan.resident_bytes;
    if (!may_page || !plan.out_of_core || !is_tight || plan.sides() * arm < kLeastPagedMatrixBytes)
      return plan;
  }
  blank.pages_matrix = true;
  // The window takes the room that the analysis has left.
  const Offset left = known.scratch_bytes - known.bytes() - known.n() * request.matrix_scalar_bytes;
  blank.matrix_window_bytes = std::min(2 * arm, std::max(left - left / kOverheadDivisor, arm / 8));
  Plan plan = completed(std::move(blank));
  plan.disk_bytes += plan.sides() * (arm + kArmReadBytes);
  return plan;
}

}  // namespace supernodal
