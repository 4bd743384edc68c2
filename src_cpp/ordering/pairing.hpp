// Pairs of variables that should meet in one front, to offer a 2x2 pivot.
#pragma once

#include "ordering/matching.hpp"

namespace supernodal {

// For a symmetric matrix, splits the cycles of the matching into pairs, and keeps those in which
// a diagonal entry is too small to be a pivot. Returns each variable's partner, or kNone.
Vector<Index> pair_variables(const Weights& weights, const Matching& matching);

}  // namespace supernodal
