// Loops over k vectors whose values for each variable lie side by side.
#pragma once

#include "dense/kernels.hpp"
#include "dense/scalar.hpp"
#include "runtime/memory.hpp"

namespace supernodal {

// Calls f(count), with the count a compile-time 1 if it is 1: short loops cost more than their
// work, and only a loop whose step is known to be 1 is vectorised.
template <class Count, class Function>
[[gnu::always_inline]] inline void with_count(Count count, Function f) {
  if (count == 1) return f(std::integral_constant<Count, 1>());
  f(count);
}

// For each of k interleaved vectors, the largest and the least magnitude. The largest is NaN unless
// all are finite.
struct Extremes {
  Vector<double> most;
  Vector<double> least;
};

template <class T>
Extremes extremes_of(const T* x, Index k, Index n) {
  constexpr Real<T> kInfinity = std::numeric_limits<Real<T>>::infinity();
  // A single vector is taken as so many, to fill the registers.
  constexpr Index kFold = 64 / sizeof(T);
  const Index m = k == 1 ? kFold : k;
  const Index rows = k == 1 ? n / kFold : n;
  Vector<T> found(3 * Offset{m}, T{});
  std::fill_n(found.begin() + m, m, kInfinity);
  kernels<T>().find_extremes(m, rows, x, found.data());
  Extremes result{Vector<double>(k, 0.0), Vector<double>(k, kInfinity)};
  Vector<T> poison(k, T{});
  const auto add = [&](Index t, double most, double least, T sum) {
    result.most[t] = std::max(result.most[t], most);
    result.least[t] = std::min(result.least[t], least);
    poison[t] += sum;
  };
  for (Index t = 0; t < m; ++t)
    add(k == 1 ? 0 : t, std::real(found[t]), std::real(found[m + t]), found[2 * m + t]);
  for (Index j = rows * kFold; k == 1 && j < n; ++j)
    add(0, magnitude(x[j]), magnitude(x[j]), x[j] * Real<T>{0});
  for (Index t = 0; t < k; ++t) result.most[t] += std::real(poison[t]) + std::imag(poison[t]);
  return result;
}

// The largest magnitude of each vector, with a factor for each variable. NaNs are passed over.
template <class T, class Factor>
Vector<double> largest_of(const T* x, Index k, Index n, Factor factor) {
  Vector<double> most(k, 0.0);
  with_count(k, [&](auto count) {
    double* __restrict own = most.data();
    for (Index j = 0; j < n; ++j) {
      const double unit = std::min(factor(j), std::numeric_limits<double>::max());
      for (Offset t = 0; t < count; ++t) {
        const double size = magnitude(x[Offset{j} * count + t]) * unit;
        own[t] = size > own[t] ? size : own[t];
      }
    }
  });
  return most;
}

}  // namespace supernodal
