// Solves that visit only the panels on the paths from b's nonzeros, and to the rows that are
// wanted.
#pragma once

#include "solve/solve.hpp"

namespace supernodal {

// x = the `wanted` rows of the solution, or all of it if that is null. Returns false, and x is then
// undefined, if a whole solve would be about as fast, or may be more accurate.
template <class T>
bool solve_pruned(const Factorization<T, T>& factors, Operation operation, Vectors<const T> b,
                  const Vector<Index>* wanted, Vectors<T> x, bool refine, Team& team);

}  // namespace supernodal
