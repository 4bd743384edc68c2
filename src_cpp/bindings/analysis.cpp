// Ordering, analysis and planning.
#include <numeric>

#include "bindings/input.hpp"
#include "numeric/front_schedule.hpp"

namespace supernodal::bindings {
namespace {

using Clock = std::chrono::steady_clock;

py::tuple analyze_input(const HeldInput& input, int kind, int method, const Array<Index>& given,
                        const Array<Index>& keep, const py::object& metis, double flop_cost,
                        bool take_singletons, Offset memory_limit, const Context& context) {
  const auto call_metis = [&](const Graph& graph) {
    Vector<Index> order;
    with_python([&] {
      const py::object found = call_python(metis, to_numpy(graph.start), to_numpy(graph.items));
      order = vector_of(found.cast<Array<Index>>());
    });
    return order;
  };
  const OrderingRequest request{static_cast<OrderingRequest::Method>(method), vector_of(given),
                                call_metis, flop_cost, take_singletons};
  std::shared_ptr<Symbolic> symbolic;
  std::string name;
  std::chrono::duration<double> ordering_time{};
  input.visit([&](const auto& a) {
    run(context, [&](Team& team) {
      const auto start = Clock::now();
      Ordered ordered =
          preprocess(a, input.inspection, static_cast<Kind>(kind), span_of(keep), request, team);
      ordering_time = Clock::now() - start;
      name = ordered.name;
      symbolic = std::make_shared<Symbolic>(analyze(std::move(ordered), memory_limit, team));
    });
  });
  symbolic->scratch_bytes += input.copied_bytes;
  return py::make_tuple(symbolic, std::const_pointer_cast<Arrowheads>(symbolic->pattern),
                        symbolic->flops, name, ordering_time.count());
}

PreparedPlan plan(const std::shared_ptr<Symbolic>& symbolic,
                  const std::tuple<int, int, Offset, Offset, int, Offset, bool>& wanted,
                  Offset memory_limit) {
  const auto [kind, method, scalar_bytes, matrix_scalar_bytes, threads, other_bytes, keep_panels] =
      wanted;
  const PlanRequest request{static_cast<Kind>(kind),
                            static_cast<Method>(method),
                            scalar_bytes,
                            matrix_scalar_bytes,
                            threads,
                            memory_limit,
                            other_bytes,
                            keep_panels};
  return {make_plan(*symbolic, request), symbolic, nullptr};
}

// Takes the structures of an earlier plan if they are the same, or builds them.
void prepare(PreparedPlan& self, py::handle earlier_or_none, const Context& context) {
  if (self.is_multifrontal() || self.prepared) return;
  const auto* earlier = pointer_to<PreparedPlan>(earlier_or_none);
  std::shared_ptr<const Prepared> prepared;
  if (earlier != nullptr && earlier->symbolic == self.symbolic &&
      earlier->panel_width == self.panel_width && earlier->out_of_core == self.out_of_core) {
    prepared = earlier->prepared;
  }
  if (!prepared)
    run(scaled_to(context, self.symbolic->work() / 10), [&](Team& team) {
      prepared = std::make_shared<const Prepared>(*self.symbolic, self, team);
    });
  self.prepared = std::move(prepared);
}

// The total work of the task graph, its critical path, and its time on so many cores.
std::array<double, 3> simulate(const PreparedPlan& self, int cores) {
  const auto figures = [&](const TaskGraph& graph) {
    return std::array{graph.total_work(), graph.critical_path(), graph.simulate(cores)};
  };
  if (!self.prepared) return figures(FrontSchedule(*self.symbolic, self).graph);
  const Layout& layout = self.prepared->layout;
  return figures(Schedule(layout, {0, layout.panels->size()}).graph);
}

}  // namespace

void bind_analysis(py::module_& module) {
  py::class_<Arrowheads, std::shared_ptr<Arrowheads>>(module, "Pattern")
      .def_property_readonly("is_symmetric", &Arrowheads::is_symmetric)
      .def_property_readonly("n", &Arrowheads::n)
      .def("widened",
           [](const Arrowheads& self, const HeldInput& input, const Context& context) {
             std::shared_ptr<Arrowheads> wider;
             input.visit([&](const Pattern& a) {
               run(context, [&](Team& team) {
                 wider = std::make_shared<Arrowheads>(widened(self, a, team));
               });
             });
             return wider;
           })
      .def("united",
           [](const Arrowheads& self, const Arrowheads& other) {
             return std::make_shared<Arrowheads>(united(self, other));
           })
      .def("check_within",
           [](const Arrowheads& self, const HeldInput& input, const Context& context) {
             input.visit([&](const auto& a) {
               run(context, [&](Team& team) { check_within(self, a, team); });
             });
           })
      .def("order", [](const Arrowheads& self,
                       int side) { return to_numpy(self.numbering.at(side)->order); })
      .def("count_entries", [](const Arrowheads& self, const Context& context) {
        Offset entries = 0;
        run(context, [&](Team& team) { entries = count_entries(self, team); });
        return entries;
      });
  py::class_<Symbolic, std::shared_ptr<Symbolic>>(module, "Symbolic")
      .def_property_readonly("is_matched",
                             [](const Symbolic& self) { return !self.scales[0].empty(); })
      .def("supernodes", [](const Symbolic& self) {
        const Supernodes& supernodes = self.supernodes;
        // Each singleton on its own: it starts at its number in both lists.
        const auto ungrouped = [&]<class T>(const Vector<T>& starts) {
          Vector<T> all(self.pattern->singletons);
          std::iota(all.begin(), all.end(), 0);
          all.insert(all.end(), starts.begin() + supernodes.groups, starts.end());
          return to_numpy(std::move(all));
        };
        return py::make_tuple(ungrouped(supernodes.first), ungrouped(supernodes.indices->start),
                              to_numpy(supernodes.indices->items));
      });
  module.def("analyze", &analyze_input);
  py::class_<PreparedPlan> planned(module, "Plan");
  module.def("plan", &plan);  // a function, since pybind11's constructors are slow
  planned.def("prepare", &prepare).def("simulate", &simulate);
  def_field(planned, "out_of_core", [](const auto& self) { return py::cast(self.out_of_core); });
  def_field(planned, "threads", [](const auto& self) { return py::cast(self.threads); });
  def_field(planned, "memory_limit", [](const auto& self) { return py::cast(self.memory_limit); });
  def_field(planned, "factor_bytes", [](const auto& self) { return py::cast(self.factor_bytes); });
  def_field(planned, "peak_bytes", [](const auto& self) { return py::cast(self.peak_bytes); });
  def_field(planned, "disk_bytes", [](const auto& self) { return py::cast(self.disk_bytes); });
  def_field(planned, "least_bytes", [](const auto& self) { return py::cast(self.least_bytes); });
}

}  // namespace supernodal::bindings
