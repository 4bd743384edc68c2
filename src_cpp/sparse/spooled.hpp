// Rows and elements may be summed straight into arrowheads, with both arms: in the order of an
// analysis, or *spooled* to disk in the natural one. These are the looks that input.hpp takes at
// compressed lines.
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

// Its rows and columns are numbered alike. The places found are the caller's.
template <class T>
Inspection inspect(const Matrix<T>& a, Team& team);

}  // namespace supernodal
