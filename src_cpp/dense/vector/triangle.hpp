// Cholesky and the triangular solve, left-looking by a few columns at a time.
#pragma once

#include "dense/vector/product.hpp"

namespace supernodal {
namespace {

// X = X L^-T, for an L of `Columns` columns.
template <int Columns, class T>
SUPERNODAL_INLINE void solve_strip(Index m, const Strided<T>& l, T* x, Offset ldx) {
  Part<T> inverse[Columns];
  unroll<Columns>([&](auto j) SUPERNODAL_LAMBDA {
    inverse[j] = 1 / *parts(l.data + j * (l.row_step + l.column_step));
  });
  for_packs<T>(0, m, [&]<class P>(P, Index i) SUPERNODAL_LAMBDA {
    typename P::Raw v[Columns];
    unroll<Columns>([&](auto j) SUPERNODAL_LAMBDA {
      v[j] = P::load(x + i + j * ldx);
      unroll<j>([&](auto t) SUPERNODAL_LAMBDA {
        v[j] -= P::times(v[t], l.data + j * l.row_step + t * l.column_step, l.conjugate);
      });
      v[j] *= inverse[j];
    });
    unroll<Columns>([&](auto j) SUPERNODAL_LAMBDA { P::store(x + i + j * ldx, v[j]); });
  });
}

template <class T>
void solve_right(Index m, Index n, const Strided<T>& l, T* x, Offset ldx) {
  for (Index j = 0; j < n; j += kTileColumns<T>) {
    const Index columns = smaller(kTileColumns<T>, n - j);
    // A wide tile takes the updates of all before it at once; its second half then lacks few.
    const Index from = j % kWideColumns<T> == 0 ? 0 : j - kTileColumns<T>;
    const Index targets = j % kWideColumns<T> == 0 ? smaller(kWideColumns<T>, n - j) : columns;
    Strided<T> part = l;
    part.data += j * l.row_step + from * l.column_step;
    if (j > 0)
      subtract_product(m, targets, j - from, x + from * ldx, ldx, part, {x + j * ldx, ldx});
    part.data += (j - from) * l.column_step;
    with_constant<kTileColumns<T>>(columns, [&](auto count) SUPERNODAL_LAMBDA {
      solve_strip<count>(m, part, x + j * ldx, ldx);
    });
  }
}

// Factors a square of `Columns` columns, and returns how many of them had a positive pivot.
template <int Columns, class T>
SUPERNODAL_INLINE Index factor_square(T* a, Offset lda) {
  using One = Pack<T, 1>;
  using R = Part<T>;
  Index positive = Columns;
  unroll<Columns>([&](auto j) SUPERNODAL_LAMBDA {
    R inverse = 0;
    unroll<Columns - j>([&](auto below) SUPERNODAL_LAMBDA {
      T* row = a + j + below;
      auto v = One::load(row + j * lda);
      unroll<j>([&](auto t) SUPERNODAL_LAMBDA {
        v -= One::times(One::load(row + t * lda), a + j + t * lda, true);
      });
      if constexpr (below == 0) {
        const R pivot = One::part(v, 0);
        if (!(pivot > 0)) positive = smaller(positive, j);
        const R root = sizeof(R) == sizeof(float) ? __builtin_sqrtf(pivot) : __builtin_sqrt(pivot);
        inverse = 1 / root;
        v = One::generate([&](int z) SUPERNODAL_LAMBDA { return z == 0 ? root : R(0); });
      } else {
        v *= inverse;
      }
      One::store(row + j * lda, v);
    });
  });
  return positive;
}

template <class T>
Index cholesky(Index m, Index n, T* a, Offset lda) {
  using One = Pack<T, 1>;
  for (Index j = 0; j < n; j += kTileColumns<T>) {
    const Index columns = smaller(kTileColumns<T>, n - j);
    T* square = a + j + j * lda;
    if (j > 0)
      subtract_product(m - j, columns, j, a + j, lda, {a + j, 1, lda, true}, {square, lda});
    Index positive = 0;
    with_constant<kTileColumns<T>>(columns, [&](auto count) SUPERNODAL_LAMBDA {
      positive = factor_square<count>(square, lda);
      solve_strip<count>(m - j - count, Strided<T>{square, 1, lda, true}, square + count, lda);
      unroll<count>([&](auto t) SUPERNODAL_LAMBDA {
        T* column = a + (j + t) * lda;
        if (j > 0) __builtin_memset(static_cast<void*>(column), 0, j * sizeof(T));
        unroll<t>([&](auto i)
                      SUPERNODAL_LAMBDA { One::store(column + j + i, typename One::Raw{}); });
      });
    });
    if (positive < columns) return j + positive;
  }
  return kNone;
}

}  // namespace
}  // namespace supernodal
