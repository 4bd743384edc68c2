// Factoring, solving, and changing a factor.
#include "bindings/solver.hpp"

#include "numeric/build.hpp"
#include "numeric/modify.hpp"

namespace supernodal::bindings {
namespace {

// Reading an entry in both sweeps takes about as long as this many flops.
constexpr double kFlopsPerEntryRead = 24;

// Empties `earlier`, and returns its largest memory if no solve is using it.
template <class A, class F>
Buffer<F> recycle(AnySolver* earlier) {
  if (earlier == nullptr) return {};
  const AnySolver taken = std::exchange(*earlier, {});
  const auto* same = std::get_if<AnySolver::Pointer<A, F>>(&taken.held);
  if (same == nullptr || same->use_count() != 1 || (*same)->factors.memory.empty()) return {};
  return std::move((*same)->factors.memory.front());
}

// From an object with `lists`, `batches`, `matrices` and `shift`, or None. The latest matrices are
// kept alive in `latest`.
template <class T>
std::optional<ElementFeed<T>> feed_from(py::handle source, py::object& latest) {
  if (source.is_none()) return std::nullopt;
  const auto matrices = [source, &latest, mode = FlushSubnormals::mode()](Range range) {
    const FlushSubnormals restore(false);
    FlushSubnormals::set_mode(mode);
    const T* data = nullptr;
    with_python([&] {
      const auto array =
          call_python(source.attr("matrices"), range.begin, range.end).cast<Array<T>>();
      data = array.data();
      latest = array;
    });
    return data;
  };
  return ElementFeed<T>{source.attr("lists").cast<const HeldElements&>(),
                        vector_of(source.attr("batches").cast<Array<Index>>()), matrices,
                        static_cast<Real<T>>(source.attr("shift").cast<double>())};
}

// A Solver, or the variable at which Cholesky failed.
py::object factorize(const PreparedPlan& plan, const AnyMatrix& matrix,
                     const std::string& directory,
                     const std::tuple<double, double, double, double, bool>& pivoting,
                     bool equilibrate, const std::optional<py::array>& b, py::handle earlier,
                     py::handle elements, const Context& context) {
  const BuildOptions options{directory, std::make_from_tuple<Pivoting>(pivoting), equilibrate};
  AnySolver result;
  Index not_positive = kNone;
  std::visit(
      [&]<class A>(const std::shared_ptr<const Matrix<A>>& a) {
        const auto build_in = [&]<class F>(F) {
          const auto vectors =
              b ? vectors_of(static_cast<const A*>(b->data()), *b, a->n()) : Vectors<const A>{};
          Buffer<F> recycled = recycle<A, F>(pointer_to<AnySolver>(earlier));
          py::object latest;
          std::optional<ElementFeed<F>> feed = feed_from<F>(elements, latest);
          run(
              scaled_to(context, plan.symbolic->work()),
              [&](Team& team) {
                auto solver = std::make_shared<Solver<A, F>>(
                    build<A, F>(*plan.symbolic, a, plan, plan.prepared.get(), options, vectors,
                                std::move(recycled), feed ? &*feed : nullptr, team));
                not_positive = solver->factors.not_positive;
                if (not_positive == kNone) result.held = std::move(solver);
              },
              true);
        };
        return plan.scalar_bytes == sizeof(A) ? build_in(A{}) : build_in(Single<A>{});
      },
      matrix.held);
  return not_positive == kNone ? py::cast(std::move(result)) : py::cast(not_positive);
}

double apply_to(const AnySolver& self, int operation, const py::array& b, py::array& x, bool refine,
                bool forwarded, const Context& context) {
  return self.visit([&]<class A, class F>(const Solver<A, F>& solver) {
    const Index n = solver.factors.n();
    const auto from = vectors_of(static_cast<const A*>(b.data()), b, n);
    const auto to = vectors_of(static_cast<A*>(x.mutable_data()), x, n);
    double error = 0;
    const double work = static_cast<double>(solver.factors.sweeps[0]->entries) *
                        (kFlopsPerEntryRead + 4.0 * from.count);
    run(scaled_to(context, work), [&](Team& team) {
      error = apply(solver, static_cast<Operation>(operation), from, to, refine, forwarded, team);
    });
    return error;
  });
}

// Returns whether it could be done in place. Other threads find the solver empty meanwhile.
bool modify_in_place(AnySolver& self, const Array<Offset>& start, const Array<Index>& rows,
                     const py::array& values, bool subtract, bool strictly,
                     const Context& context) {
  const AnySolver taken = std::exchange(self, {});
  bool done = false;
  const auto attempt = [&]<class A, class F>(const AnySolver::Pointer<A, F>& solver) {
    if (!std::is_same_v<A, F> || solver.use_count() != 1 || solver->factors.is_paged()) return;
    const Columns<F> c{static_cast<Index>(start.size() - 1), start.data(), rows.data(),
                       static_cast<const F*>(values.data())};
    run(context, [&](Team& team) {
      done = can_modify(solver->factors, c, strictly) &&
             modify(solver->factors, c, subtract, solver->free_bytes, team);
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

void bind_solver(py::module_& module) {
  py::class_<AnySolver> solver(module, "Solver");
  module.def("factorize", &factorize);
  solver.def("apply", &apply_to).def("modify", &modify_in_place);
  solver.def("weakest_pivot", [](const AnySolver& self) {
    const WeakestPivot weakest = self.visit([](const auto& held) { return weakest_pivot(held); });
    return std::pair(weakest.size, weakest.variable);
  });
  bind_parts(solver);
  bind_saving(module, solver);
}

}  // namespace supernodal::bindings
