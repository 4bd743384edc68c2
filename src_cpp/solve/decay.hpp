// Where b is zero the solution decays, and may then stay subnormal for a million rows.
#pragma once

#include "factor/factors.hpp"
#include "runtime/subnormals.hpp"
#include "solve/interleaved.hpp"

namespace supernodal {

// Whether a sample shows rows small enough to decay in. `b` has a row for each right-hand side.
template <class T>
bool may_decay(ConstView<T> b) {
  // A stall over fewer variables than this is too short to matter.
  constexpr Offset kSampleEvery = 509;
  for (Offset j = kSampleEvery; j < b.columns; j += kSampleEvery) {
    for (Index t = 0; t < b.rows; ++t) {
      if (magnitude(b(t, static_cast<Index>(j))) < kFarAboveSubnormal<Real<T>>) return true;
    }
  }
  return false;
}

// Whether flushing would change each right-hand side by far less than its rounding. A flushed
// number reaches the residual through the factor and the scalings, which bound its growth.
template <class T>
bool is_safe_to_flush(const Factors<T>& factors, ConstView<T> b) {
  double least = kFarAboveSubnormal<Real<T>> *
                 std::max(1.0, kernels<T>().largest(factors.eliminated(), factors.pivots.data()));
  for (const int side : {kRows, kColumns}) {
    const Vector<double>& scale = factors.scale[factors.stored(side)];
    if (scale.empty()) continue;
    const Extremes range = extremes_of(scale.data(), 1, count_of(scale));
    least *= range.most[0] / range.least[0];
  }
  // Zeros come at random, so this has no branch.
  Offset subnormals = 0;
  for (const T x : std::span(b.data, b.size())) {
    const Real<T> size = magnitude(x);
    constexpr Real<T> kLeastNormal = std::numeric_limits<Real<T>>::min();
    subnormals += static_cast<int>(size > 0) & static_cast<int>(size < kLeastNormal);
  }
  return subnormals == 0 &&
         std::ranges::all_of(extremes_of(b.data, b.rows, b.columns).most,
                             [&](double size) { return size == 0 || size > least; });
}

}  // namespace supernodal
