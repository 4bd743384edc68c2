#include "ordering/matching/matching.hpp"

#include <algorithm>

#include "ordering/common/pace.hpp"
#include "ordering/common/scramble.hpp"

namespace supernodal {
namespace {

constexpr Log kFar = std::numeric_limits<Log>::max();
// A failed search leaves this distance on all that it reached: no later path can end there.
constexpr Log kDeadEnd = std::numeric_limits<Log>::min();

// A guess that only spaces the checks for cancellation.
constexpr Offset kEdgesPerRow = 32;

// Searches go column by column, for the cache's sake, while they reach so many rows for each column
// passed, beside a few that reach all. Along a band each may flood all that the earlier ones made
// tight, in quadratic time. Scattered, most stay short.
constexpr Offset kRowsInTurn = 64;
constexpr Offset kWholeSearches = 2;

// Invariant: slack(i, j) = -(weight + row scale + column scale) >= 0, and is 0 where matched.
class Matcher {
 public:
  explicit Matcher(const Weights& weights)
      : weights_(weights),
        n_(weights.size()),
        row_of_(n_, kNone),
        column_of_(n_, kNone),
        row_scale_(n_, kFar),
        column_scale_(n_, 0),
        distance_(n_, kFar),
        reached_from_(n_) {}

  Matching run(Team& team) {
    start_scales();
    match_tight_edges();
    Matching result;
    Pace pace(team);
    Vector<Index> free = identity(n_);
    std::erase_if(free, [&](Index j) { return row_of_[j] != kNone; });
    Offset work = 0;
    bool is_scattered = false;
    for (auto j = free.begin(); j != free.end(); ++j) {
      if (!augment(*j) && result.unmatched == kNone) result.unmatched = *j;
      pace.spend(kEdgesPerRow * std::ssize(reached_));
      work += std::ssize(reached_);
      if (is_scattered || work <= kRowsInTurn * *j + kWholeSearches * n_) continue;
      std::ranges::sort(j + 1, free.end(), {}, scramble);
      is_scattered = true;
    }
    complete();
    result.row_of = std::move(row_of_);
    result.scales = {std::move(row_scale_), std::move(column_scale_)};
    return result;
  }

 private:
  Log slack(Edge edge, Index j) const {
    return -(edge.weight + row_scale_[edge.row] + column_scale_[j]);
  }

  void link(Index i, Index j) {
    row_of_[j] = i;
    column_of_[i] = j;
  }

  // Half of each column's largest entry, then all of each row's, then the rest of each column's.
  // Tight diagonal entries are matched first, so that a tie does not spoil a symmetric pattern.
  void start_scales() {
    for (Index j = 0; j < n_; ++j) {
      if (weights_[j].empty()) continue;
      column_scale_[j] = -std::ranges::max(weights_[j], {}, &Edge::weight).weight / 2;
      for (const Edge edge : weights_[j]) {
        row_scale_[edge.row] = std::min(row_scale_[edge.row], -edge.weight - column_scale_[j]);
      }
    }
    std::ranges::replace(row_scale_, kFar, 0);
    for (Index j = 0; j < n_; ++j) {
      Log least = kFar;
      Log diagonal = kFar;
      for (const Edge edge : weights_[j]) {
        least = std::min(least, slack(edge, j));
        diagonal = edge.row == j ? slack(edge, j) : diagonal;
      }
      if (least == kFar) continue;
      column_scale_[j] += least;
      if (diagonal == least) link(j, j);
    }
  }

  void match_tight_edges() {
    for (Index j = 0; j < n_; ++j) {
      for (const Edge edge : weights_[j]) {
        if (row_of_[j] != kNone) break;
        if (column_of_[edge.row] == kNone && slack(edge, j) == 0) link(edge.row, j);
      }
    }
  }

  void relax(Index j, Log base) {
    for (const Edge edge : weights_[j]) {
      const Log length = base + slack(edge, j);
      if (length >= shortest_ || length >= distance_[edge.row]) continue;
      if (distance_[edge.row] == kFar) reached_.push_back(edge.row);
      distance_[edge.row] = length;
      reached_from_[edge.row] = j;
      if (column_of_[edge.row] == kNone) {
        shortest_ = length;
        free_row_ = edge.row;
      } else if (length == base) {
        nearest_.push_back(edge.row);
      } else {
        farther_.emplace_back(length, edge.row);
      }
    }
  }

  // Dijkstra's search from a free column to the nearest free row. Rows at the current distance
  // bypass the heap and go breadth first.
  void search(Index start) {
    shortest_ = kFar;
    reached_.clear();
    nearest_.clear();
    farther_.clear();
    heap_.clear();
    relax(start, 0);
    Log reach = 0;
    for (std::size_t next = 0; reach < shortest_;) {
      if (next == nearest_.size() && !take_nearest()) return;
      const Index i = nearest_[next++];
      reach = distance_[i];
      if (reach < shortest_) relax(column_of_[i], reach);
    }
  }

  // Rows join the heap only when it is needed, by when many are known to be too far.
  bool take_nearest() {
    for (const auto& entry : farther_) {
      if (entry.first >= shortest_ || entry.first != distance_[entry.second]) continue;
      heap_.push_back(entry);
      std::ranges::push_heap(heap_, std::greater<>());
    }
    farther_.clear();
    while (!heap_.empty()) {
      std::ranges::pop_heap(heap_, std::greater<>());
      const auto [length, i] = heap_.back();
      heap_.pop_back();
      if (length != distance_[i]) continue;
      nearest_.push_back(i);
      return true;
    }
    return false;
  }

  bool augment(Index start) {
    search(start);
    if (shortest_ == kFar) {
      for (const Index i : reached_) distance_[i] = kDeadEnd;
      return false;
    }
    column_scale_[start] += shortest_;
    for (const Index i : reached_) {
      const Log gain = shortest_ - std::exchange(distance_[i], kFar);
      if (gain <= 0) continue;
      row_scale_[i] -= gain;
      column_scale_[column_of_[i]] += gain;
    }
    for (Index i = free_row_; i != kNone;) {
      const Index j = reached_from_[i];
      link(std::exchange(i, row_of_[j]), j);
    }
    return true;
  }

  void complete() {
    for (Index j = 0; j < n_; ++j) {
      if (row_of_[j] == kNone && column_of_[j] == kNone) link(j, j);
    }
    for (Index j = 0, i = 0; j < n_; ++j) {
      if (row_of_[j] != kNone) continue;
      while (column_of_[i] != kNone) ++i;
      link(i, j);
    }
  }

  const Weights& weights_;
  const Index n_;
  Vector<Index> row_of_;
  Vector<Index> column_of_;
  Vector<Log> row_scale_;
  Vector<Log> column_scale_;
  Vector<Log> distance_;
  Vector<Index> reached_from_;
  Vector<Index> reached_;
  Vector<Index> nearest_;
  Vector<std::pair<Log, Index>> farther_;
  Vector<std::pair<Log, Index>> heap_;
  Log shortest_ = kFar;
  Index free_row_ = kNone;
};

}  // namespace

Matching match(const Weights& weights, Team& team) { return Matcher(weights).run(team); }

void symmetrize(LogScales& scales) {
  for (Index i = 0; i < count_of(scales[0]); ++i) {
    scales[0][i] = scales[1][i] = (scales[0][i] + scales[1][i]) / 2;
  }
}

}  // namespace supernodal
