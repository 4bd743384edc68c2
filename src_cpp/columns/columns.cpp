#include "columns/columns.hpp"

#include "columns/band.hpp"
#include "columns/ldl_replay.hpp"
#include "columns/lu_replay.hpp"

namespace supernodal {
namespace {

struct PreparedColumns : Prepared {
  std::shared_ptr<const ColumnRecord> record;  // null if the pivots are to be searched for
  std::shared_ptr<const BandRecord> band;      // to try before that search
  Lists<Source> columns;                       // for the search, unless there is a band
  std::vector<CorePlan> cores;
};

void find_slots(const LuRecord& record, std::span<CorePlan> cores) {
  for (Index k = 0; k < count_of(cores); ++k) {
    const Arrowheads& pattern = *cores[k].plan->structure->pattern;
    const Lists<Index>& rows = record.core_rows[k];
    cores[k].slots.reserve(rows.items.size());
    for (Index j = 0; j < rows.size(); ++j) {
      for (const Index i : rows[j]) cores[k].slots.push_back(slot_of(pattern, {i, j}));
    }
  }
}

template <class T>
Factors<T> empty_factors(const Job<T>& job) {
  Factors<T> factors;
  factors.kind = job.plan.kind;
  factors.hermitian = job.matrix.symmetry == Symmetry::kHermitian;
  factors.pattern = job.matrix.pattern;
  return factors;
}

// With the memory of the earlier ones.
template <class T>
Factors<T> blank_factors(Job<T>& job, const std::shared_ptr<const ColumnRecord>& record) {
  Factors<T>& earlier = job.earlier;
  Factors<T> factors = empty_factors(job);
  factors.delayed_pivots = record->delayed;
  if (earlier.steps.pattern == record) {
    factors.pivot_position = std::move(earlier.pivot_position);
    factors.pivots = std::move(earlier.pivots);
    factors.couplings = std::move(earlier.couplings);
    factors.steps = std::move(earlier.steps);
    return factors;
  }
  factors.pivot_position[kRows] = record->position;
  factors.pivots.resize(factors.n());
  factors.steps = {record, Vector<T>(record->links.size()), Vector<T>(factors.n()),
                   std::vector<Factors<T>>(record->cores.size())};
  return factors;
}

template <class T>
std::optional<Breakdown> factor_band(const BandRecord& band, const Job<T>& job, double threshold,
                                     Factors<T>& factors, Team& team) {
  using enum Breakdown::Cause;
  const Index failed = BandFactor<T>(band, job.matrix, job.scale, threshold, factors, team).run();
  if (factors.kind == Kind::kCholesky) {
    if (failed == kNone) return std::nullopt;
    return Breakdown(std::real(factors.pivots[failed]) > 0 ? kDeclined : kNotPositiveDefinite,
                     failed);
  }
  const Vector<T>& values = factors.steps.values;
  if (failed == kNone && factors.growth <= job.pivoting.growth_limit &&
      (factors.kind == Kind::kLdl ||
       std::isfinite(kernels<T>().largest(count_of(values), values.data())))) {
    return std::nullopt;
  }
  return Breakdown(kGrowth, std::max(failed, 0));
}

// Breaks down at a variable in pivot order.
template <class T>
Outcome<Factors<T>> replay(Job<T>& job, const std::shared_ptr<const ColumnRecord>& record,
                           std::span<const CorePlan> cores, const Scales& scale, double threshold,
                           Team& team) {
  const bool is_again = job.earlier.steps.pattern == record;
  Factors<T> factors = blank_factors(job, record);
  const auto* band = dynamic_cast<const BandRecord*>(record.get());
  if (band == nullptr) factors.steps.work.resize(Offset{factors.sides()} * factors.n(), T{});
  std::optional<Breakdown> failure;
  if (band != nullptr) {
    failure = factor_band(*band, job, threshold, factors, team);
  } else if (factors.kind == Kind::kLu) {
    LuReplay<T>(static_cast<const LuRecord&>(*record), job, scale, threshold, factors, team)
        .run(cores, false);
  } else {
    failure =
        LdlReplay<T>(static_cast<const LdlRecord&>(*record), job, scale, threshold, factors, team)
            .run();
  }
  if (!is_again) release(factors.steps.work);
  if (!failure) return factors;
  if (!record->position.empty()) failure->index = inverse(record->position)[failure->index];
  return *failure;
}

Scales in_pivot_order(const Scales& scale, const ColumnRecord& record) {
  Scales result = scale;
  for (Index i = 0; i < count_of(record.position); ++i)
    result[kRows][record.position[i]] = scale[kRows][i];
  return result;
}

template <class T>
Outcome<Factors<T>> search_and_replay(Job<T>& job, const PreparedColumns& prepared, Team& team) {
  job.earlier = {};
  Lists<Source> own_columns;
  if (prepared.band) {
    Outcome<Factors<T>> outcome = replay(job, prepared.band, {}, job.scale,
                                         search_threshold(job.structure, job.pivoting), team);
    if (!std::holds_alternative<Breakdown>(outcome)) return outcome;
    own_columns = columns_of(*job.structure.pattern);
  }
  const Lists<Source>& columns = prepared.band ? own_columns : prepared.columns;
  // The searches test the pivots, so what follows has no threshold.
  if (job.plan.kind != Kind::kLu) {
    const std::shared_ptr<const ColumnRecord> record = search_ldl(job, columns, team);
    if (record->position.empty()) return replay(job, record, {}, job.scale, 0, team);
    return replay(job, record, {}, in_pivot_order(job.scale, *record), 0, team);
  }
  Factors<T> factors = empty_factors(job);
  const std::shared_ptr<const LuRecord> record = search_lu(job, columns, factors, team);
  std::vector<CorePlan> cores = prepared.cores;
  find_slots(*record, cores);
  const Scales scale = cores.empty() ? Scales() : in_pivot_order(job.scale, *record);
  LuReplay<T>(*record, job, scale, 0, factors, team).run(cores, true);
  release(factors.steps.work);
  return factors;
}

}  // namespace

Plan ColumnEngine::plan_core(const Plan& plan, const ByColumns::Core& core) const {
  PlanRequest request = plan;
  request.matrix_place = PlanRequest::Place::kMemory;
  request.method = Method::kMultifrontal;
  request.other_bytes = 0;
  return make_plan(cores_, core.structure, request);
}

Needs ColumnEngine::needs(const Plan& plan, Index width) const {
  // The record's lists, the search's, the scales and the norms.
  constexpr Offset kBytesPerVariable = 120;
  const Structure& structure = *plan.structure;
  const Offset entries = std::ssize(structure.pattern->others.items);
  const Offset steps = plan.sides() * std::max(structure.by_columns->entries, entries);
  Needs needs(plan, width);
  needs.resident += kBytesPerVariable * structure.n() + 4 * entries * Offset{sizeof(Source)};
  needs.factor = steps * (plan.scalar_bytes + Offset{sizeof(Link)});
  // Twice, so that pivoting has room.
  needs.in_memory = 2 * steps * bytes_per_step(plan);
  for (const ByColumns::Core& core : structure.by_columns->cores) {
    const Plan own = plan_core(plan, core);
    needs.factor += own.factor_bytes;
    needs.in_memory += own.out_of_core ? plan.memory_limit / count_of(structure.by_columns->cores)
                                       : 2 * own.peak_bytes;
  }
  needs.stored = needs.factor;
  needs.finish(plan, 0);
  // It does not page.
  needs.least_working = plan.memory_limit;
  return needs;
}

std::shared_ptr<const Prepared> ColumnEngine::prepare(const Plan& plan, Team& team) const {
  const Structure& structure = *plan.structure;
  auto prepared = std::make_shared<PreparedColumns>();
  prepared->band = find_band(structure, plan.kind);
  if (prepared->band) {
    if (plan.kind == Kind::kCholesky) prepared->record = prepared->band;
    return prepared;
  }
  if (plan.kind == Kind::kCholesky) {
    auto record = std::make_shared<LdlRecord>();
    record->links.reserve(structure.by_columns->entries - structure.n());
    find_structure(*record, *structure.pattern, team);
    prepared->record = std::move(record);
    return prepared;
  }
  prepared->columns = columns_of(*structure.pattern);
  for (const ByColumns::Core& core : structure.by_columns->cores) {
    Plan own = plan_core(plan, core);
    own.prepared = cores_.prepare(own, team);
    prepared->cores.push_back({std::make_shared<const Plan>(std::move(own))});
  }
  return prepared;
}

TaskGraph ColumnEngine::tasks(const Plan& plan) const {
  TaskGraph graph;
  graph.add(plan.structure->work());
  return graph;
}

std::shared_ptr<const Prepared> ColumnEngine::replaying(
    std::shared_ptr<const StepPattern> steps, std::span<const std::shared_ptr<const Plan>> cores) {
  auto prepared = std::make_shared<PreparedColumns>();
  prepared->record = std::static_pointer_cast<const ColumnRecord>(std::move(steps));
  for (const auto& plan : cores) prepared->cores.push_back({plan});
  if (!cores.empty()) find_slots(static_cast<const LuRecord&>(*prepared->record), prepared->cores);
  return prepared;
}

std::shared_ptr<const Plan> ColumnEngine::core_plan(const Plan& plan, Index core) {
  return static_cast<const PreparedColumns&>(*plan.prepared).cores[core].plan;
}

template <class T>
Outcome<Factors<T>> ColumnEngine::run(Job<T>& job, Team& team) {
  const auto& prepared = static_cast<const PreparedColumns&>(*job.plan.prepared);
  const FlushSubnormals flush(job.plan.kind != Kind::kCholesky ||
                              may_flush_subnormals(job.matrix.diagonal));
  Breakdown failure;
  try {
    Outcome<Factors<T>> outcome = prepared.record ? replay(job, prepared.record, prepared.cores,
                                                           job.scale, job.pivoting.threshold, team)
                                                  : search_and_replay(job, prepared, team);
    if (!std::holds_alternative<Breakdown>(outcome)) return outcome;
    failure = std::get<Breakdown>(outcome);
  } catch (const Breakdown& thrown) {
    failure = thrown;
  }
  if (failure.index != kNone)
    failure.index = job.matrix.pattern->numbering[kColumns]->order[failure.index];
  return failure;
}

#define INSTANTIATE(T) template Outcome<Factors<T>> ColumnEngine::run(Job<T>&, Team&);
SUPERNODAL_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace supernodal
