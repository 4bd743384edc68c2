// Telling asymmetry from rounding. x is an entry, and y what its mirror image says it should be.
#pragma once

#include <algorithm>

#include "dense/scalar.hpp"

namespace supernodal {

// Assembly in another order leaves a_ij and a_ji a few units of rounding apart.
inline constexpr double kAsymmetryInUlps = 64;
// An entry that cancelled carries the rounding of the diagonal, sqrt(a_ii a_jj). That scale is
// trusted only this far above the smaller of the two: a penalty of 1e30 must not hide asymmetry.
inline constexpr double kTrustedDiagonalRatio = 1e3;

// Whether the difference may be forgotten: it is the rounding of this very entry, part by part.
template <class T>
bool agree(T x, T y, double ulps = 1) {
  if constexpr (kIsComplex<T>) {
    return agree(x.real(), y.real(), ulps) && agree(x.imag(), y.imag(), ulps);
  } else {
    return x == y || std::abs(x - y) <= ulps * kEpsilon<T> * std::max(std::abs(x), std::abs(y));
  }
}

// Whether it is too large for a symmetric factor to stand in for the matrix. diagonal() gives
// |a_ii| and |a_jj|, and is seldom called.
template <class T, class Diagonal>
bool differ(T x, T y, Diagonal diagonal) {
  const double tolerance = kAsymmetryInUlps * kEpsilon<T>;
  const double gap = magnitude(x - y);
  if (gap <= tolerance * std::max(magnitude(x), magnitude(y))) return false;
  const std::pair<double, double> sizes = diagonal();
  const auto [di, dj] = sizes;
  return gap > tolerance * std::min(std::sqrt(di) * std::sqrt(dj),
                                    kTrustedDiagonalRatio * std::min(di, dj));
}

// Whether the difference is no more than the rounding of a sum that holds the entry: of itself, or
// of the a_ik a_kj / a_kk that eliminating a neighbour k adds. Then no result can show it.
// any_neighbour(f) tells whether f(a_ik, a_kj, |a_kk|) holds for some k.
template <class T, class AnyNeighbour>
bool is_lost_in_rounding(T x, T y, AnyNeighbour any_neighbour) {
  constexpr double kTolerance = kTrustedDiagonalRatio * kAsymmetryInUlps * kEpsilon<T>;
  double real = 0;
  double imaginary = 0;
  return agree(x, y, kAsymmetryInUlps) ||
         any_neighbour([&](std::complex<double> first, std::complex<double> second, double pivot) {
           if (!(pivot > 0)) return false;
           second /= pivot;
           real += magnitude(first) * magnitude(second);
           imaginary +=
               std::abs(first.real() * second.imag()) + std::abs(first.imag() * second.real());
           return std::abs(std::real(x - y)) <= kTolerance * real &&
                  std::abs(std::imag(x - y)) <= kTolerance * imaginary;
         });
}

// What is factored in place of both: their mean if they are within a factor of two, and else zero,
// which keeps a one-way coupling one-way. Subtracting it from either is exact.
template <class T>
T common_part(T x, T y) {
  if constexpr (kIsComplex<T>) {
    return {common_part(x.real(), y.real()), common_part(x.imag(), y.imag())};
  } else {
    return std::abs(x - y) <= std::min(std::abs(x), std::abs(y)) ? x + (y - x) / 2 : T{};
  }
}

}  // namespace supernodal
