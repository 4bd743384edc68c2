// RL, of Karsavuran, Ng and Peyton: a source forms one update matrix for all of its targets, and
// assembles it into each in turn.
#pragma once

#include "supernodal/update.hpp"

namespace supernodal {

template <class T>
class UpdateMatrix {
 public:
  // -A A^H, in the first `columns` columns. Targets in other tasks fetch their updates themselves.
  UpdateMatrix(ConstView<T> a, Index columns, Buffer<T>& buffer)
      : values_(buffer.at_least(Offset{a.rows} * columns), a.rows, columns) {
    subtract_trapezoid(a, 0, values_);
  }

  void assemble(Range columns, const Scatter<T>& target) const {
    kernels<T>().scatter_add(values_.rows - columns.begin, columns.size(),
                             &values_(columns.begin, columns.begin), values_.stride, target);
  }

 private:
  View<T> values_;
};

}  // namespace supernodal
