// The operation that all the supernodal schedules share: a finished source panel updates a target.
#pragma once

#include "dense/operations.hpp"
#include "runtime/memory.hpp"

namespace supernodal {

// target(rows[i], columns[j]) -= (A B^H)(i, j). With `target.lower`, B has the rows of the top of
// A.
template <class T>
struct Update {
  View<const T> a;
  View<const T> b;
  Scatter<T> target;

  bool is_gram() const { return a.data == b.data; }

  // The dense part of the target that some rows and columns fall on, if they are consecutive there.
  View<T> destination(Range rows, Range columns) const {
    T* corner =
        target.data + target.rows[rows.begin] + target.columns[columns.begin] * target.stride;
    return {corner, rows.size(), columns.size(), target.stride};
  }

  // c = beta c - those rows and columns of A B^H, by the BLAS.
  void multiply(Range rows, Range columns, Real<T> beta, View<T> c) const {
    const bool is_lower = target.lower && rows.begin == columns.begin;
    if (is_lower && is_gram()) {
      subtract_trapezoid(a.rows_in(rows), beta, c);
    } else if (is_lower && beta == 1) {
      subtract_product(a.rows_in(rows), b.rows_in(columns), true, c, true);
    } else {
      blas::gemm('N', a.rows_in(rows), 'C', b.rows_in(columns), beta, c);
    }
  }

  // By our kernel, which scatters from its registers. See subtract_scattered().
  bool apply_fused(Buffer<T>& buffer, bool has_b = false) const {
    return subtract_scattered<T>(a, b, true, target, buffer, has_b);
  }

  // By the BLAS into a buffer, a tile of rows at a time, and from there by assembly.
  void apply_buffered(Buffer<T>& buffer) const {
    const Index pieces = std::max(1, a.rows / std::max(tuning().tile_rows, b.rows));
    for (Index k = 0; k < pieces; ++k) {
      const Range rows = piece_of(a.rows, pieces, k);
      const View<T> product(buffer.at_least(Offset{rows.size()} * b.rows), rows.size(), b.rows);
      multiply(rows, {0, b.rows}, 0, product);
      Scatter<T> to = target;
      to.rows += rows.begin;
      to.lower &= k == 0;
      kernels<T>().scatter_add(product.rows, product.columns, product.data, product.stride, to);
    }
  }
};

}  // namespace supernodal
