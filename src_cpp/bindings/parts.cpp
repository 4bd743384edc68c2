// The parts of a factor, as arrays.
#include "bindings/solver.hpp"
#include "solve/recovery.hpp"
#include "solve/selected_inverse.hpp"

namespace supernodal::bindings {
namespace {

// L or U^T, scaled and in pivot order, as the (values, rows, start) of its nonzeros by columns.
template <class A, class F>
py::tuple triangle(const Solver<A, F>& solver, int side, const Context& context) {
  const Store<F>& store = solver.factors.store.at(side);
  const Panels& panels = *store.panels;
  Vector<F> values;
  Lists<Index> rows;
  run(context, [&](Team& team) {
    values.reserve(panels.total_entries());
    rows.items.reserve(panels.total_entries());
    for_each_panel<F>(
        store, false, solver.stream_buffers(), team, [&](Index p, ConstView<F> panel) {
          for (Index j = 0; j < panel.columns; ++j) {
            for (Index i = j; i < panel.rows; ++i) {
              if (panel(i, j) == F{}) continue;
              values.push_back(panel(i, j));
              rows.items.push_back(i < panel.columns ? panels.first[p] + i
                                                     : panels.rows(p)[i - panel.columns]);
            }
            rows.close();
          }
        });
  });
  return py::make_tuple(to_numpy(std::move(values)), to_numpy(std::move(rows.items)),
                        to_numpy(std::move(rows.start)));
}

template <class A, class F>
py::tuple describe(const Solver<A, F>& solver) {
  const Factors<F>& factors = solver.factors;
  Offset entries = 0;
  Offset padded = 0;
  for (int side = 0; side < factors.sides(); ++side) {
    const Panels& panels = *factors.store[side].panels;
    padded += factors.sweeps[side]->entries;
    for (Index p = 0; p < panels.size(); ++p)
      entries += panels.entries(p) - Offset{panels.width(p)} * (panels.width(p) - 1) / 2;
  }
  const bool has_traffic =
      factors.is_paged() || factors.traffic->read + factors.traffic->written > 0;
  return py::make_tuple(factors.n(), static_cast<int>(factors.kind), factors.hermitian,
                        py::dtype::of<A>(), py::dtype::of<F>(), factors.nonzeros,
                        factors.is_paged(), factors.delayed_pivots, entries, padded * sizeof(F),
                        factors.growth, has_traffic ? factors.traffic : nullptr);
}

// Binds a method that works on the factors alone.
template <class... Arguments, class Function>
void def_on_factors(py::class_<AnySolver>& solver, const char* name, Function f) {
  solver.def(name, [f](const AnySolver& self, Arguments... arguments) {
    return self.visit([&](auto& held) { return f(held.factors, arguments...); });
  });
}

}  // namespace

void bind_parts(py::class_<AnySolver>& solver) {
  py::class_<Traffic, std::shared_ptr<Traffic>>(solver, "Traffic")
      .def_property_readonly("read", [](const Traffic& self) { return self.read.load(); })
      .def_property_readonly("written", [](const Traffic& self) { return self.written.load(); });
  solver.def("describe", [](const AnySolver& self) {
    return self.visit([](const auto& held) { return describe(held); });
  });
  solver.def("free_bytes", [](const AnySolver& self) {
    return self.visit([](const auto& held) { return held.free_bytes; });
  });
  solver.def("matrix", [](const AnySolver& self) {
    return self.visit([](const auto& held) { return AnyMatrix{held.matrix}; });
  });
  solver.def("recovered_matrix", [](const AnySolver& self, const Context& context) {
    return self.visit([&]<class A, class F>(const Solver<A, F>& held) {
      AnyMatrix result{held.matrix};
      if constexpr (std::is_same_v<A, F>) {
        run(context, [&](Team& team) {
          result.held = std::make_shared<const Matrix<A>>(recover_matrix(held, team));
        });
      }
      return result;
    });
  });
  solver.def("triangle", [](const AnySolver& self, int side, const Context& context) {
    return self.visit([&](const auto& held) { return triangle(held, side, context); });
  });
  def_on_factors(solver, "pivots", [](const auto& factors) { return to_numpy(factors.pivots); });
  def_on_factors(solver, "couplings",
                 [](const auto& factors) { return to_numpy(factors.couplings); });
  def_on_factors(solver, "take_schur",
                 [](auto& factors) { return to_numpy(std::exchange(factors.schur, {})); });
  def_on_factors<int>(solver, "scale", [](const auto& factors, int side) {
    return to_numpy(factors.scale.at(factors.stored(side)));
  });
  def_on_factors<int>(solver, "places", [](const auto& factors, int side) {
    Permutation places(factors.n());
    for (Index i = 0; i < factors.n(); ++i) places[i] = factors.place_of(side, i);
    return to_numpy(std::move(places));
  });
  using Pattern = std::shared_ptr<Arrowheads>;
  def_on_factors<const Pattern&, const Context&>(
      solver, "selected_inverse",
      []<class F>(const Factors<F>& factors, const Pattern& pattern, const Context& context) {
        AnyMatrix result;
        run(
            context,
            [&](Team& team) {
              result.held =
                  std::make_shared<const Matrix<F>>(selected_inverse(factors, pattern, team));
            },
            true);
        return result;
      });
}

}  // namespace supernodal::bindings
