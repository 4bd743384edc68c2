// The residual of a solve, and its size. Every vector has m values for each variable.
#pragma once

#include "dense/vector/pack.hpp"

namespace supernodal {
namespace {

template <class Raw>
SUPERNODAL_INLINE Raw higher(Raw a, Raw b) {
  return a > b ? a : b;
}

// The larger part's, in both parts.
template <class T, class P>
SUPERNODAL_INLINE typename P::Raw magnitudes(typename P::Raw v) {
  if constexpr (kParts<T> == 2) return higher(P::absolute(v), P::absolute(P::turned(v)));
  return P::absolute(v);
}

// Arrowhead j, for `Count` vectors of right-hand sides.
template <class P, int Count, class T>
SUPERNODAL_INLINE void subtract_arrowhead(const Arms<T>& a, Index j, Offset m, const T* x, T* r,
                                          T* terms) {
  using Raw = typename P::Raw;
  using One = Pack<T, 1>;
  const auto size_of = [](const T* entry) SUPERNODAL_LAMBDA {
    return One::part(magnitudes<T, One>(One::load(entry)), 0);
  };
  const auto for_vectors = [](Offset first, auto f) SUPERNODAL_LAMBDA {
    unroll<Count>([&](auto v) SUPERNODAL_LAMBDA { f(v, first + v * P::kSize); });
  };
  // The sums have the products with each part of the entries.
  Raw known[Count], known_size[Count], sum[kParts<T>][Count] = {}, size[Count];
  for_vectors(j * m, [&](auto v, Offset own) SUPERNODAL_LAMBDA {
    known[v] = P::load(x + own);
    known_size[v] = P::absolute(known[v]);
    sum[0][v] = P::load(r + own) - P::times(known[v], a.diagonal + j, false);
    size[v] = P::load(terms + own) + known_size[v] * size_of(a.diagonal + j);
  });
  for (Offset e = a.start[j], end = a.start[j + 1]; e < end; ++e) {
    Part<T> along[kParts<T>], down[kParts<T>];
    __builtin_memcpy(along, a.along + (e - a.first), sizeof along);
    __builtin_memcpy(down, a.down + (e - a.first), sizeof down);
    const Part<T> along_size = size_of(a.along + (e - a.first));
    const Part<T> down_size = size_of(a.down + (e - a.first));
    for_vectors(a.others[e] * m, [&](auto v, Offset other) SUPERNODAL_LAMBDA {
      const Raw value = P::load(x + other);
      unroll<kParts<T>>([&](auto z) SUPERNODAL_LAMBDA { sum[z][v] -= value * along[z]; });
      size[v] += P::absolute(value) * along_size;
      Raw rest = P::load(r + other) - known[v] * down[0];
      if constexpr (kParts<T> == 2) rest -= P::turned(known[v]) * down[1];
      P::store(r + other, rest);
      P::store(terms + other, P::load(terms + other) + known_size[v] * down_size);
    });
  }
  for_vectors(j * m, [&](auto v, Offset own) SUPERNODAL_LAMBDA {
    if constexpr (kParts<T> == 2)
      sum[0][v] += P::turned(sum[1][v]) * Part<T>(a.conjugates_along ? -1 : 1);
    P::store(r + own, sum[0][v]);
    P::store(terms + own, size[v]);
  });
}

template <class T>
void subtract_matrix(const Arms<T>& arms, Index m, Range some, const T* x, T* r, T* terms) {
  // As many vectors as leave their sums in the 16 registers of AVX2.
  constexpr int kAtOnce = 2;
  const Arms<T> a = arms;
  for (Index j = a.heads.begin; m == 1 && j < a.heads.end; ++j)
    subtract_arrowhead<Pack<T, 1>, 1>(a, j, 1, x, r, terms);
  for (Index j = a.heads.begin; m > 1 && j < a.heads.end; ++j) {
    Index t = some.begin;
    for (; t + kAtOnce * kLanes<T> <= some.end; t += kAtOnce * kLanes<T>)
      subtract_arrowhead<Pack<T, kLanes<T>>, kAtOnce>(a, j, m, x + t, r + t, terms + t);
    if (t == some.end) continue;
    for_packs<T>(t, some.end, [&]<class P>(P, Index i) SUPERNODAL_LAMBDA {
      subtract_arrowhead<P, 1>(a, j, m, x + i, r + i, terms + i);
    });
  }
}

// For each vector, reduces `Count` sums over the variables by add(Pack, sums, offset). The
// results have the same value in both parts. Strips of variables keep the sums in registers.
template <int Count, class T, class Add>
SUPERNODAL_INLINE void reduce(Index m, Index n, T* results, Add add) {
  constexpr Index kStrip = 64;
  for (Index first = 0; first < n; first += smaller(kStrip, n - first)) {
    for_packs<T>(0, m, [&]<class P>(P, Index t) SUPERNODAL_LAMBDA {
      typename P::Raw sums[Count];
      unroll<Count>([&](auto c) SUPERNODAL_LAMBDA { sums[c] = P::load(results + c * m + t); });
      for (Index j = first, end = first + smaller(kStrip, n - first); j < end; ++j)
        add(P(), sums, Offset{j} * m + t);
      unroll<Count>([&](auto c) SUPERNODAL_LAMBDA { P::store(results + c * m + t, sums[c]); });
    });
  }
}

template <class T>
void find_extremes(Index m, Index n, const T* x, T* results) {
  reduce<3>(m, n, results, [&]<class P>(P, auto& sums, Offset e) SUPERNODAL_LAMBDA {
    const auto v = P::load(x + e);
    const auto size = magnitudes<T, P>(v);
    sums[0] = higher(size, sums[0]);
    sums[1] = size < sums[1] ? size : sums[1];
    sums[2] += v - v;  // NOLINT(misc-redundant-expression): NaN unless it is finite
  });
}

template <class T>
void find_ratios(Index m, Index n, const T* r, const T* terms, double least_terms, T* results) {
  const auto least = static_cast<Part<T>>(least_terms);
  reduce<2>(m, n, results, [&]<class P>(P, auto& sums, Offset e) SUPERNODAL_LAMBDA {
    const auto v = P::load(r + e);
    sums[0] = higher(magnitudes<T, P>(v) / (magnitudes<T, P>(P::load(terms + e)) + least), sums[0]);
    sums[1] += v - v;  // NOLINT(misc-redundant-expression): NaN unless it is finite
  });
}

}  // namespace
}  // namespace supernodal
