// The pivot that is nearest to being null.
#pragma once

#include "factor/factorization.hpp"
#include "solve/interleaved.hpp"

namespace supernodal {

struct WeakestPivot {
  double size = std::numeric_limits<double>::infinity();  // against the scaled matrix's entries
  Index variable = kNone;                                 // in the caller's numbering
};

// visit(place, size) for the pivots under a limit, which it may lower. Null pivots, which were set
// aside, do not count.
template <class A, class F, class Visit>
void for_weak_pivots(const Factorization<A, F>& factors, const double& limit, Visit visit) {
  const F* pivots = factors.pivots.data();
  const A* diagonal = factors.scale[0].empty() ? factors.matrix->diagonal.data() : nullptr;
  const F* couplings = factors.couplings.empty() ? nullptr : factors.couplings.data();
  for (Index j = 0, end = factors.eliminated(); j < end; ++j) {
    const Index place = j;
    double size = magnitude(pivots[j]);
    // A 2x2 pivot's determinant is at least half of its coupling's square.
    if (couplings != nullptr && couplings[j] != F{}) {
      const double b = magnitude(couplings[j++]);
      const auto [low, high] = std::minmax<double>({size, magnitude(pivots[j])});
      size = std::max(low, b * (b / std::max(b, high)));
    }
    const double unit = diagonal == nullptr ? 1 : std::real(diagonal[j]);
    if (size < limit * unit && size > 0) visit(place, size / unit);
  }
}

template <class A, class F>
WeakestPivot weakest_pivot(const Factorization<A, F>& factors) {
  WeakestPivot weakest;
  for_weak_pivots(factors, weakest.size,
                  [&](Index place, double size) { weakest = {size, place}; });
  if (weakest.variable == kNone) return weakest;
  const Permutation& position = factors.pivot_position[factors.stored(kColumns)];
  const auto i = position.empty()
                     ? weakest.variable
                     : std::ranges::find(position, weakest.variable) - position.begin();
  weakest.variable = factors.pattern->numbering[kColumns]->order[i];
  return weakest;
}

// Its size alone, which every replay asks for.
template <class T>
double least_pivot(const Factorization<T, T>& factors) {
  // On fewer, the kernel's set-up takes as long as the plain loop.
  constexpr Index kManyPivots = 256;
  if (factors.eliminated() >= kManyPivots && factors.couplings.empty() &&
      !factors.scale[0].empty()) {
    const double least = extremes_of(factors.pivots.data(), 1, factors.eliminated()).least[0];
    if (least > 0) return least;
  }
  return weakest_pivot(factors).size;
}

}  // namespace supernodal
