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
  const bool is_scaled = !factors.scale[0].empty();
  WeakestPivot weakest;
  for (Index j = 0; j < factors.eliminated(); ++j) {
    const Index place = j;
    double size = magnitude(pivots[j]);
    // A 2x2 pivot's determinant is at least half of its coupling's square.
    if (factors.starts_block(j)) {
      const double b = magnitude(factors.couplings[j++]);
      const auto [low, high] = std::minmax<double>({size, magnitude(pivots[j])});
      size = std::max(low, b * (b / std::max(b, high)));
    }
    const double unit = is_scaled ? 1 : std::real(factors.matrix->diagonal[j]);
    if (size < weakest.size * unit && size > 0) weakest = {size / unit, place};
  }
  if (weakest.variable == kNone) return weakest;
  const Permutation& position = factors.pivot_position[factors.stored(kColumns)];
  const auto i = position.empty()
                     ? weakest.variable
                     : std::ranges::find(position, weakest.variable) - position.begin();
  weakest.variable = factors.pattern->numbering[kColumns]->order[i];
  return weakest;
}

}  // namespace supernodal
