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

// For kernels that reduce m interleaved vectors: reduce(m, n, offset) for all of k vectors with n
// variables. A single vector is taken as several, to fill the registers.
template <class T, class Reduce>
void in_folds(Index k, Index n, Reduce reduce) {
  constexpr Index kFold = 64 / sizeof(T);
  if (k > 1 || n < kFold) return reduce(k, n, Offset{0});
  reduce(kFold, n / kFold, Offset{0});
  if (n % kFold > 0) reduce(kFold, 1, Offset{n - kFold});  // twice does no harm
}

template <class T>
Extremes extremes_of(const T* x, Index k, Index n) {
  constexpr Real<T> kInfinity = std::numeric_limits<Real<T>>::infinity();
  Vector<T> found;
  in_folds<T>(k, n, [&](Index m, Index rows, Offset offset) {
    if (found.empty()) {
      found.assign(3 * Offset{m}, T{});
      std::fill_n(found.begin() + m, m, kInfinity);
    }
    kernels<T>().find_extremes(m, rows, x + offset, found.data());
  });
  Extremes result{Vector<double>(k, 0.0), Vector<double>(k, kInfinity)};
  for (Index s = 0, m = count_of(found) / 3; s < m; ++s) {
    const Index t = k == 1 ? 0 : s;
    const T poison = found[2 * m + s];
    result.most[t] = std::max<double>(result.most[t], std::real(found[s])) + std::real(poison) +
                     std::imag(poison);
    result.least[t] = std::min<double>(result.least[t], std::real(found[m + s]));
  }
  return result;
}

// The largest magnitude of each vector, with a factor for each variable. NaNs are passed over.
template <bool kIsOfImaginaryPart = false, class T, class Factor>
Vector<double> largest_of(const T* x, Index k, Index n, Factor factor) {
  Vector<double> most(k, 0.0);
  with_count(k, [&](auto count) {
    double* __restrict own = most.data();
    for (Index j = 0; j < n; ++j) {
      const double unit = std::min(factor(j), std::numeric_limits<double>::max());
      for (Offset t = 0; t < count; ++t) {
        const T entry = x[Offset{j} * count + t];
        const double size =
            (kIsOfImaginaryPart ? std::abs(std::imag(entry)) : magnitude(entry)) * unit;
        own[t] = size > own[t] ? size : own[t];
      }
    }
  });
  return most;
}

}  // namespace supernodal
