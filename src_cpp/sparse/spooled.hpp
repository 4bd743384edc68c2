// A matrix that is too large to be held whole is spooled: summed to disk, in the natural order and
// with both arms. These are the looks that input.hpp takes at one in memory.
#pragma once

#include "sparse/matrix.hpp"

namespace supernodal {

// Those of A + A^T.
Arrowheads natural_arrowheads(const Pattern& a, Team& team);

inline Pattern pattern_of(const Pattern& a) { return a; }

template <class T>
Pattern pattern_of(const Matrix<T>& a) {
  const Lists<Index>& others = a.pattern->others;
  return {
      .n = a.n(), .start = others.start.data(), .indices = others.items.data(), .is_half = true};
}

template <class T>
Inspection inspect(const Matrix<T>& a, Team& team);

}  // namespace supernodal
