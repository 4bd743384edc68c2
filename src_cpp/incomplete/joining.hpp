// Joins the levels into one pair of triangles, from the last level back: only then are the places
// and the scales of a level's remaining variables known.
#pragma once

#include "incomplete/level.hpp"
#include "incomplete/triangles.hpp"

namespace supernodal {

template <class T, class V>
class Joiner {
 public:
  Joiner(const std::vector<Level<T>>& levels, int sides, Team& team)
      : levels_(levels), team_(team) {
    factors_.sides = sides;
    for (const Level<T>& level : levels) {
      for (const EliminatedBlock<T>& block : level.eliminated)
        factors_.block_start.push_back(factors_.n() + count_of(block.pivots));
      factors_.level_start.push_back(factors_.blocks());
    }
  }

  // Nothing, if some value is out of range.
  std::optional<IncompleteFactors<T, V>> run() && {
    for (int side = 0; side < factors_.sides; ++side) {
      factors_.parts[side].resize(factors_.blocks());
      factors_.order[side].resize(factors_.n());
      factors_.scale[side].resize(factors_.n());
      Vector<Final> later;
      for (Index l = count_of(levels_) - 1; l >= 0; --l) later = join_level(side, l, later);
    }
    return is_finite_ ? std::optional(std::move(factors_)) : std::nullopt;
  }

 private:
  // Of a row or column: its place, and what takes it from its level's units to the factor's.
  struct Final {
    Index place;
    T scale;
  };

  // The two sides' shares multiply to the inverse of the pivot.
  T share_of(int side, T pivot) const {
    const Real<T> root = std::sqrt(std::abs(pivot));
    return side == 0 && factors_.sides == 2 ? root / pivot : T{1 / root};
  }

  Vector<Final> join_level(int side, Index l, const Vector<Final>& later) {
    const Level<T>& level = levels_[l];
    Vector<Final> finals(l > 0 ? level.scale[side].size() : 0);
    const auto settle = [&](Index v, Final final) {
      const Index i = level.index_of(side, v);
      final.scale *= level.scale[side][i];
      if (l > 0) {
        finals[i] = final;
        return;
      }
      factors_.order[side][final.place] = i;
      factors_.scale[side][final.place] = final.scale;
      if (!is_finite(final.scale) || final.scale == T{}) is_finite_ = false;
    };
    team_.parallel_for(count_of(level.eliminated), [&](Index k) {
      const EliminatedBlock<T>& block = level.eliminated[k];
      const Strip<T>& strip = block.strips[side][kKept];
      const Index b = factors_.level_start[l] + k;
      const Index first = factors_.block_start[b];
      Vector<T> shares(block.pivots.size());
      for (Index j = 0; j < count_of(shares); ++j) {
        shares[j] = share_of(side, block.pivots[j]);
        settle(block.variables[j], {first + j, shares[j]});
      }
      const auto for_column = [&](Index place, auto put) {
        const Index j = place - first;
        const T inverse = Real<T>{1} / shares[j];
        const auto [live, end] = strip.columns[j];
        for (Offset e = strip.begin(j); e < end; ++e) {
          const Index i = strip.indices[e];
          const Final row = e < live ? Final{first + i, shares[i]} : later[i];
          put(row.place, times(strip.values[e], times(row.scale, inverse)));
        }
      };
      if (!factors_.set_part(side, b, std::ssize(strip.indices), for_column)) is_finite_ = false;
    });
    for (Index k = 0; k < count_of(level.left); ++k) settle(level.left[k], later[k]);
    return finals;
  }

  const std::vector<Level<T>>& levels_;
  Team& team_;
  IncompleteFactors<T, V> factors_;
  std::atomic<bool> is_finite_ = true;
};

}  // namespace supernodal
