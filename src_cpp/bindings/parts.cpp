// The parts of a factorization.
#include "bindings/factorization.hpp"
#include "solve/recovery.hpp"
#include "solve/selected_inverse.hpp"
#include "solve/weakest_pivot.hpp"

namespace supernodal::bindings {

// What can still be asked once the factorization is gone.
struct Summary {
  Index n;
  Kind kind;
  bool hermitian;
  py::object dtype, factor_dtype;
  Offset nonzeros;
  bool out_of_core;
  Offset delayed_pivots, stored_entries, factor_bytes;
  double growth;
  std::shared_ptr<Traffic> traffic;  // null if it has no use for a file
};
SUPERNODAL_RECORD(Summary, n, kind, hermitian, dtype, factor_dtype, nonzeros, out_of_core,
                  delayed_pivots, stored_entries, factor_bytes, growth, traffic);
SUPERNODAL_RECORD(WeakestPivot, size, variable);

namespace {

// L or U^T, scaled and in pivot order: the (values, rows, start) of its nonzeros by columns.
template <class A, class F>
auto triangle(const Factorization<A, F>& factors, int side, Team& team) {
  const Store<F>& store = factors.store.at(side);
  const Panels& panels = *store.panels;
  Vector<F> values;
  Lists<Index> rows;
  values.reserve(panels.total_entries());
  rows.items.reserve(panels.total_entries());
  for_each_panel<F>(store, false, factors.stream_buffers(), team, [&](Index p, ConstView<F> panel) {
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
  return std::tuple(std::move(values), std::move(rows.items), std::move(rows.start));
}

template <class A, class F>
Summary summarize(const Factorization<A, F>& factors) {
  Offset entries = 0;
  for (int side = 0; side < factors.sides(); ++side) {
    const Panels& panels = *factors.store[side].panels;
    for (Index p = 0; p < panels.size(); ++p)
      entries += panels.entries(p) - Offset{panels.width(p)} * (panels.width(p) - 1) / 2;
  }
  const bool has_traffic =
      factors.is_paged() || factors.traffic->read + factors.traffic->written > 0;
  return {factors.n(),
          factors.kind,
          factors.hermitian,
          py::dtype::of<A>(),
          py::dtype::of<F>(),
          factors.nonzeros,
          factors.is_paged(),
          factors.delayed_pivots,
          entries,
          factors.padded_entries() * Offset{sizeof(F)},
          factors.growth,
          has_traffic ? factors.traffic : nullptr};
}

// Binds a method for any precision.
template <class... Arguments, class Function>
void def(py::class_<AnyFactorization>& type, const char* name, Function f) {
  type.def(name, [f](const AnyFactorization& self, Arguments... arguments) {
    return self.visit(
        [&](auto& factors) { return py::object(py::cast(f(factors, arguments...))); });
  });
}

}  // namespace

void bind_parts(py::module_& module, py::class_<AnyFactorization>& type) {
  bind_records<Summary, WeakestPivot>(module);
  py::class_<Traffic, std::shared_ptr<Traffic>> traffic(module, "Traffic");
  SUPERNODAL_FIELD(traffic, "read", self.read.load());
  SUPERNODAL_FIELD(traffic, "written", self.written.load());
  def(type, "summary", [](const auto& factors) { return summarize(factors); });
  def(type, "weakest_pivot", [](const auto& factors) { return weakest_pivot(factors); });
  def(type, "free_bytes", [](const auto& factors) { return factors.free_bytes; });
  def(type, "held_bytes", []<class A, class F>(const Factorization<A, F>& factors) {
    return factors.is_paged() ? 0 : factors.padded_entries() * Offset{sizeof(F)};
  });
  def(type, "matrix", [](const auto& factors) { return AnyMatrix{factors.matrix}; });
  def(type, "pivots", [](const auto& factors) { return factors.pivots; });
  def(type, "couplings", [](const auto& factors) { return factors.couplings; });
  def(type, "take_schur", [](auto& factors) { return std::exchange(factors.schur, {}); });
  def<int>(type, "scale",
           [](const auto& factors, int side) { return factors.scale.at(factors.stored(side)); });
  def<int>(type, "places", [](const auto& factors, int side) {
    Permutation places(factors.n());
    for (Index i = 0; i < factors.n(); ++i) places[i] = factors.place_of(side, i);
    return places;
  });
  def<int, const Context&>(
      type, "triangle", [](const auto& factors, int side, const Context& context) {
        return run(context, [&](Team& team) { return triangle(factors, side, team); });
      });
  def<const Context&>(
      type, "recovered_matrix",
      []<class A, class F>(const Factorization<A, F>& factors, const Context& context) {
        if constexpr (std::is_same_v<A, F>)
          return run(context,
                     [&](Team& team) { return AnyMatrix::of(recover_matrix(factors, team)); });
        return AnyMatrix{factors.matrix};
      });
  type.def("selected_inverse",
           [](const AnyFactorization& self, const std::shared_ptr<Arrowheads>& pattern,
              const Context& context) {
             const auto work = [&](const auto& factors, Team& team) {
               return AnyMatrix::of(selected_inverse(factors, pattern, team));
             };
             return run(self, context, work, {.uses_blas = true});
           });
}

}  // namespace supernodal::bindings
