// A matching has many duals. Where only the rows have odd units, the search ends at one that scales
// the columns vastly too, and so magnifies the rounding of x.
#include <algorithm>

#include "ordering/common/pace.hpp"
#include "ordering/matching/matching.hpp"

namespace supernodal {
namespace {

// A scaling that spans no more costs few digits. Columns that need more have units of their own,
// and are no better for being made flatter.
constexpr Log kFlat = 20 * kLogOfTwo;

bool is_flat(const Vector<Log>& logs) {
  return logs.empty() || std::ranges::max(logs) - std::ranges::min(logs) <= kFlat;
}

}  // namespace

// Each column's scale starts at 0, and rises until no entry outweighs the matched one in its row.
// It can rise only kFlat times, which bounds the work.
void flatten_columns(const Weights& weights, Matching& matching, Team& team) {
  auto& [rows, columns] = matching.scales;
  if (matching.unmatched != kNone || is_flat(rows) || is_flat(columns)) return;
  const Permutation column_of = inverse(matching.row_of);
  Vector<Log> flattest(weights.size(), 0);
  Vector<Index> waiting = identity(weights.size());
  Vector<char> is_waiting(weights.size(), 1);
  for (Pace pace(team); !waiting.empty();) {
    for (const Index j : std::exchange(waiting, {})) {
      is_waiting[j] = 0;
      pace.spend(std::ssize(weights[j]));
      for (const Edge edge : weights[j]) {
        const Index k = column_of[edge.row];
        const Log least = flattest[j] + edge.weight + rows[edge.row] + columns[k];
        if (least <= flattest[k]) continue;
        if (least > kFlat) return;
        flattest[k] = least;
        if (std::exchange(is_waiting[k], 1) == 0) waiting.push_back(k);
      }
    }
  }
  for (Index j = 0; j < weights.size(); ++j) rows[matching.row_of[j]] += columns[j] - flattest[j];
  columns = std::move(flattest);
  // The sides share what is common to all the rows, so that both stay far from overflow.
  const auto [least, most] = std::ranges::minmax(rows);
  const Log shift = (std::max<Log>(most, 0) + std::min<Log>(least, 0)) / 2;
  for (Log& row : rows) row -= shift;
  for (Log& column : columns) column += shift;
}

}  // namespace supernodal
