// The solves with a panel of few entries, for bands, trees and the leaves of other matrices. Its
// own variables stay in registers, and its rows are taken one at a time.
#pragma once

#include "dense/vector/product.hpp"

namespace supernodal {
namespace {

// Some columns of a panel, from their diagonal down. The first `inner` rows under their square are
// the panel's own, and the `outer` ones are listed.
template <class T>
struct LightColumns {
  const T* l;
  Offset ld;
  bool conjugate;
  Index inner;
  Index outer;
  const Index* rows;
};

// For `Vectors` vectors of each variable's values, which lie `step` apart.
template <bool kIsBackward, int Columns, class P, int Vectors, class T, class X>
SUPERNODAL_INLINE void sweep_light(const LightColumns<T>& s, Offset step, T* own, X* x) {
  typename P::Raw v[Columns][Vectors];
  const auto for_all = [](auto f) SUPERNODAL_LAMBDA {
    unroll<Columns * Vectors>([&](auto k) SUPERNODAL_LAMBDA {
      f(std::integral_constant<int, k / Vectors>(), k % Vectors);
    });
  };
  const auto take_row = [&](Index i, X* row) SUPERNODAL_LAMBDA {
    typename P::Raw other[Vectors];
    unroll<Vectors>([&](auto w) SUPERNODAL_LAMBDA { other[w] = P::load(row + w * P::kSize); });
    for_all([&](int j, int w) SUPERNODAL_LAMBDA {
      (kIsBackward ? v[j][w] : other[w]) -=
          P::times(kIsBackward ? other[w] : v[j][w], s.l + i + j * s.ld, s.conjugate);
    });
    if constexpr (!kIsBackward)
      unroll<Vectors>([&](auto w) SUPERNODAL_LAMBDA { P::store(row + w * P::kSize, other[w]); });
  };
  const Index width = Columns + s.inner;
  for_all([&](int j, int w)
              SUPERNODAL_LAMBDA { v[j][w] = P::load(own + j * step + w * P::kSize); });
  // From the bottom, so that the variable which was found last is needed last.
  for (Index i = s.outer - 1; kIsBackward && i >= 0; --i) take_row(width + i, x + s.rows[i] * step);
  for (Index i = width - 1; kIsBackward && i >= Columns; --i) take_row(i, own + i * step);
  for_all([&](auto done, int w) SUPERNODAL_LAMBDA {
    constexpr int j = kIsBackward ? Columns - 1 - done : int{done};
    unroll<done>([&](auto earlier) SUPERNODAL_LAMBDA {
      constexpr int t = kIsBackward ? Columns - 1 - earlier : int{earlier};
      v[j][w] -= P::times(v[t][w], s.l + (kIsBackward ? t + j * s.ld : j + t * s.ld), s.conjugate);
    });
    // The reciprocal does not wait for x, as a division would.
    v[j][w] *= 1 / *parts(s.l + j + j * s.ld);
  });
  for_all([&](int j, int w)
              SUPERNODAL_LAMBDA { P::store(own + j * step + w * P::kSize, v[j][w]); });
  for (Index i = Columns; !kIsBackward && i < width; ++i) take_row(i, own + i * step);
  for (Index i = 0; !kIsBackward && i < s.outer; ++i) take_row(width + i, x + s.rows[i] * step);
}

template <class T>
void forward_light(Index m, Index n, const T* l, Offset ld, const Index* rows, T* own, T* x) {
  with_constant<kLightColumns>(n, [&](auto columns) SUPERNODAL_LAMBDA {
    sweep_light<false, columns, Pack<T, 1>, 1, T>({l, ld, false, 0, m - n, rows}, 1, own, x);
  });
}

template <class T>
void backward_light(Index m, Index n, const T* l, Offset ld, bool conjugate, const Index* rows,
                    T* own, const T* x) {
  with_constant<kLightColumns>(n, [&](auto columns) SUPERNODAL_LAMBDA {
    sweep_light<true, columns, Pack<T, 1>, 1, T>({l, ld, conjugate, 0, m - n, rows}, 1, own, x);
  });
}

// A few columns of the panel at a time, for `count` values in pairs of vectors.
template <bool kIsBackward, class T, class X>
SUPERNODAL_INLINE void sweep_narrow(Index count, Index m, Index n, const T* l, Offset ld,
                                    bool conjugate, const Index* rows, T* own, X* x) {
  constexpr Index kWidth = kTileColumns<T>;
  for (Index k = 0; k < n; k += kWidth) {
    const Index j = kIsBackward ? (n - 1) / kWidth * kWidth - k : k;
    with_constant<kWidth>(n - j, [&](auto columns) SUPERNODAL_LAMBDA {
      const LightColumns<T> s{l + j + j * ld, ld, conjugate, n - j - columns, m - n, rows};
      T* const mine = own + Offset{j} * count;
      Index t = 0;
      for (; t + 2 * kLanes<T> <= count; t += 2 * kLanes<T>)
        sweep_light<kIsBackward, columns, Pack<T, kLanes<T>>, 2>(s, count, mine + t, x + t);
      for_packs<T>(t, count, [&]<class P>(P, Index i) SUPERNODAL_LAMBDA {
        sweep_light<kIsBackward, columns, P, 1>(s, count, mine + i, x + i);
      });
    });
  }
}

template <class T>
void forward_narrow(Index count, Index m, Index n, const T* l, Offset ld, const Index* rows, T* own,
                    T* x) {
  sweep_narrow<false>(count, m, n, l, ld, false, rows, own, x);
}

template <class T>
void backward_narrow(Index count, Index m, Index n, const T* l, Offset ld, bool conjugate,
                     const Index* rows, T* own, const T* x) {
  sweep_narrow<true>(count, m, n, l, ld, conjugate, rows, own, x);
}

}  // namespace
}  // namespace supernodal
