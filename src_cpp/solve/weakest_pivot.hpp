// The pivot that is nearest to being null.
#pragma once

#include "factor/factorization.hpp"

namespace supernodal {

struct WeakestPivot {
  double size = std::numeric_limits<double>::infinity();  // against the scaled matrix's entries
  Index variable = kNone;                                 // in the caller's numbering
};

// Null pivots, which were set aside, do not count.
template <class A, class F>
WeakestPivot weakest_pivot(const Factorization<A, F>& factors) {
  const Vector<F>& pivots = factors.pivots;
  WeakestPivot weakest;
  for (Index i = 0; i < factors.eliminated(); ++i) {
    const Index j = factors.pivot_of(kColumns, i);
    double size = magnitude(pivots[j]);
    if (factors.scale[0].empty()) size /= std::real(factors.matrix->diagonal[i]);
    // A 2x2 pivot's determinant is at least half of its coupling's square.
    const Index first = j > 0 && factors.starts_block(j - 1) ? j - 1 : j;
    if (factors.starts_block(first)) {
      const double b = magnitude(factors.couplings[first]);
      const auto [low, high] =
          std::minmax<double>({magnitude(pivots[first]), magnitude(pivots[first + 1])});
      size = std::max(low, b * (b / std::max(b, high)));
    }
    if (size > 0 && size < weakest.size) weakest = {size, i};
  }
  if (weakest.variable != kNone)
    weakest.variable = factors.pattern->numbering[kColumns]->order[weakest.variable];
  return weakest;
}

}  // namespace supernodal
