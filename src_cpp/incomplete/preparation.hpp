// The scaling of a level, and the matching that gives LU a diagonal.
#pragma once

#include "analysis/scaling.hpp"
#include "incomplete/level.hpp"
#include "runtime/errors.hpp"

namespace supernodal {

// To a unit diagonal. A zero there leaves its variable as it is.
template <class T>
Vector<Real<T>> diagonal_scale(const Input<T>& a, Team& team) {
  Vector<Real<T>> scale(a.n);
  for_ranges(team, a.n, a.entries(), [&](Range range) {
    for (Index j = range.begin; j < range.end; ++j) {
      const Real<T> size = magnitude(a.at(j, j));
      scale[j] = size > 0 ? 1 / std::sqrt(size) : 1;
    }
  });
  return scale;
}

template <class T>
class Preparation {
 public:
  Preparation(Level<T>& level, Team& team) : level_(level), a_(level.lines[0]), team_(team) {}

  // Returns a column that no matching covers, or kNone.
  Index run(bool may_move_rows, bool prefers_matching) {
    if (has_strong_diagonal(a_, a_.n)) {
      level_.scale[1] = level_.scale[0] = diagonal_scale(a_, team_);
      return kNone;
    }
    weights_ = weights_of(a_, a_.n, {});
    const LogScales units = remove_units();
    Matching matching = match(weights_, team_);
    LogScales scales =
        equilibrate(a_.n, [&](const LogScales& now) { return largest_entries(now); }, team_);
    const bool moves_rows = may_move_rows && (prefers_matching || !keeps_diagonal(scales));
    if (moves_rows && !std::ranges::is_sorted(matching.row_of))
      level_.row_of = std::move(matching.row_of);
    if (moves_rows && matching.unmatched == kNone && is_near(matching.scales, scales))
      scales = std::move(matching.scales);
    set_scales(units, scales);
    return matching.unmatched;
  }

 private:
  // A saddle point is better served by its own diagonal, whose zeros elimination fills, than by a
  // matching that spoils the symmetry of its pattern. That needs such shares of mirrored entries,
  // and of diagonal entries over this size.
  static constexpr double kMirroredShare = 0.9;
  static constexpr double kPivotShare = 0.4;
  static constexpr Log kLeastPivot = -4 * kLogOfTwo;
  // By which lines may differ in size, and a matching's scales from those of equilibration.
  static constexpr Log kWildness = 40 * kLogOfTwo;

  // Their product is all that matters, so both sides are given the same middle, to stay in range.
  void set_scales(const LogScales& units, LogScales& scales) {
    constexpr double kMost = std::numeric_limits<Real<T>>::max_exponent - 2;
    Log excess = 0;
    for (const int side : {0, 1}) {
      for (Index i = 0; i < a_.n; ++i) scales[side][i] += units[side][i];
      const auto [least, most] = std::ranges::minmax(scales[side]);
      excess += (1 - 2 * side) * (least + most) / 4;
    }
    for (const int side : {0, 1}) {
      level_.scale[side].resize(a_.n);
      for (Index i = 0; i < a_.n; ++i) {
        const auto log = static_cast<double>(scales[side][i] - (1 - 2 * side) * excess);
        level_.scale[side][i] =
            static_cast<Real<T>>(std::exp2(std::clamp(log / kLogOfTwo, -kMost, kMost)));
      }
    }
  }

  LogScales largest_entries(const LogScales& scales) const {
    LogScales largest{Vector<Log>(a_.n, kEmptyLine), Vector<Log>(a_.n, kEmptyLine)};
    for (Index j = 0; j < a_.n; ++j) {
      for (const auto [i, weight] : weights_[j]) {
        const Log size = weight + scales[0][i] + scales[1][j];
        largest[0][i] = std::max(largest[0][i], size);
        largest[1][j] = std::max(largest[1][j], size);
      }
    }
    return largest;
  }

  // Many scalings give each line a largest entry of 1, and the caller's units decide which is
  // found. So if those are wild, each line's geometric mean is first brought to 1 (Curtis and
  // Reid).
  LogScales remove_units() {
    constexpr int kPasses = 12;
    LogScales units{Vector<Log>(a_.n, 0), Vector<Log>(a_.n, 0)};
    const auto is_wild = [](Vector<Log> sizes) {
      std::erase(sizes, kEmptyLine);
      return !sizes.empty() && std::ranges::max(sizes) - std::ranges::min(sizes) > kWildness;
    };
    if (std::ranges::none_of(largest_entries(units), is_wild)) return units;
    for (int pass = 0; pass < 2 * kPasses; ++pass) {
      team_.checkpoint();
      const int side = pass % 2;
      Vector<std::pair<Log, Offset>> sums(a_.n);
      for (Index j = 0; j < a_.n; ++j) {
        for (const auto [i, weight] : weights_[j]) {
          auto& [sum, count] = sums[side == kRows ? i : j];
          sum += weight + units[1 - side][side == kRows ? j : i];
          ++count;
        }
      }
      for (Index k = 0; k < a_.n; ++k)
        units[side][k] = -sums[k].first / std::max<Offset>(sums[k].second, 1);
    }
    for (Index j = 0; j < a_.n; ++j) {
      for (Offset e = weights_.start[j]; e < weights_.start[j + 1]; ++e)
        weights_.items[e].weight +=
            static_cast<Index>(units[0][weights_.items[e].row] + units[1][j]);
    }
    return units;
  }

  bool keeps_diagonal(const LogScales& scales) const {
    Offset mirrored = 0;
    Offset pivots = 0;
    for (Index j = 0; j < a_.n; ++j) {
      const std::span<const Index> row = level_.lines[1].line(j);
      auto next = row.begin();
      for (const auto [i, weight] : weights_[j]) {
        while (next != row.end() && *next < i) ++next;
        mirrored += next != row.end() && *next == i ? 1 : 0;
        pivots += i == j && weight + scales[0][j] + scales[1][j] >= kLeastPivot ? 1 : 0;
      }
    }
    return static_cast<double>(mirrored) >=
               kMirroredShare * static_cast<double>(weights_.items.size()) &&
           static_cast<double>(pivots) >= kPivotShare * a_.n;
  }

  // Along a chain the duals of a matching can grow without bound, and would magnify what is
  // dropped.
  bool is_near(const LogScales& duals, const LogScales& plain) const {
    Log least = std::numeric_limits<Log>::max();
    Log most = std::numeric_limits<Log>::min();
    for (Index i = 0; i < a_.n; ++i) {
      least = std::min(least, duals[0][i] - plain[0][i]);
      most = std::max(most, duals[0][i] - plain[0][i]);
    }
    return most - least <= kWildness;
  }

  Level<T>& level_;
  const Input<T>& a_;
  Team& team_;
  Weights weights_;
};

}  // namespace supernodal
