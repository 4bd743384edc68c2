// Kernels that read each entry once: matrix-vector products, and the solves with one vector.
#pragma once

#include "dense/vector/pack.hpp"

namespace supernodal {
namespace {

// Columns read side by side: enough to hide the vector's traffic, few enough to be prefetched.
constexpr int kStreams = 4;

// The processor's own prefetcher loses track at each new group of columns. So each group asks for
// the next in the direction of travel, which past a panel's end is in the next panel.
template <class T>
SUPERNODAL_INLINE Offset prefetch_distance(Offset lda) {
  constexpr Offset kLeast = 2048 / sizeof(T);
  return kStreams * lda > kLeast ? kStreams * lda : kLeast;
}

template <int Columns, class P, class T>
SUPERNODAL_INLINE void prefetch(const T* a, Offset lda) {
  if constexpr (P::kSize == kLanes<T>) {
    unroll<Columns>([&](auto j) SUPERNODAL_LAMBDA { __builtin_prefetch(a + j * lda); });
  }
}

// A x for the rows of one vector.
template <class P, int Columns, class T>
SUPERNODAL_INLINE auto combine(const T* a, Offset lda, const T* x) {
  prefetch<Columns, P>(a + prefetch_distance<T>(lda), lda);
  auto sum = P::times(P::load(a), x, false);
  unroll<Columns - 1>([&](auto j) SUPERNODAL_LAMBDA {
    sum += P::times(P::load(a + (j + 1) * lda), x + j + 1, false);
  });
  return sum;
}

template <int Columns, class T>
SUPERNODAL_INLINE void subtract_few_columns(Index m, const T* a, Offset lda, const T* x,
                                            T* __restrict y) {
  for_packs<T>(0, m, [&]<class P>(P, Index i) SUPERNODAL_LAMBDA {
    P::store(y + i, P::load(y + i) - combine<P, Columns>(a + i, lda, x));
  });
}

template <int Columns, class T>
SUPERNODAL_INLINE void subtract_few_dots(Index m, const T* a, Offset lda, bool conjugate,
                                         const T* y, T* x, Offset ahead) {
  if (m == 0) return;
  with_longest_pack<T>(m, [&]<class P>(P) SUPERNODAL_LAMBDA {
    using One = Pack<T, 1>;
    // Part by part, a y and a (i y) hold the four real products of each complex one.
    typename P::Raw sum[kParts<T>][Columns] = {};
    const auto add = [&](Index i, auto v) SUPERNODAL_LAMBDA {
      prefetch<Columns, P>(a + i + ahead, lda);
      unroll<Columns>([&](auto j) SUPERNODAL_LAMBDA {
        const auto entries = P::load(a + i + j * lda);
        sum[0][j] += entries * v;
        if constexpr (kParts<T> == 2) sum[1][j] += entries * P::turned(v);
      });
    };
    Index i = 0;
    for (; i + P::kSize < m; i += P::kSize) add(i, P::load(y + i));
    add(m - P::kSize, P::without_first(P::load(y + m - P::kSize), i + P::kSize - m));
    unroll<Columns>([&](auto j) SUPERNODAL_LAMBDA {
      auto dot = P::sum(sum[0][j]);
      if constexpr (kParts<T> == 2) {
        const auto cross = P::sum(sum[1][j]);
        const Part<T> sign = conjugate ? 1 : -1;
        dot = typename One::Raw{dot[0] + sign * dot[1], -cross[0] - sign * cross[1]};
      }
      One::store(x + j, One::load(x + j) - dot);
    });
  });
}

template <class T>
void subtract_columns(Index m, Index n, const T* a, Offset lda, const T* x, T* y) {
  for (Index j = 0; j < n; j += kStreams) {
    with_constant<kStreams>(n - j, [&](auto count) SUPERNODAL_LAMBDA {
      subtract_few_columns<count>(m, a + j * lda, lda, x + j, y);
    });
  }
}

template <class T>
void subtract_dots(Index m, Index n, const T* a, Offset lda, bool conjugate, const T* y, T* x) {
  for (Index j = 0; j < n; j += kStreams) {
    with_constant<kStreams>(n - j, [&](auto count) SUPERNODAL_LAMBDA {
      subtract_few_dots<count>(m, a + j * lda, lda, conjugate, y, x + j, prefetch_distance<T>(lda));
    });
  }
}

// x = v = L^-1 v for a small square, or with `Backward`, L^-T v.
template <int Columns, bool Backward, class T>
SUPERNODAL_INLINE void solve_square(const T* l, Offset ld, bool conjugate,
                                    typename Pack<T, 1>::Raw* v, T* x) {
  using One = Pack<T, 1>;
  unroll<Columns>([&](auto step) SUPERNODAL_LAMBDA {
    constexpr int j = Backward ? Columns - 1 - step : int{step};
    unroll<step>([&](auto earlier) SUPERNODAL_LAMBDA {
      constexpr int t = Backward ? Columns - 1 - earlier : int{earlier};
      v[j] -= One::times(v[t], Backward ? l + t + j * ld : l + j + t * ld, conjugate);
    });
    // The reciprocal does not wait for x, as a division would.
    v[j] *= 1 / *parts(l + j + j * ld);
  });
  unroll<Columns>([&](auto j) SUPERNODAL_LAMBDA { One::store(x + j, v[j]); });
}

template <int Columns, bool Backward, class T>
SUPERNODAL_INLINE void solve_square(const T* l, Offset ld, bool conjugate, T* x) {
  typename Pack<T, 1>::Raw v[Columns];
  unroll<Columns>([&](auto j) SUPERNODAL_LAMBDA { v[j] = Pack<T, 1>::load(x + j); });
  solve_square<Columns, Backward>(l, ld, conjugate, v, x);
}

template <class T>
void forward(Index m, Index n, const T* l, Offset ld, const Index* rows, T* own, T* x, T* work) {
  const Index below = m - n;
  for (Index j = 0; j < n; j += kStreams) {
    with_constant<kStreams>(n - j, [&](auto count) SUPERNODAL_LAMBDA {
      const T* columns = l + j * ld;
      const Index next = j + count;
      prefetch<count, Pack<T, kLanes<T>>>(columns + j + prefetch_distance<T>(ld), ld);
      solve_square<count, false>(columns + j, ld, false, own + j);
      subtract_few_columns<count>(n - next, columns + next, ld, own + j, own + next);
      // The sums wait in `work` between the first columns and the last, which scatter them.
      for_packs<T>(0, below, [&]<class P>(P, Index i) SUPERNODAL_LAMBDA {
        auto sum = combine<P, count>(columns + n + i, ld, own + j);
        if (j > 0) sum += P::load(work + i);
        if (next < n) {
          P::store(work + i, sum);
        } else {
          P::add_at(x, rows + i, -sum);
        }
      });
    });
  }
}

template <class T>
void backward(Index m, Index n, const T* l, Offset ld, bool conjugate, const Index* rows, T* own,
              const T* x, T* work) {
  using One = Pack<T, 1>;
  for_packs<T>(0, m - n, [&]<class P>(P, Index i) SUPERNODAL_LAMBDA {
    P::store(work + n + i, P::generate([&](int t) SUPERNODAL_LAMBDA {
               return parts(x + rows[i + t / kParts<T>])[t % kParts<T>];
             }));
  });
  for (Index j = (n - 1) / kStreams * kStreams; j >= 0; j -= kStreams) {
    with_constant<kStreams>(n - j, [&](auto count) SUPERNODAL_LAMBDA {
      const Index next = j + count;
      prefetch<count, Pack<T, kLanes<T>>>(l + j + j * ld - prefetch_distance<T>(ld), ld);
      subtract_few_dots<count>(m - next, l + next + j * ld, ld, conjugate, work + next, own + j,
                               -prefetch_distance<T>(ld));
      solve_square<count, true>(l + j + j * ld, ld, conjugate, own + j);
      unroll<count>([&](auto t)
                        SUPERNODAL_LAMBDA { One::store(work + j + t, One::load(own + j + t)); });
    });
  }
}

template <class T>
double largest(Index m, const T* x) {
  Part<T> result = 0;
  if (m == 0) return result;
  with_longest_pack<T>(m, [&]<class P>(P) SUPERNODAL_LAMBDA {
    typename P::Raw high{};
    typename P::Raw low{};
    for (Index i = 0; i < m; i += P::kSize) {
      const auto v = P::load(x + smaller(i, m - P::kSize));
      high = v > high ? v : high;
      low = v < low ? v : low;
    }
    high = -low > high ? -low : high;
    unroll<P::kReals>([&](auto i) SUPERNODAL_LAMBDA {
      result = P::part(high, i) > result ? P::part(high, i) : result;
    });
  });
  return result;
}

template <class T>
double scale(Index m, const T* s, T* x) {
  const double before = largest(m, x);
  Part<T> factor[kParts<T>];
  __builtin_memcpy(factor, s, sizeof factor);
  for_packs<T>(0, m, [&]<class P>(P, Index i) SUPERNODAL_LAMBDA {
    P::store(x + i, P::times(P::load(x + i), reinterpret_cast<const T*>(factor), false));
  });
  return before;
}

template <class T>
Index count_nonzeros(Index m, const T* x) {
  Index count = 0;
  if (m == 0) return count;
  with_longest_pack<T>(m, [&]<class P>(P) SUPERNODAL_LAMBDA {
    using Raw = typename P::Raw;
    // A lane counts exactly up to 2^24, and no front is so tall.
    Raw counts{};
    const auto add = [&](Raw v) SUPERNODAL_LAMBDA {
      if constexpr (kParts<T> == 2) v = v != Raw{} ? v : P::turned(v);
      counts += v != Raw{} ? Raw{} + 1 : Raw{};
    };
    Index i = 0;
    for (; i + P::kSize < m; i += P::kSize) add(P::load(x + i));
    add(P::without_first(P::load(x + m - P::kSize), i + P::kSize - m));
    count = static_cast<Index>(Pack<T, 1>::part(P::sum(counts), 0));
  });
  return count;
}

}  // namespace
}  // namespace supernodal
