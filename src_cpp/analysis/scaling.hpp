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

inline constexpr Log kEmptyLine = std::numeric_limits<Log>::min();

// Ruiz's iteration. largest_entries(scales) gives that of each scaled line, or kEmptyLine.
template <class LargestEntries>
LogScales equilibrate(Index n, LargestEntries largest_entries, Team& team) {
  // Each pass halves the logarithms, which start under 2^11.
  constexpr int kPasses = 12;
  LogScales scales{Vector<Log>(n, 0), Vector<Log>(n, 0)};
  bool has_moved = true;
  for (int pass = 0; pass < kPasses && std::exchange(has_moved, false); ++pass) {
    team.checkpoint();
    const LogScales largest = largest_entries(scales);
    for (const int side : {0, 1}) {
      for (Index j = 0; j < n; ++j) {
        const Log step = largest[side][j] == kEmptyLine ? 0 : largest[side][j] / 2;
        scales[side][j] -= step;
        has_moved |= step != 0;
      }
    }
  }
  return scales;
}

// `matched` are those of the analysis's matching, or null.
// A kept variable is not scaled. Unless `allow_singular`, throws Breakdown if no matching exists.
template <class T>
Scales choose_scales(const Structure& structure, const LogScales* matched, const Matrix<T>& a,
                     ScalingRule rule, bool allow_singular, Team& team);

// The same without a copy of the matrix, in the caller's numbering, for the very matrix that was
// matched and if it has no dense lines. Nothing, if that matching's scaling will not do.
template <class T>
std::optional<Scales> scales_if_tame(const Input<T>& a, LogScales matched, Kind kind);

}  // namespace supernodal
