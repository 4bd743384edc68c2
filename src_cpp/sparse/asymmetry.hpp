// Telling asymmetry from rounding.
#pragma once

#include <algorithm>

#include "dense/scalar.hpp"

namespace supernodal {

// Assembly in another order leaves a_ij and a_ji a few units of rounding apart.
inline constexpr double kAsymmetryInUlps = 64;
// An entry that cancelled carries the rounding of the diagonal, sqrt(a_ii a_jj). That scale is
// trusted only this far above the smaller of the two: a penalty of 1e30 must not hide asymmetry.
inline constexpr double kTrustedDiagonalRatio = 1e3;

// For an entry and its mirror image. diagonal() gives |a_ii| and |a_jj|, and is seldom called.
template <class T, class Diagonal>
bool differ(T x, T y, Diagonal diagonal) {
  if (x == y) return false;
  const double tolerance = kAsymmetryInUlps * kEpsilon<T>;
  const double gap = magnitude(x - y);
  if (gap <= tolerance * std::max(magnitude(x), magnitude(y))) return false;
  const std::pair<double, double> sizes = diagonal();
  const auto [di, dj] = sizes;
  return gap > tolerance * std::min(std::sqrt(di) * std::sqrt(dj),
                                    kTrustedDiagonalRatio * std::min(di, dj));
}

}  // namespace supernodal
