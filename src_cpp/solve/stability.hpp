// Whether a factor proves its solves stable, so that they need no residual.
//
// A solve gives the solution for A + E, where |E| is a few roundings of |L| |D| |U|. So if each row
// of |L| |D| |U| v is within a small ratio of that of |A| v, the backward error is small in every
// row, for an x in the units v. We ask that of the caller's units and of the scaling's.
#pragma once

#include "factor/factorization.hpp"

namespace supernodal {

// For A, with kRows, or for its transpose. The factor is LDL or LU.
template <class T>
bool is_stable(const Factorization<T, T>& factors, int side, Team& team);

}  // namespace supernodal
