// The analysis: from an ordered graph to the structure that every factorization of it shares.
#pragma once

#include "analysis/preprocess.hpp"
#include "sparse/matrix.hpp"
#include "symbolic/panels.hpp"

namespace supernodal {

// The entries from which a row or column of a pattern counts as dense.
inline Offset dense_length(Index n, Offset entries) {
  return std::max<Offset>(256, 16 * entries / std::max(n, 1));
}

struct Structure {
  std::shared_ptr<const Arrowheads> pattern;
  Supernodes supernodes;
  Vector<char> opens_parent;  // see Traversal
  Index kept = 0;             // the last variables, which are not eliminated
  double flops = 0;           // of a real Cholesky factorization without added zeros
  Offset scratch_bytes = 0;   // a bound on what ordering and analysis held at once
  LogScales scales;           // see Ordered
  bool has_dense_lines = false;
  Kind kind = Kind::kCholesky;  // that it was made for
  std::string ordering;         // its name, unless it was given
  double ordering_seconds = 0;
  double seconds = 0;

  Index n() const { return pattern->n(); }
  Offset bytes() const;
  // A structure depends on the values too: a weak diagonal needs a matching, and a matching for LU
  // spoils the symmetry that the other kinds need.
  template <class T>
  bool suits(const Input<T>& a, Kind wanted) const {
    if (wanted != Kind::kLu && !pattern->is_symmetric()) return false;
    return wanted == Kind::kCholesky || (wanted == kind && !scales[0].empty()) ||
           has_strong_diagonal(a);
  }
  // Roughly the time to factor, in flops: each index costs some hundred besides.
  double work() const {
    return flops + 200 * static_cast<double>(supernodes.indices->start.back());
  }
};

// Throws OverLimit if the row indices alone would pass `memory_limit`.
Structure analyze(Ordered ordered, Offset memory_limit, Team& team);

// The pattern of another matrix, in the numbering of a symmetric `pattern`.
Arrowheads widened(const Arrowheads& pattern, const Pattern& a, Team& team);

// The entries of L, the diagonal included, for exactly the order of `pattern`.
Offset count_entries(const Arrowheads& pattern, Team& team);

}  // namespace supernodal
