// A factorization of any precision.
#pragma once

#include "bindings/common.hpp"
#include "solve/solve.hpp"

namespace supernodal::bindings {

// Every call copies the pointer while it holds the GIL. So one that is closed or refactored
// lives until its last solve ends, and one that is found unshared may be changed in place.
struct AnyFactorization {
  template <class A, class F = A>
  using Pointer = std::shared_ptr<Factorization<A, F>>;
  std::variant<Pointer<float>, Pointer<double>, Pointer<double, float>,
               Pointer<std::complex<float>>, Pointer<std::complex<double>>,
               Pointer<std::complex<double>, std::complex<float>>>
      held;

  // Calls f(factors).
  template <class Function>
  auto visit(Function f) const {
    return std::visit(
        [&](const auto& shared) {
          const auto pointer = shared;  // NOLINT(performance-*): the copy keeps it alive
          if (!pointer) throw Busy();
          return f(*pointer);
        },
        held);
  }
};

SUPERNODAL_RECORD(Pivoting, threshold, preferred, null_tolerance, growth_limit, is_rook,
                  is_impatient);
SUPERNODAL_RECORD(Attempt, plan, directory, pivoting, equilibrates);

// What can still be asked once the factorization is gone.
struct Summary {
  Index n;
  Kind kind;
  bool hermitian;
  py::object dtype, factor_dtype;
  bool out_of_core;
  Offset delayed_pivots, stored_entries, factor_bytes;
  double growth;
  bool had_fronts;
  std::shared_ptr<Traffic> traffic;         // null if it has no use for a file
  std::shared_ptr<Traffic> matrix_traffic;  // the same for our copy of A
};
SUPERNODAL_RECORD(Summary, n, kind, hermitian, dtype, factor_dtype, out_of_core, delayed_pivots,
                  stored_entries, factor_bytes, growth, had_fronts, traffic, matrix_traffic);

template <class A, class F>
Summary summarize(const Factorization<A, F>& factors) {
  const bool has_traffic =
      factors.is_paged() || factors.traffic->read + factors.traffic->written > 0;
  return {factors.n(),
          factors.kind,
          factors.hermitian,
          py::dtype::of<A>(),
          py::dtype::of<F>(),
          factors.is_paged(),
          factors.delayed_pivots,
          factors.entries(false),
          factors.bytes(),
          factors.growth,
          factors.had_fronts,
          has_traffic ? factors.traffic : nullptr,
          factors.matrix->traffic};
}

template <class T>
Vectors<T> vectors_of(const py::array& array, Index n) {
  T* data = static_cast<T*>(const_cast<void*>(array.data()));
  constexpr Offset kItem = sizeof(T);
  const bool is_one = array.ndim() == 1;
  if (!holds<std::remove_const_t<T>>(array) || (!is_one && array.ndim() != 2) ||
      array.shape(0) != n || array.strides(0) % kItem != 0 ||
      (!is_one && array.strides(1) % kItem != 0)) {
    throw py::type_error("the vectors do not suit the factor");
  }
  if (is_one) return {data, 1, array.strides(0) / kItem, 0};
  return {data, to_index(array.shape(1)), array.strides(0) / kItem, array.strides(1) / kItem};
}

// What an attempt factors, and solves for on the way.
struct HeldValues {
  const LogScales* matched;  // the scales of the structure's matching, or null
  const AnyMatrix& matrix;
  py::handle elements;  // that have the values in its place, or None
  py::handle b;         // or None
};

Outcome<AnyFactorization> attempt_on(const Attempt& attempt, const HeldValues& values,
                                     py::handle earlier, const Context& context);

void bind_parts(py::module_& module, py::class_<AnyFactorization>& type);
void bind_saving(py::module_& module, py::class_<AnyFactorization>& type);

}  // namespace supernodal::bindings
