// What the parts of the binding share: arrays, the four scalar types, and running without the GIL.
#pragma once

#include <map>

#include "bindings/names.hpp"
#include "bindings/records.hpp"

namespace supernodal::bindings {

// Null for None, which pybind11 finds only after searching other modules for a conversion.
template <class T>
T* pointer_to(py::handle object) {
  return object.is_none() ? nullptr : object.cast<T*>();
}

// NumPy is slow to say that two dtypes differ, so their sizes are compared first.
template <class T>
bool holds(const py::array& array) {
  return array.itemsize() == sizeof(T) && py::isinstance<py::array_t<T>>(array);
}

// Whether it is a contiguous, aligned, one-dimensional array of T.
template <class T>
bool is_plain(py::handle object) {
  if (!py::isinstance<py::array>(object)) return false;
  const auto array = py::reinterpret_borrow<py::array>(object);
  return holds<T>(array) && array.ndim() == 1 && (array.flags() & py::array::c_style) != 0 &&
         reinterpret_cast<std::uintptr_t>(array.data()) % alignof(T) == 0;
}

// Calls f(T{}) for the scalar type of an array.
template <class Function>
auto with_scalar(const py::array& array, Function f) {
#define DISPATCH(T) \
  if (holds<T>(array)) return f(T{});
  SUPERNODAL_FOR_EACH_SCALAR(DISPATCH)
#undef DISPATCH
  throw py::type_error("unsupported dtype");
}

struct Context {
  int threads = 1;    // 0 for the default, which is asked for only if the work would repay a second
  py::object report;  // to call now and then with the fraction done, or None
};
SUPERNODAL_RECORD(Context, threads, report);

SUPERNODAL_RECORD(AnalysisRequest, kind, method, given, keep, keeps_diagonal, takes_singletons,
                  columns, flop_cost, memory_limit, free_bytes, most_flops);
SUPERNODAL_RECORD(PlanRequest, kind, method, scalar_bytes, matrix_scalar_bytes, threads,
                  other_bytes, keep_panels, matrix_place, memory_limit);

struct Cost {
  double flops = std::numeric_limits<double>::infinity();  // no more threads start than they repay
  bool uses_blas = false;
};

inline Cost cost_of(const Plan& plan) {
  const Structure& structure = *plan.structure;
  const ByColumns* columns = structure.by_columns.get();
  return {plan.sides() * structure.work(), columns == nullptr || !columns->cores.empty()};
}

void run_without_gil(const Context& context, const std::function<void(Team&)>& work, Cost cost);

// Returns work(team), which runs without the GIL.
template <class Work>
auto run(const Context& context, Work work, Cost cost = {}) {
  using Result = std::invoke_result_t<Work, Team&>;
  if constexpr (std::is_void_v<Result>) {
    run_without_gil(context, std::ref(work), cost);
  } else {
    std::optional<Result> result;
    run_without_gil(context, [&](Team& team) { result.emplace(work(team)); }, cost);
    return std::move(*result);  // NOLINT(bugprone-unchecked-optional-access): or it has thrown
  }
}

// The same for work(held, team), on whatever scalars a holder has.
template <class Holder, class Work>
auto run(const Holder& holder, const Context& context, Work work, Cost cost = {}) {
  return holder.visit([&](const auto& held) {
    return run(context, [&](Team& team) { return work(held, team); }, cost);
  });
}

// From within such work, on the thread that called.
void with_python(const std::function<void()>& call);

py::object call_with_tuple(py::handle function, const py::tuple& arguments);

// The only safe way to run Python code, during which the interpreter may end this thread.
template <class... Arguments>
py::object call_python(const py::object& function, Arguments&&... arguments) {
  return call_with_tuple(function, py::make_tuple(std::forward<Arguments>(arguments)...));
}

struct Busy : std::runtime_error {
  Busy() : std::runtime_error("another thread is changing the factor") {}
};

struct AnyMatrix {
  template <class T>
  using Pointer = std::shared_ptr<const Matrix<T>>;
  std::variant<Pointer<float>, Pointer<double>, Pointer<std::complex<float>>,
               Pointer<std::complex<double>>>
      held;

  template <class T>
  static AnyMatrix of(Matrix<T> matrix) {
    return {std::make_shared<const Matrix<T>>(std::move(matrix))};
  }
  template <class Function>
  auto visit(Function f) const {
    return std::visit([&](const auto& matrix) { return f(*matrix); }, held);
  }
};

using Plans = std::map<const Engine*, std::shared_ptr<Plan>>;

struct HeldStructure {
  std::shared_ptr<const Structure> held;
  double ordering_seconds = 0;
  double seconds = 0;
  bool is_reused = false;
  std::shared_ptr<Plans> latest = std::make_shared<Plans>();
  std::shared_ptr<const LogScales> scales{};  // of the matching, if there was one
};

struct HeldElements : Lists<Index> {};

// The engine's last plan if it will do, or a new one with what can be kept of that.
std::shared_ptr<Plan> plan_for(HeldStructure& self, PlanRequest request);
// Gives the plan what its engine makes once for any values.
void prepare(Plan& plan, const Context& context);

// In the child.
void after_fork();

void bind_running(py::module_& module);
void bind_input(py::module_& module);
void bind_elements(py::module_& module);
void bind_spooling(py::module_& module);
void bind_analysis(py::module_& module);
void bind_factorization(py::module_& module);
void bind_small(py::module_& module);
void bind_incomplete(py::module_& module);
void bind_replay(py::module_& module);
void bind_distributed(py::module_& module);

}  // namespace supernodal::bindings
