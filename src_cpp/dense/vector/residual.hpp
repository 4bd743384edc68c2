// The residual of a solve, and its size. Every vector has m values for each variable.
#pragma once

#include "dense/vector/pack.hpp"

namespace supernodal {
namespace {

template <class Raw>
SUPERNODAL_INLINE Raw higher(Raw a, Raw b) {
  return a > b ? a : b;
}

// Of each part.
template <class Raw>
SUPERNODAL_INLINE Raw absolute(Raw v) {
  return higher(v, -v);
}

// The larger part's, in both parts.
template <class T, class P>
SUPERNODAL_INLINE typename P::Raw magnitudes(typename P::Raw v) {
  if constexpr (kParts<T> == 2) return higher(absolute(v), absolute(P::turned(v)));
  return absolute(v);
}

template <class T>
void subtract_matrix(const Arms<T>& arms, Index m, Range some, const T* x, T* r, T* terms) {
  const Arms<T> a = arms;
  const Index* const others = a.others + a.first;
  const auto arrowhead = [&]<class P>(P, Index j, Offset stride, Index t) SUPERNODAL_LAMBDA {
    const Offset own = j * stride + t;
    const auto known = P::load(x + own);
    auto term = P::times(known, a.diagonal + j, false);
    auto sum = P::load(r + own) - term;
    auto size = P::load(terms + own) + absolute(term);
    for (Offset e = a.start[j] - a.first, end = a.start[j + 1] - a.first; e < end; ++e) {
      const Offset other = others[e] * stride + t;
      term = P::times(P::load(x + other), a.along + e, a.conjugates_along);
      sum -= term;
      size += absolute(term);
      term = P::times(known, a.down + e, false);
      P::store(r + other, P::load(r + other) - term);
      P::store(terms + other, P::load(terms + other) + absolute(term));
    }
    P::store(r + own, sum);
    P::store(terms + own, size);
  };
  for (Index j = a.heads.begin; m == 1 && j < a.heads.end; ++j) arrowhead(Pack<T, 1>(), j, 1, 0);
  for (Index j = a.heads.begin; m > 1 && j < a.heads.end; ++j)
    for_packs<T>(some.begin, some.end,
                 [&](auto pack, Index t) SUPERNODAL_LAMBDA { arrowhead(pack, j, m, t); });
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
