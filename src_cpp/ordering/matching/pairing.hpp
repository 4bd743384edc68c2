// Pairs of variables that should meet in one front, to offer a 2x2 pivot.
#pragma once

#include "ordering/matching/matching.hpp"

namespace supernodal {

// Each list has a variable's partner, or kNone.
struct Pairs {
  // Both diagonal entries are too small to be pivots: the two are ordered as one vertex.
  Vector<Index> bound;
  // Only this one's is, and the partner's elimination will fill it. The two are ordered freely,
  // since binding them would double the separators; this one then waits if it came first.
  Vector<Index> awaited;
};

// For a symmetric matrix, from the cycles of its matching.
Pairs pair_variables(const Weights& weights, const Matching& matching);

}  // namespace supernodal
