// Ordering, analysis and planning.
#include <map>
#include <numeric>

#include "analysis/cache.hpp"
#include "bindings/input.hpp"
#include "engines/factorize.hpp"
#include "runtime/tuning.hpp"

namespace supernodal::bindings {

namespace {

using Clock = std::chrono::steady_clock;

// The GIL guards it. It is never destroyed, since threads may outlive the process's statics.
AnalysisCache<HeldStructure>& cache() {
  static auto* const only = new AnalysisCache<HeldStructure>();
  return *only;
}

// With what the engines prepare from it, which is about as much again, and by columns their record.
Offset cached_bytes(const Structure& structure) {
  constexpr Offset kBytesPerEntry = 16;
  constexpr Offset kSmallParts = 4096;
  const ByColumns* columns = structure.by_columns.get();
  const Offset entries =
      columns ? columns->entries + std::ssize(structure.pattern->others.items) : 0;
  return 2 * structure.bytes() + kBytesPerEntry * entries + kSmallParts;
}

// The first column of each and the end, and their lists of indices. Each singleton is one.
py::tuple supernodes_of(const HeldStructure& self) {
  if (self.held->by_columns) {
    Lists<Index> columns =
        run({1, py::none()}, [&](Team& team) { return columns_of_l(*self.held, team); });
    return py::make_tuple(identity(self.held->n() + 1), std::move(columns.start),
                          std::move(columns.items));
  }
  const Supernodes& supernodes = self.held->supernodes;
  const auto ungrouped = [&]<class T>(const Vector<T>& starts) {
    Vector<T> all(self.held->pattern->singletons);
    std::iota(all.begin(), all.end(), 0);
    all.insert(all.end(), starts.begin() + supernodes.groups, starts.end());
    return all;
  };
  return py::make_tuple(ungrouped(supernodes.first), ungrouped(supernodes.indices->start),
                        supernodes.indices->items);
}

void bind_arrowheads(py::module_& module) {
  py::class_<Arrowheads, std::shared_ptr<Arrowheads>> pattern(module, "Arrowheads");
  SUPERNODAL_FIELD(pattern, "n", self.n());
  SUPERNODAL_FIELD(pattern, "entries", self.others.start.back());
  SUPERNODAL_FIELD(pattern, "is_symmetric", self.is_symmetric());
  pattern.def("united", &united);
  pattern.def("order",
              [](const Arrowheads& self, int side) { return self.numbering.at(side)->order; });
  pattern.def("widened",
              [](const Arrowheads& self, const HeldInput& input, const Context& context) {
                return run(input, context,
                           [&](const Pattern& a, Team& team) { return widened(self, a, team); });
              });
  pattern.def("check_within", [](const Arrowheads& self, const HeldInput& input,
                                 const Context& context) {
    run_on_either(input, context, [&](const auto& a, Team& team) { check_within(self, a, team); });
  });
  pattern.def("count_entries", [](const Arrowheads& self, const Context& context) {
    return run(context, [&](Team& team) { return count_entries(self, team); });
  });
}

}  // namespace

Metis calling_metis(const py::object& metis) {
  return [&metis](const Graph& graph) {
    Permutation order;
    with_python([&] { order = call_python(metis, graph.start, graph.items).cast<Permutation>(); });
    return order;
  };
}

HeldStructure analyze_input(const HeldInput& input, AnalysisRequest request, bool may_reuse,
                            const py::object& metis, const Context& context,
                            const std::function<void(Matched&)>& on_matched) {
  if (tuning().column_flops == 0 || input.summed || input.indices.size() >= Slot::kPlaces)
    request.columns = AnalysisRequest::Columns::kNever;
  request.metis = calling_metis(metis);
  const auto seconds = [start = Clock::now()] {
    return std::chrono::duration<double>(Clock::now() - start).count();
  };
  may_reuse &=
      !input.summed && request.keep.empty() && request.method != AnalysisRequest::Method::kMetis;
  const Pattern a = input.pattern();
  Matched matched = run_on_either(input, context, [&](const auto& values, Team& team) {
    return match_values(values, request, team);
  });
  on_matched(matched);
  HeldStructure result;
  if (const HeldStructure* known = may_reuse ? cache().find(a, request, matched) : nullptr) {
    result = {known->held, seconds(), seconds(), true, known->latest};
  } else {
    run(context, [&](Team& team) {
      Ordered ordered = preprocess(a, input.inspection.symmetric_pattern, matched, request, team);
      result.ordering_seconds = seconds();
      Structure structure = analyze(a, std::move(ordered), request, team);
      structure.input_bytes = input.copied_bytes;
      result.held = std::make_shared<const Structure>(std::move(structure));
    });
    result.seconds = seconds();
    if (may_reuse && !result.held->is_cramped)
      cache().add(a, request, matched, result, cached_bytes(*result.held));
  }
  if (!matched.scales[0].empty())
    result.scales = std::make_shared<const LogScales>(std::move(matched.scales));
  return result;
}

std::shared_ptr<Plan> plan_for(HeldStructure& self, PlanRequest request) {
  const Engine& engine = choose_engine(*self.held, request);
  request.other_bytes += self.scales ? 2 * bytes_of((*self.scales)[0]) : 0;
  std::shared_ptr<Plan>& latest = (*self.latest)[&engine];
  if (latest && request == *latest) return latest;
  Plan plan = make_plan(engine, self.held, request);
  if (latest && latest->kind == plan.kind && latest->has_room() == plan.has_room() &&
      latest->panel_width == plan.panel_width && latest->out_of_core == plan.out_of_core)
    plan.prepared = latest->prepared;
  return latest = std::make_shared<Plan>(std::move(plan));
}

void prepare(Plan& plan, const Context& context) {
  constexpr double kShareOfWork = 0.1;
  if (plan.prepared) return;
  auto prepared = run(context, [&](Team& team) { return plan.engine->prepare(plan, team); },
                      {kShareOfWork * plan.structure->work()});
  if (!plan.prepared) plan.prepared = std::move(prepared);  // or another thread was first
}

void bind_analysis(py::module_& module) {
  bind_records<AnalysisRequest, PlanRequest>(module);
  bind_arrowheads(module);
  module.def("analyze", [](const HeldInput& input, AnalysisRequest request, bool may_reuse,
                           const py::object& metis, const Context& context) {
    return analyze_input(input, std::move(request), may_reuse, metis, context);
  });
  module.def("set_cache", [](Offset bytes) { return cache().set_limit(bytes); });
  py::class_<HeldStructure> structure(module, "Structure");
  structure.def("plan", &plan_for).def("supernodes", &supernodes_of);
  structure.def("suits", [](const HeldStructure& self, const HeldInput& input, Kind kind,
                            AnalysisRequest::Columns columns) {
    if (input.is_spooled() && self.held->by_columns) return false;
    return input.visit_either(
        [&](const auto& a) { return self.held->suits(a, kind, columns, self.scales != nullptr); });
  });
  SUPERNODAL_FIELD(structure, "arrowheads",
                   std::const_pointer_cast<Arrowheads>(self.held->pattern));
  SUPERNODAL_FIELD(structure, "is_by_columns", self.held->by_columns != nullptr);
  structure.def("blocks", [](const HeldStructure& self) {
    return self.held->by_columns ? self.held->by_columns->blocks : Vector<Index>();
  });
  SUPERNODAL_FIELD(structure, "is_frugal", self.held->is_frugal);
  SUPERNODAL_FIELD(structure, "is_reused", self.is_reused);
  SUPERNODAL_FIELD(structure, "peak_bytes", self.held->scratch_bytes + self.held->input_bytes);
  SUPERNODAL_FIELD(structure, "flops", self.held->flops);
  SUPERNODAL_FIELD(structure, "ordering", self.held->ordering);
  SUPERNODAL_FIELD(structure, "ordering_seconds", self.ordering_seconds);
  SUPERNODAL_FIELD(structure, "seconds", self.seconds);
  py::class_<Plan, std::shared_ptr<Plan>> plan(module, "Plan");
  plan.def("simulate", [](Plan& self, int cores) {
    prepare(self, {1, py::none()});
    const TaskGraph graph = self.engine->tasks(self);
    return std::map<std::string, double>{{"work", graph.total_work()},
                                         {"critical_path", graph.critical_path()},
                                         {"simulated_time", graph.simulate(cores)}};
  });
#define FIELD(name) SUPERNODAL_FIELD(plan, #name, self.name)
  FIELD(method), FIELD(out_of_core), FIELD(threads), FIELD(memory_limit);
  FIELD(factor_bytes), FIELD(peak_bytes), FIELD(disk_bytes), FIELD(least_bytes);
  FIELD(pages_matrix), FIELD(matrix_window_bytes), FIELD(other_bytes);
#undef FIELD
}

}  // namespace supernodal::bindings
