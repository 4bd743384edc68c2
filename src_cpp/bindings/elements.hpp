// Asking Python for the matrices of elements.
#pragma once

#include "bindings/common.hpp"

namespace supernodal::bindings {

// From an object with `lists`, `batches`, `matrices` and `shift`. The latest matrices are kept
// alive in `latest`.
template <class T>
ElementFeed<T> feed_from(py::handle source, py::object& latest) {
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
  const py::object given = source.attr("shift");
  T shift = static_cast<Real<T>>(given.attr("real").cast<double>());
  if constexpr (kIsComplex<T>) shift.imag(static_cast<Real<T>>(given.attr("imag").cast<double>()));
  return {source.attr("lists").cast<const HeldElements&>(),
          source.attr("batches").cast<Vector<Index>>(), matrices, shift};
}

}  // namespace supernodal::bindings
