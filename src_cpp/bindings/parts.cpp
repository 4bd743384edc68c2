// The parts of a factorization.
#include "bindings/factorization.hpp"
#include "solve/recovery.hpp"
#include "solve/selected_inverse.hpp"
#include "solve/triangles.hpp"
#include "solve/weakest_pivot.hpp"

namespace supernodal::bindings {

SUPERNODAL_RECORD(WeakestPivot, size, variable);

namespace {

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
  def<double>(type, "weak_pivots", [](const auto& factors, double limit) {
    std::pair<std::vector<Index>, std::vector<double>> found;
    for_weak_pivots(factors, limit, [&](Index place, double size) {
      found.first.push_back(place);
      found.second.push_back(size);
    });
    return found;
  });
  def(type, "free_bytes", [](const auto& factors) { return factors.free_bytes; });
  // Returns the bytes of the panels that are still in memory. A paged factor gives up those that it
  // kept, unless a solve is using them.
  type.def("make_room", [](const AnyFactorization& self) {
    return std::visit(
        [](const auto& factors) {
          if (!factors) throw Busy();
          if (factors.use_count() == 1) factors->drop_kept_panels();
          return factors->is_paged() ? factors->kept_bytes : factors->bytes();
        },
        self.held);
  });
  def(type, "matrix", [](const auto& factors) { return AnyMatrix{factors.matrix}; });
  def(type, "pivots",
      [](const auto& factors) { return in_final_order(factors, kColumns, factors.pivots); });
  def(type, "couplings", [](const auto& factors) { return factors.couplings; });
  def(type, "take_schur", [](auto& factors) { return std::exchange(factors.schur, {}); });
  def<int>(type, "scale", [](const auto& factors, int side) {
    return in_final_order(factors, side, factors.scale.at(factors.stored(side)));
  });
  def(type, "blocks", [](const auto& factors) {
    return factors.is_by_columns() ? factors.steps.pattern->blocks : Vector<Index>();
  });
  def<int>(type, "places", [](const auto& factors, int side) {
    const Permutation position = final_order(factors, side);
    Permutation places(factors.n());
    for (Index i = 0; i < factors.n(); ++i) places[i] = position[factors.place_of(side, i)];
    return places;
  });
  def<int, int, const Context&>(
      type, "triangle", [](const auto& factors, int side, int outer, const Context& context) {
        auto found = run(context, [&](Team& team) {
          return triangle(factors, side, outer, factors.stream_buffers(), team);
        });
        return std::tuple(std::move(found.values), std::move(found.rows.items),
                          std::move(found.rows.start));
      });
  def<int, const Context&>(
      type, "nonzeros", [](const auto& factors, int outer, const Context& context) {
        return run(context, [&](Team& team) {
          return count_nonzeros(factors, outer, factors.stream_buffers(), team);
        });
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
