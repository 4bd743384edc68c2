// The rules of threshold pivoting, which every engine follows.
#pragma once

#include <algorithm>
#include <cstdint>

#include "analysis/scaling.hpp"
#include "dense/scalar.hpp"

namespace supernodal {

struct Pivoting {
  // A pivot is taken if no entry of L that it gives is over 1 / threshold, and at once if none is
  // over 1 / preferred. Otherwise the front's other rows are searched for a better one.
  double threshold = 0;
  double preferred = 0;
  // A column whose entries are all this small, once scaled, is null. Negative: null columns are
  // errors, and only exact zeros count.
  double null_tolerance = -1;
  // Growth is the largest entry of any pivot's update, |l_ij d_j u_jk|, in the scaled matrix. The
  // factorization stops when it passes this.
  double growth_limit = std::numeric_limits<double>::infinity();
  // Rook pivoting: for LU the threshold holds along the pivot's row as well as down its column.
  bool is_rook = false;
  // It stops when delayed pivots pile up along a chain of fronts.
  bool is_impatient = false;

  // For an engine that has no better pivot to turn to at no cost, and so asks more of the first.
  double without_search() const { return std::sqrt(threshold * preferred); }
  bool allows_null() const { return null_tolerance >= 0; }
};

// Along a chain a matching's scaling drifts, as far as the units of A's rows and columns allow. A
// pivot off the diagonal then mixes equations whose scaled terms may be further apart than
// refinement can mend, while one on it rounds alike in any scaling. So where the scalings of both
// the rows and the columns span over 1 / eps, a strict threshold gives way.
inline Pivoting eased(Pivoting pivoting, const Scales& scales, double eps) {
  // On graded bands, 0.25 still lost small variables.
  constexpr double kEasedThreshold = 0.1;
  const auto is_vast = [eps](const Vector<double>& scale) {
    return !scale.empty() && std::ranges::min(scale) < eps * std::ranges::max(scale);
  };
  if (pivoting.threshold > kEasedThreshold && !pivoting.is_rook &&
      std::ranges::all_of(scales, is_vast))
    pivoting.threshold = pivoting.preferred = kEasedThreshold;
  return pivoting;
}

// A true division leaves exact zeros in a matrix with two equal rows, where a reciprocal might not.
template <class T>
T quotient(T x, T pivot, T inverse) {
  if constexpr (kIsComplex<T>) return x == pivot ? T{1} : times(x, inverse);
  return x / pivot;
}

// LDL judges a pivot by the bound that it puts on the entries of L.
namespace ldl {

inline constexpr double kNoBound = std::numeric_limits<double>::infinity();

template <class T>
double bound(T pivot, double others) {
  return pivot == T{} ? kNoBound : others / std::abs(pivot);
}

inline bool passes(double bound, double threshold) {
  // A root is sure to have a pivot only for thresholds under a half.
  constexpr double kHighestThreshold = 0.49;
  return bound < kNoBound && bound * std::min(threshold, kHighestThreshold) <= 1;
}

enum class Choice : std::uint8_t { kAlone, kPartner, kBoth, kNeither };

// From the bounds of a candidate, of its partner, and of the two as a 2x2 pivot.
inline Choice choose(double alone, double partner, double both, double threshold) {
  // The candidate stays in its place unless another pivot is this many times as good.
  constexpr double kWorthMoving = 2;
  if (passes(alone, threshold) && alone <= kWorthMoving * std::max(1.0, std::min(partner, both)))
    return Choice::kAlone;
  if (passes(partner, threshold) && partner <= std::max(1.0, both)) return Choice::kPartner;
  return passes(both, threshold) ? Choice::kBoth : Choice::kNeither;
}

}  // namespace ldl
}  // namespace supernodal
