// The caller's arrays, kept alive, with what a first look at them found.
#pragma once

#include "bindings/common.hpp"

namespace supernodal::bindings {

SUPERNODAL_RECORD(Place, row, column);

// The Python layer has checked the structure, and made it canonical.
struct HeldInput {
  Array<Offset> start;
  Array<Index> indices;
  py::array values;
  bool by_rows;
  Offset copied_bytes;  // in arrays that are not the caller's own
  Inspection inspection{};

  Index n() const { return static_cast<Index>(start.size() - 1); }

  // Calls f(Input<T>).
  template <class Function>
  auto visit(Function f) const {
    return with_scalar(values, [&]<class T>(T) {
      return f(Input<T>{{n(), start.data(), indices.data(), by_rows},
                        static_cast<const T*>(values.data())});
    });
  }
};

// Nothing, unless the arrays are canonical and of our own types, as SciPy's nearly always are.
std::optional<HeldInput> usual_input(Offset n, py::handle indptr, py::handle indices,
                                     py::handle data, bool by_rows, const Context& context);

HeldStructure analyze_input(const HeldInput& input, AnalysisRequest request, bool may_reuse,
                            const py::object& metis, const Context& context);

}  // namespace supernodal::bindings
