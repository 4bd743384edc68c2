// Scaling by powers of two, which is exact, so that threshold pivoting compares like with like.
#pragma once

#include "analysis/structure.hpp"

namespace supernodal {

// Factors for the rows and, unless the matrix is symmetric, for the columns, in the matrix's order.
using Scales = std::array<Vector<double>, 2>;

enum class ScalingRule : std::uint8_t {
  kDiagonal,     // to a unit diagonal
  kMatching,     // as the analysis found or by the diagonal if that suits, else by a new matching
  kKnown,        // the same, but by equilibration where there is no room for a new matching
  kEquilibrate,  // to a largest entry of 1 in each line: weaker, but as near to no scaling as can
                 // be
};

// `matched` are those of the analysis's matching, or null.
// A kept variable is not scaled. Unless `allow_singular`, throws Breakdown if no matching exists.
template <class T>
Scales choose_scales(const Structure& structure, const LogScales* matched, const Matrix<T>& a,
                     ScalingRule rule, bool allow_singular, Team& team);

}  // namespace supernodal
