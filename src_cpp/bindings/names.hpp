// Enumerations cross the binding by name.
#pragma once

#include <pybind11/pybind11.h>

#include "dense/blas_threads.hpp"
#include "engines/replay.hpp"
#include "runtime/tuning.hpp"
#include "solve/solve.hpp"

namespace pybind11::detail {

template <class Enum>
class ByName {
  PYBIND11_TYPE_CASTER(Enum, const_name("str"));

  bool load(handle source, bool) {
    const auto& names = type_caster<Enum>::kNames;
    const auto found = std::ranges::find_if(names, [&](const char* each) {
      return PyUnicode_Check(source.ptr()) &&
             PyUnicode_CompareWithASCIIString(source.ptr(), each) == 0;
    });
    value = static_cast<Enum>(found - names.begin());
    return found != names.end();
  }
  static handle cast(Enum which, return_value_policy, handle) {
    return PyUnicode_FromString(type_caster<Enum>::kNames[static_cast<int>(which)]);
  }
};

// Those of its values, in order.
#define NAMES(Enum, ...)                                                  \
  template <>                                                             \
  class type_caster<supernodal::Enum> : public ByName<supernodal::Enum> { \
   public:                                                                \
    static constexpr std::array kNames{__VA_ARGS__};                      \
  }
NAMES(AnalysisRequest::Method, "auto", "amd", "nested-dissection", "metis", "given", "envelope");
NAMES(AnalysisRequest::Columns, "never", "if-triangular", "in-blocks", "if-sparse");
NAMES(PlanRequest::Place, "either", "memory", "disk");
NAMES(Kind, "cholesky", "ldl", "lu");
NAMES(Symmetry, "general", "hermitian", "symmetric");
NAMES(Method, "auto", "left-looking", "rl", "rlb", "multifrontal", "columns");
NAMES(Breakdown::Cause, "not-positive-definite", "zero-pivot", "unmatched", "overflow", "growth",
      "pile-up", "declined");
NAMES(Operation, "N", "T", "H", "forward", "forward-and-divide", "backward", "forward-transposed",
      "multiply", "multiply-adjoint");
NAMES(Tuning::Products, "measured", "own", "blas");
NAMES(Verdict, "done", "unread", "failed");
NAMES(Fault, "disk-full", "failed", "interrupted", "short", "flipped-bit");
NAMES(blas::ThreadControl::Scope, "process", "thread", "thread-exchanges");
#undef NAMES

}  // namespace pybind11::detail
