// Factoring, solving, and changing a factor.
#include "bindings/factorization.hpp"

#include "bindings/elements.hpp"
#include "engines/factorize.hpp"
#include "factor/in_panels.hpp"
#include "solve/pruned.hpp"
#include "solve/update.hpp"

namespace supernodal::bindings {

// HeldValues, as Python gives them.
struct Values {
  py::object structure;  // that the matrix was placed in, with the scales of its matching
  AnyMatrix matrix;
  py::object elements;
  py::object b;
};

struct Solution {
  py::object x;
  double error;  // see apply()
};

SUPERNODAL_RECORD(Values, structure, matrix, elements, b);
SUPERNODAL_RECORD(Solution, x, error);
SUPERNODAL_RECORD(Breakdown, cause, index);

namespace {

// Reading an entry in both sweeps takes about as long as this many flops.
constexpr double kFlopsPerEntryRead = 24;

// Empties `earlier`, and returns its largest memory if no solve is using it.
template <class A, class F>
Factors<F> recycle(AnyFactorization* earlier) {
  if (earlier == nullptr) return {};
  const AnyFactorization taken = std::exchange(*earlier, {});
  const auto* same = std::get_if<AnyFactorization::Pointer<A, F>>(&taken.held);
  if (same == nullptr || same->use_count() != 1 || (*same)->memory.empty()) return {};
  Factors<F> kept;
  kept.memory.push_back(std::move((*same)->memory.front()));
  return kept;
}

template <class T>
Cost cost_of_solve(const Factors<T>& factors, Index count) {
  return {static_cast<double>(factors.entries()) / factors.sides() *
          (kFlopsPerEntryRead + 4.0 * count)};
}

// x is laid out by columns if b is.
Solution apply_to(const AnyFactorization& self, Operation operation, const py::array& b,
                  bool refine, bool forwarded, const Context& context) {
  return self.visit([&]<class A, class F>(const Factorization<A, F>& factors) {
    if (!holds<A>(b)) throw Busy();  // it was of b's dtype when the solve began
    const auto from = vectors_of<const A>(b, factors.n());
    const py::array::ShapeContainer shape(b.shape(), b.shape() + b.ndim());
    const bool is_by_columns = b.ndim() == 2 && (b.flags() & py::array::f_style) != 0;
    const py::array x =
        is_by_columns ? py::array(py::array_t<A, py::array::f_style>(shape)) : Array<A>(shape);
    const auto to = vectors_of<A>(x, factors.n());
    return Solution{x, run(
                           context,
                           [&](Team& team) {
                             return apply(factors, operation, from, to, refine, forwarded, team);
                           },
                           cost_of_solve(factors, from.count))};
  });
}

// None, unless pruning pays. `rows` is None for all, or in range.
py::object apply_pruned(const AnyFactorization& self, Operation operation, const py::array& b,
                        const std::optional<Vector<Index>>& rows, bool refine,
                        const Context& context) {
  return self.visit([&]<class A, class F>(const Factorization<A, F>& factors) {
    if constexpr (std::is_same_v<A, F>) {
      if (!holds<A>(b)) throw Busy();
      const auto from = vectors_of<const A>(b, factors.n());
      const Index count = rows ? count_of(*rows) : factors.n();
      std::vector<py::ssize_t> shape(b.shape(), b.shape() + b.ndim());
      shape[0] = count;
      Array<A> x(shape);
      const auto work = [&, to = vectors_of<A>(x, count)](Team& team) {
        return solve_pruned(factors, operation, from, rows ? &*rows : nullptr, to, refine, team);
      };
      if (run(context, work, cost_of_solve(factors, from.count))) return py::object(std::move(x));
    }
    return py::object(py::none());
  });
}

// Returns whether it could be done in place. Other threads find it empty meanwhile.
bool modify_in_place(AnyFactorization& self, const Array<Offset>& start, const Array<Index>& rows,
                     const py::array& values, bool subtract, bool strictly,
                     const Context& context) {
  const AnyFactorization taken = std::exchange(self, {});
  bool done = false;
  const auto attempt = [&]<class A, class F>(const AnyFactorization::Pointer<A, F>& factors) {
    if (!std::is_same_v<A, F> || factors.use_count() != 1 || factors->is_paged()) return;
    const Columns<F> c{static_cast<Index>(start.size() - 1), start.data(), rows.data(),
                       static_cast<const F*>(values.data())};
    run(context, [&](Team& team) {
      Factors<F> panels = factors->is_by_columns() ? in_panels(*factors) : Factors<F>();
      Factors<F>& changed = factors->is_by_columns() ? panels : *factors;
      done = can_modify(changed, c, strictly) &&
             modify(changed, c, subtract, factors->free_bytes, team);
      if (done && &changed == &panels) static_cast<Factors<F>&>(*factors) = std::move(panels);
    });
  };
  try {
    std::visit(attempt, taken.held);
  } catch (...) {
    self = taken;
    throw;
  }
  self = taken;
  return done;
}

}  // namespace

Outcome<AnyFactorization> attempt_on(const Attempt& attempt, const HeldValues& values,
                                     py::handle earlier, const Context& context) {
  Plan& plan = *attempt.plan;
  prepare(plan, context);
  // With a declared return type, Clang 22 leaves out the virtual functions of what this
  // instantiates.
  using Result = Outcome<AnyFactorization>;
  const auto in_precision = [&]<class A, class F>(const AnyMatrix::Pointer<A>& a, F) {
    Vectors<const A> b{};
    if (!values.b.is_none())
      b = vectors_of<const A>(py::reinterpret_borrow<py::array>(values.b), a->n());
    Factors<F> recycled = recycle<A, F>(pointer_to<AnyFactorization>(earlier));
    py::object latest;
    std::optional<ElementFeed<F>> feed;
    if (!values.elements.is_none()) feed.emplace(feed_from<F>(values.elements, latest));
    auto outcome = run(
        {plan.threads, context.report},
        [&](Team& team) {
          return factorize<A, F>(attempt, values.matched, a, b, std::move(recycled),
                                 feed ? &*feed : nullptr, team);
        },
        cost_of(plan));
    if (const auto* failed = std::get_if<Breakdown>(&outcome)) return Result(*failed);
    return Result(
        AnyFactorization{std::make_shared<Factorization<A, F>>(std::get<0>(std::move(outcome)))});
  };
  return std::visit(
      [&]<class A>(const AnyMatrix::Pointer<A>& a) {
        return plan.scalar_bytes == sizeof(A) ? in_precision(a, A{}) : in_precision(a, Single<A>{});
      },
      values.matrix.held);
}

void bind_factorization(py::module_& module) {
  using namespace py::literals;
  bind_records<Pivoting, Attempt, Values, Solution, Breakdown>(module);
  py::class_<AnyFactorization> type(module, "Factorization");
  module.def("factorize", [](const Attempt& attempt, const Values& values, py::handle earlier,
                             const Context& context) {
    const LogScales* matched = values.structure.cast<const HeldStructure&>().scales.get();
    return attempt_on(attempt, {matched, values.matrix, values.elements, values.b}, earlier,
                      context);
  });
  type.def("apply", &apply_to);
  type.def("apply_pruned", &apply_pruned);
  type.def("modify", &modify_in_place, "start"_a, "rows"_a, "values"_a, "subtract"_a, "strictly"_a,
           "context"_a);
  bind_parts(module, type);
  bind_saving(module, type);
}

}  // namespace supernodal::bindings
