// What the choice of an incomplete factorization goes by.
#pragma once

#include "incomplete/triangles.hpp"
#include "ordering/common/scramble.hpp"

namespace supernodal {

// The mean share by which a row falls short of a Laplacian's, whose other entries oppose the
// diagonal and sum to no more than it. Between 0 and 1.
template <class T>
double distance_from_laplacian(const Input<T>& a, Team& team) {
  Vector<T> diagonal(a.n, T{});
  Vector<T> sums(a.n, T{});
  Vector<Real<T>> sizes(a.n, 0);
  a.for_each_entry(
      [&](Index i, Index j, T value) {
        (i == j ? diagonal : sums)[i] += value;
        sizes[i] += i == j ? 0 : magnitude(value);
      },
      &team);
  double total = 0;
  for (Index i = 0; i < a.n; ++i) {
    if (sizes[i] == 0) continue;
    const double size = sizes[i] / magnitude(diagonal[i]);
    const double distance =
        std::max(size - 1, 0.0) + std::abs(size + std::real(sums[i] / diagonal[i]));
    total += distance < 1 ? distance : 1;
  }
  return total / std::max(a.n, 1);
}

// |b - A M^-1 b| / |b| for b = A x and a fixed random x. Over 1, the sweeps are unstable.
template <class T, class V>
double trial_residual(const Input<T>& a, const IncompleteFactors<T, V>& factors, Team& team) {
  Vector<T> x(a.n);
  Vector<T> b(a.n, T{});
  for (Index i = 0; i < a.n; ++i)
    x[i] = static_cast<Real<T>>(static_cast<std::int64_t>(scramble(i))) * Real<T>{0x1p-63};
  const auto subtract_product = [&] {
    a.for_each_entry([&](Index i, Index j, T value) { b[i] -= times(value, x[j]); }, &team);
    double largest = 0;
    for (const T entry : b) {
      if (!is_finite(entry)) return std::numeric_limits<double>::infinity();
      largest = std::max<double>(largest, magnitude(entry));
    }
    return largest;
  };
  const double before = subtract_product();
  factors.solve(false, false, {b.data(), 1, 1, 0}, {x.data(), 1, 1, 0}, team);
  const double after = subtract_product();
  return after == 0 || std::isinf(after) ? after : after / before;
}

}  // namespace supernodal
