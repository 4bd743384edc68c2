// Pairs of variables that should meet in one front, to offer a 2x2 pivot.
#include "ordering/matching/matching.hpp"

#include <algorithm>

namespace supernodal {
namespace {

// Scaled, the matched entries are 1. A diagonal entry over 1/64 of that passes the usual threshold.
constexpr Log kWeakDiagonal = -6 * kLogOfTwo;

}  // namespace

Pairs pair_variables(const Weights& weights, const Matching& matching) {
  const Index n = weights.size();
  Vector<Log> diagonal(n, std::numeric_limits<Log>::min());
  Vector<char> is_entry(n, 0);  // whether the column's match is a nonzero
  for (Index j = 0; j < n; ++j) {
    for (const Edge edge : weights[j]) {
      if (edge.row == j) diagonal[j] = edge.weight + matching.scales[0][j] + matching.scales[1][j];
      if (edge.row == matching.row_of[j]) is_entry[j] = 1;
    }
  }
  Pairs pairs{Vector<Index>(n, kNone), Vector<Index>(n, kNone)};
  Vector<char> seen(n, 0);
  Vector<Index> cycle;
  for (Index start = 0; start < n; ++start) {
    cycle.clear();
    for (Index j = start; seen[j] == 0; j = matching.row_of[j]) {
      seen[j] = 1;
      cycle.push_back(j);
    }
    if (cycle.size() % 2 == 1) {
      // The one left out is the best able to stand alone.
      const auto strongest =
          std::ranges::max_element(cycle, {}, [&](Index j) { return diagonal[j]; });
      std::rotate(cycle.begin(), strongest + 1, cycle.end());
    }
    for (std::size_t k = 0; k + 1 < cycle.size(); k += 2) {
      const Index i = cycle[k];
      const Index j = cycle[k + 1];
      if (is_entry[i] == 0) continue;
      Vector<Index>& list =
          std::max(diagonal[i], diagonal[j]) > kWeakDiagonal ? pairs.awaited : pairs.bound;
      if (diagonal[i] <= kWeakDiagonal) list[i] = j;
      if (diagonal[j] <= kWeakDiagonal) list[j] = i;
    }
  }
  return pairs;
}

}  // namespace supernodal
