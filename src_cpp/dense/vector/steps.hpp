// The solves with a factor that is kept by columns. They are one flat loop, since the processor
// could not foresee where each of its short columns ends.
#pragma once

#include "dense/vector/pack.hpp"

namespace supernodal {
namespace {

template <bool kBack, class T>
SUPERNODAL_INLINE void walk(Offset count, const Link* links, const T* values, bool conjugate,
                            Index m, T* x) {
  const auto each = [&](Offset stride, auto cover) SUPERNODAL_LAMBDA {
    for (Offset k = 0; k < count; ++k) {
      const Offset p = kBack ? count - 1 - k : k;
      T* to = x + (kBack ? links[p].source : links[p].target) * stride;
      const T* from = x + (kBack ? links[p].target : links[p].source) * stride;
      Part<T> value[kParts<T>];
      __builtin_memcpy(value, values + p, sizeof value);
      cover([&]<class P>(P, Index i) SUPERNODAL_LAMBDA {
        P::store(to + i, P::load(to + i) - P::times(P::load(from + i),
                                                    reinterpret_cast<const T*>(value), conjugate));
      });
    }
  };
  if (m == 1) return each(1, [](auto f) SUPERNODAL_LAMBDA { f(Pack<T, 1>(), 0); });
  constexpr int kLine = 64 / sizeof(T);
  if (m % kLine != 0) return each(m, [&](auto f) SUPERNODAL_LAMBDA { for_packs<T>(0, m, f); });
  each(m, [&](auto f) SUPERNODAL_LAMBDA {
    for (Index i = 0; i < m; i += kLine) {
      unroll<kLine / kLanes<T>>(
          [&](auto t) SUPERNODAL_LAMBDA { f(Pack<T, kLanes<T>>(), i + t * kLanes<T>); });
    }
  });
}

template <class T>
void take_steps(Offset count, const Link* links, const T* values, Index m, T* x) {
  walk<false>(count, links, values, false, m, x);
}

template <class T>
void take_steps_back(Offset count, const Link* links, const T* values, bool conjugate, Index m,
                     T* x) {
  walk<true>(count, links, values, conjugate, m, x);
}

}  // namespace
}  // namespace supernodal
