// Where b is zero the solution decays, and may then stay subnormal for a million rows.
#pragma once

#include "dense/kernels.hpp"
#include "factor/factors.hpp"
#include "runtime/subnormals.hpp"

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
    if (!scale.empty()) least *= std::ranges::max(scale) / std::ranges::min(scale);
  }
  Vector<Real<T>> largest(b.rows, 0);
  for (Index j = 0; j < b.columns; ++j) {
    for (Index t = 0; t < b.rows; ++t) {
      const Real<T> size = magnitude(b(t, j));
      if (size > 0 && size < std::numeric_limits<Real<T>>::min()) return false;
      largest[t] = std::max(largest[t], size);
    }
  }
  return std::ranges::all_of(largest, [&](double size) { return size == 0 || size > least; });
}

}  // namespace supernodal
