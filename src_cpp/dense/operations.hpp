// Dense operations of any size: our kernels, or for large blocks GEMM and SYRK where those may be
// faster. The BLAS's own TRSM and POTRF run at half of GEMM's rate, so both are recast as mostly
// GEMM.
#pragma once

#include "dense/blas.hpp"
#include "dense/kernels.hpp"
#include "runtime/memory.hpp"
#include "runtime/tuning.hpp"

namespace supernodal {

inline bool uses_own_products() {
  if (tuning().products != Tuning::Products::kMeasured)
    return tuning().products == Tuning::Products::kOwn;
  return blas::is_outrun && has_measured_kernels();
}

inline bool is_large(Index m, Index n, Index k) {
  return std::min({m, n, k}) >= tuning().blas_crossover;
}

inline bool suits_blas(Index m, Index n, Index k) {
  return is_large(m, n, k) && !uses_own_products();
}

template <class T>
Strided<std::remove_const_t<T>> strided(View<T> a, bool conjugate) {
  return {a.data, 1, a.stride, conjugate};
}

template <class T>
Strided<std::remove_const_t<T>> transposed(View<T> a, bool conjugate) {
  return {a.data, a.stride, 1, conjugate};
}

// C -= A B^T or A B^H by our kernels, which may pack into `memory`. Returns whether that then holds
// all of B, which a next call with the same B may pass as `has_b`.
template <class T>
bool subtract_scattered(ConstView<T> a, ConstView<T> b, bool conjugate, const Scatter<T>& c,
                        Buffer<T>& memory, bool has_b = false) {
  const Index k = a.columns;
  if (std::min({a.rows / 2, b.rows, k}) < tuning().packed_crossover) {
    kernels<T>().subtract_product(a.rows, b.rows, k, a.data, a.stride, strided(b, conjugate), c);
    return has_b;
  }
  const Index columns = std::min(kPackedColumns<T>, round_up(b.rows, kPackedRows<T>));
  kernels<T>().subtract_packed(
      a.rows, b.rows, k, a.data, a.stride, strided(b, conjugate), c,
      memory.at_least((kPackedRows<T> + columns) * std::min(k, kPackedDepth)), has_b);
  return b.rows <= kPackedColumns<T> && k <= kPackedDepth;
}

// C -= A B^T or A B^H. With `lower`, the entries above C's diagonal may be left out.
template <class T>
void subtract_product(ConstView<T> a, ConstView<T> b, bool conjugate, View<T> c,
                      bool lower = false) {
  if (!suits_blas(c.rows, c.columns, a.columns)) {
    Buffer<T> memory;
    subtract_scattered<T>(a.rows_in({0, c.rows}), b.rows_in({0, c.columns}), conjugate,
                          {.data = c.data, .stride = c.stride, .lower = lower}, memory);
    return;
  }
  // GEMM cannot leave a triangle out, so the square on top is halved until our kernel takes it.
  const Index square = lower && c.columns > 1 ? c.columns : 0;
  blas::gemm('N', a.rows_from(square), conjugate ? 'C' : 'T', b, 1, c.rows_from(square));
  if (square == 0) return;
  const Index half = square / 2;
  subtract_product(a.rows_in({0, square}), b.rows_in({0, half}), conjugate,
                   c.block(0, 0, square, half), true);
  subtract_product(a.rows_in({half, square}), b.rows_from(half), conjugate,
                   c.block(half, half, square - half, square - half), true);
}

// The lower trapezoid of C = beta C - A B^H by SYRK and GEMM, where B is the top of A.
template <class T>
void subtract_trapezoid(ConstView<T> a, Real<T> beta, View<T> c) {
  const Range top{0, c.columns};
  blas::syrk(a.rows_in(top), beta, c.rows_in(top));
  blas::gemm('N', a.rows_from(top.end), 'C', a.rows_in(top), beta, c.rows_from(top.end));
}

// X = X L^-T or X L^-H, for a lower triangular L with a real diagonal.
template <class T>
void solve_right(ConstView<T> l, bool conjugate, View<T> x) {
  // So many rows of a leaf stay in the L1 cache while the kernel passes over them.
  constexpr Index kLeafRows = 768 / sizeof(T);
  const Index half = x.columns / 2;
  if (half == 0 || !is_large(x.rows, half, half)) {
    for (Index i = 0; i < x.rows; i += kLeafRows) {
      kernels<T>().solve_right(std::min(kLeafRows, x.rows - i), x.columns, strided(l, conjugate),
                               x.data + i, x.stride);
    }
    return;
  }
  const Index rest = x.columns - half;
  solve_right(l.block(0, 0, half, half), conjugate, x.columns_in({0, half}));
  subtract_product(x.columns_in({0, half}), l.block(half, 0, rest, half), conjugate,
                   x.columns_from(half));
  solve_right(l.block(half, half, rest, rest), conjugate, x.columns_from(half));
}

// X = X L^-1, or X conj(L)^-1. With its columns reversed that is the solve above.
template <class T>
void solve_right_backward(ConstView<T> l, bool conjugate, View<T> x) {
  const Index last = x.columns - 1;
  kernels<T>().solve_right(x.rows, x.columns, {&l(last, last), -l.stride, -1, conjugate},
                           x.column(last), -x.stride);
}

// [A11; A21] = [L11; L21] L11^H in place, with zeros above the diagonal. Returns the first
// column whose pivot is not positive, or kNone.
template <class T>
Index cholesky(View<T> a) {
  const Index half = a.columns / 2;
  if (half == 0 || !is_large(half, half, half)) {
    return kernels<T>().cholesky(a.rows, a.columns, a.data, a.stride);
  }
  const View<T> left = a.columns_in({0, half});
  const View<T> right = a.columns_from(half).rows_from(half);
  if (const Index failed = cholesky(left); failed != kNone) return failed;
  subtract_product(left.rows_from(half), left.rows_in({half, a.columns}), true, right, true);
  clear(a.columns_from(half).rows_in({0, half}));
  const Index failed = cholesky(right);
  return failed == kNone ? kNone : half + failed;
}

}  // namespace supernodal
