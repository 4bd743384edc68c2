// The solves with a panel of few entries, for bands, trees and the leaves of other matrices. Its
// own variables stay in registers, and its rows are taken one at a time.
#pragma once

#include "dense/vector/sweep.hpp"

namespace supernodal {
namespace {

template <class T>
void forward_light(Index m, Index n, const T* l, Offset ld, const Index* rows, T* own, T* x) {
  using One = Pack<T, 1>;
  with_constant<kLightColumns>(n, [&](auto count) SUPERNODAL_LAMBDA {
    typename One::Raw v[count];
    unroll<count>([&](auto j) SUPERNODAL_LAMBDA { v[j] = One::load(own + j); });
    solve_square<count, false>(l, ld, false, v, own);
    for (Index i = count; i < m; ++i) {
      T* to = x + rows[i - count];
      auto sum = One::load(to);
      unroll<count>([&](auto j)
                        SUPERNODAL_LAMBDA { sum -= One::times(v[j], l + i + j * ld, false); });
      One::store(to, sum);
    }
  });
}

template <class T>
void backward_light(Index m, Index n, const T* l, Offset ld, bool conjugate, const Index* rows,
                    T* own, const T* x) {
  using One = Pack<T, 1>;
  with_constant<kLightColumns>(n, [&](auto count) SUPERNODAL_LAMBDA {
    typename One::Raw v[count];
    unroll<count>([&](auto j) SUPERNODAL_LAMBDA { v[j] = One::load(own + j); });
    // From the bottom, so that the variable which was found last is needed last.
    for (Index i = m - 1; i >= count; --i) {
      const auto known = One::load(x + rows[i - count]);
      unroll<count>(
          [&](auto j) SUPERNODAL_LAMBDA { v[j] -= One::times(known, l + i + j * ld, conjugate); });
    }
    solve_square<count, true>(l, ld, conjugate, v, own);
  });
}

}  // namespace
}  // namespace supernodal
