// The entries of the inverse that lie in the structure of the factor.
#pragma once

#include "factor/factors.hpp"

namespace supernodal {

// The inverse of the scaled matrix, from a Cholesky or LDL factor in memory, on a pattern that is
// numbered as the matrix's and lies within the factor's.
template <class T>
Matrix<T> selected_inverse(const Factors<T>& factors, std::shared_ptr<const Arrowheads> pattern,
                           Team& team);

}  // namespace supernodal
