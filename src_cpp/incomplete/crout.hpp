// The incomplete elimination of one block, in Crout's order: step k makes column k of L and row k
// of U from the earlier ones. Variables are numbered from the block's start, and the outer ones
// follow.
#pragma once

#include <optional>

#include "incomplete/accumulator.hpp"
#include "runtime/errors.hpp"

namespace supernodal {

template <class T>
class Crout {
  using R = Real<T>;

 public:
  // `diagonal` is the scaled one, by position.
  Crout(const Level<T>& level, const Vector<T>& diagonal, const IncompleteRequest& request,
        Team& team)
      : level_(level),
        first_diagonal_(diagonal),
        request_(request),
        team_(team),
        sides_(level.sides),
        tiers_(request.carry_tolerance < request.drop_tolerance ? 2 : 1),
        changes_diagonal_(request.relaxation != 0 || request.compensation != 0),
        null_pivot_(level.null_pivot) {}

  // Each unit of a variable's claim earns `rate` entries of the factor. Returns the variable at
  // which Cholesky broke down, or kNone. It also gives up once is_vain() says so.
  template <class IsVain>
  Index run(Range block, double rate, EliminatedBlock<T>& out, IsVain is_vain) {
    constexpr Offset kWorkPerCheck = 1 << 15;
    begin(block, rate, out);
    for (Index k = 0, reported = 0; k < inner_; ++k) {
      if (const Index failed = step(k); failed != kNone) return variable_at(failed);
      if (work_ < kWorkPerCheck) continue;
      work_ = 0;
      team_.advance(count_of(out.pivots) - std::exchange(reported, count_of(out.pivots)));
      team_.checkpoint();
      if (is_vain()) return kNone;
    }
    const auto note_change = [&](Index i) {
      const T change = diagonal_[i] - first_diagonal_[position_of(i)];
      if (change != T{}) out.changes.emplace_back(i, change);
    };
    std::ranges::for_each(out.deferred, note_change);
    for (Index i = inner_; i < count_of(diagonal_); ++i) note_change(i);
    return kNone;
  }

 private:
  // Steps that take about as long as a cache miss.
  static constexpr Index kAhead = 3;

  // Each column waits in the list of the row of its next entry (Jones and Plassmann).
  struct Waiting {
    struct Cursor {
      std::uint32_t next;
      Index link;
    };
    Vector<Index> head;
    Vector<Cursor> cursors;
    Vector<std::pair<Index, T>> row;  // the columns that have the current row, and their entries
  };

  Index position_of(Index i) const {
    return i < inner_ ? first_ + i : i - inner_ + level_.blocks.inner();
  }
  Index variable_at(Index i) const { return level_.blocks.order[position_of(i)]; }
  template <class Visit>
  void for_strips(Visit visit) {
    for (int side = 0; side < sides_; ++side) {
      for (int tier = 0; tier < tiers_; ++tier)
        visit(out_->strips[side][tier], waiting_[side][tier]);
    }
  }

  void begin(Range block, double rate, EliminatedBlock<T>& out) {
    out_ = &out;
    has_faded_ = false;
    first_ = block.begin;
    inner_ = block.size();
    const Index size = inner_ + level_.n() - level_.blocks.inner();
    const auto gather = [&]<class Item>(const Vector<Item>& all, Vector<Item>& own) {
      own.assign(all.begin() + block.begin, all.begin() + block.end);
      own.insert(own.end(), all.begin() + level_.blocks.inner(), all.end());
    };
    gather(first_diagonal_, diagonal_);
    if (request_.relaxation != 0) gather(level_.ones, ones_);
    is_live_.assign(size, 1);
    double claims = 0;
    for (Index k = 0; k < inner_; ++k) claims += level_.claim(variable_at(k));
    rate_ = rate / sides_;
    total_ = static_cast<Offset>(std::min({rate_ * claims, static_cast<double>(inner_) * size,
                                           static_cast<double>(Strip<T>::kMostEntries)}));
    earned_ = request_.advance * rate_ * claims;
    rate_ *= 1 - request_.advance;
    for_strips([&](Strip<T>& strip, Waiting& waiting) {
      strip.columns.reserve(inner_);
      // Pages cost nothing until they are touched.
      strip.indices.reserve(total_);
      strip.values.reserve(total_);
      waiting.head.assign(inner_, kNone);
      waiting.cursors.resize(inner_);
    });
    for (int side = 0; side < sides_; ++side) {
      sums_[side].allow(size);
      if (sides_ == 2) inverse_sums_[side].assign(size, T{});
    }
    out.variables.reserve(inner_);
    out.pivots.reserve(inner_);
  }

  Index step(Index k) {
    if (k + 2 * kAhead < inner_) {
      level_.prefetch_start(variable_at(k + 2 * kAhead));
      level_.prefetch_lines(variable_at(k + kAhead));
    }
    for_strips([&](Strip<T>& strip, Waiting& waiting) { take_row(k, strip, waiting); });
    is_live_[k] = 0;
    if (!(sides_ == 1 ? gather_definite(k) : gather_general(k))) return defer(k);
    if (sides_ == 1 && std::real(diagonal_[k]) < -std::sqrt(kEpsilon<T>)) return k;
    earned_ += rate_ * level_.claim(variable_at(k));
    std::array<std::array<Offset, 2>, 2> counts{};
    for (int side = 0; side < sides_; ++side) counts[side] = choose(side, k);
    T& pivot = diagonal_[k];
    if (sides_ == 1 && !settle_definite(pivot)) return k;
    if (pivot == T{}) replace(pivot, 1);
    for (int side = 0; side < sides_; ++side) store(side, k, counts[side]);
    out_->variables.push_back(variable_at(k));
    out_->pivots.push_back(pivot);
    update_diagonal(pivot);
    return kNone;
  }

  // A null pivot that stands out is that of a null vector, and any value will do for it. Pivots
  // that fade into rounding call for a shift, and so count as a breakdown until there is one.
  bool settle_definite(T& pivot) {
    const double size = std::real(pivot);
    if (size > null_pivot_) {
      has_faded_ |= size < std::sqrt(kEpsilon<T>) && request_.shift == 0;
      return true;
    }
    if (has_faded_ || !(size > -std::sqrt(kEpsilon<T>))) return false;
    replace(pivot, 1);
    return true;
  }

  void replace(T& pivot, R size) {
    pivot = pivot == T{} || sides_ == 1 ? T{size} : pivot / std::abs(pivot) * size;
    ++out_->counts.replaced;
  }

  // Deferred rows stay at the front of a column's live part, so the entry changes places with the
  // first of them.
  void take_row(Index k, Strip<T>& strip, Waiting& waiting) {
    waiting.row.clear();
    for (Index j = waiting.head[k]; j != kNone;) {
      const std::uint32_t own = waiting.cursors[j].next++;
      const std::uint32_t live = strip.columns[j].live++;
      waiting.row.emplace_back(j, strip.values[own]);
      if (own != live) {
        std::swap(strip.indices[own], strip.indices[live]);
        std::swap(strip.values[own], strip.values[live]);
      }
      wait(std::exchange(j, waiting.cursors[j].link), strip, waiting);
    }
  }

  void wait(Index j, const Strip<T>& strip, Waiting& waiting) const {
    auto& [next, link] = waiting.cursors[j];
    if (next < strip.columns[j].end && strip.indices[next] < inner_)
      link = std::exchange(waiting.head[strip.indices[next]], j);
  }

  Index defer(Index k) {
    for_strips([&](Strip<T>& strip, Waiting& waiting) {
      for (const auto& entry : waiting.row) --strip.columns[entry.first].live;
    });
    is_live_[k] = 1;
    out_->deferred.push_back(k);
    ++out_->counts.deferred;
    ++work_;
    return kNone;
  }

  // The product of two carried entries is left out. For Cholesky, that adds a semidefinite matrix.
  void sum_line(int side, Index k) {
    Accumulator<T>& sum = sums_[side];
    const Index outer = level_.blocks.inner();
    level_.for_line(side, variable_at(k), [&](Index position, T value) {
      const Index i = position < outer ? position - first_ : position - outer + inner_;
      if (is_live_[i] != 0) sum.add(i, value);
    });
    const std::array<Strip<T>, 2>& strips = out_->strips[side];
    for (int tier = 0; tier < tiers_; ++tier) {
      const auto& row = waiting_[sides_ - 1 - side][tier].row;
      for (const auto& [j, value] : row) {
        const T multiplier = times(conjugate_if(sides_ == 1, value), out_->pivots[j]);
        sum.subtract(strips[kKept], j, multiplier);
        if (tier == kKept && tiers_ == 2) sum.subtract(strips[kCarried], j, multiplier);
      }
      work_ += std::ssize(row);
    }
    work_ += 1 + sum.count();
  }

  // Entries under the carry tolerance are dropped at once; size(i, value) is squared.
  template <class Size>
  void harvest(int side, Size size) {
    const auto least = static_cast<float>(request_.carry_tolerance * request_.carry_tolerance);
    Candidate<T>* const begin = candidates_[side].at_least(2 * sums_[side].count());
    Candidate<T>* large = begin;
    Candidate<T>* small = begin + candidates_[side].size();
    sums_[side].harvest([&](Index i, T value) {
      const auto measured = static_cast<float>(size(i, value));
      const bool is_small = measured < least;
      for (Candidate<T>* place : {large, small - 1}) {
        place->index = i;
        place->size = measured;
        place->value = value;
      }
      large += is_small ? 0 : 1;
      small -= is_small ? 1 : 0;
    });
    large_[side] = {begin, large};
    small_[side] = {small, begin + candidates_[side].size()};
  }

  // An entry is measured against the two diagonal entries, as they are now.
  bool gather_definite(Index k) {
    sum_line(0, k);
    const auto floor = static_cast<R>(null_pivot_);
    const R own = std::max(std::real(diagonal_[k]), floor);
    harvest(0, [&](Index i, T value) {
      return std::norm(value) / (own * std::max(std::real(diagonal_[i]), floor));
    });
    return true;
  }

  // An entry of L is measured by what it would add to the inverse of L. The size of row k of that
  // is estimated by solving for a vector of signs that are chosen to make it grow.
  bool gather_general(Index k) {
    const auto threshold = static_cast<R>(request_.threshold);
    const bool may_defer = !level_.replaces_pivots;
    std::array<R, 2> growth{};
    for (const int side : {0, 1}) growth[side] = 1 + magnitude(inverse_sums_[side][k]);
    const R pivot = magnitude(diagonal_[k]);
    if (may_defer && (!(pivot > threshold * kLeastLine) ||
                      std::max(growth[0], growth[1]) > level_.inverse_limit))
      return false;
    R largest = 0;
    for (const int side : {0, 1}) {
      sum_line(side, k);
      const R weight = std::min(growth[side], kMostWeight) / std::max(pivot, kLeastPivot);
      harvest(side, [&](Index, T value) {
        largest = std::max(largest, magnitude(value));
        return std::norm(value * weight);
      });
    }
    if (pivot >= threshold * largest && (may_defer || pivot > null_pivot_)) return true;
    if (!may_defer) replace(diagonal_[k], largest > null_pivot_ ? largest : 1);
    return !may_defer;
  }

  // Sorts the large candidates into kept, carried and dropped. Returns the first two counts.
  std::array<Offset, 2> choose(int side, Index k) {
    const std::span<Candidate<T>> large = large_[side];
    const auto room = [&](int tier) {
      const auto allowed = static_cast<Offset>(std::min(earned_, static_cast<double>(total_)));
      return allowed - std::ssize(out_->strips[side][tier].indices);
    };
    Offset wanted = std::ssize(large);
    if (tiers_ == 2) {
      const auto least = static_cast<float>(request_.drop_tolerance * request_.drop_tolerance);
      wanted = std::partition(large.begin(), large.end(),
                              [&](const Candidate<T>& c) { return c.size >= least; }) -
               large.begin();
    }
    const Offset kept = std::min(wanted, room(kKept));
    select_largest(large.first(wanted), kept);
    const Offset carried = tiers_ == 2 ? std::min(std::ssize(large) - kept, room(kCarried)) : 0;
    select_largest(large.subspan(kept), carried);
    out_->counts.cut += wanted - kept;
    out_->counts.dropped += std::ssize(large) - kept + std::ssize(small_[side]);
    if (changes_diagonal_) {
      make_up_for(large.subspan(kept + carried), k);
      make_up_for(small_[side], k);
    }
    return {kept, carried};
  }

  void make_up_for(std::span<const Candidate<T>> dropped, Index k) {
    const bool relaxes = request_.relaxation != 0;
    R own = 0;
    for (const auto& [i, size, value] : dropped) {
      const R ratio = relaxes ? ones_[k] / ones_[i] : 1;
      diagonal_[i] += diagonal_change(request_, value, ratio);
      own += diagonal_change(request_, value, 1 / ratio);
    }
    diagonal_[k] += own;
  }

  void store(int side, Index k, std::array<Offset, 2> counts) {
    const T inverse = R{1} / diagonal_[k];
    const Index j = count_of(out_->pivots);
    for (int tier = 0; tier < tiers_; ++tier) {
      const std::span chosen = large_[side].subspan(tier * counts[kKept], counts[tier]);
      std::ranges::sort(chosen, {}, &Candidate<T>::index);
      Strip<T>& strip = out_->strips[side][tier];
      const auto begin = static_cast<std::uint32_t>(strip.indices.size());
      std::uint32_t next = begin;
      for (const Candidate<T>& c : chosen) {
        strip.indices.push_back(c.index);
        strip.values.push_back(times(c.value, inverse));
        next += c.index < k ? 1 : 0;
      }
      strip.columns.push_back({begin, static_cast<std::uint32_t>(strip.indices.size())});
      waiting_[side][tier].cursors[j].next = next;
      wait(j, strip, waiting_[side][tier]);
    }
    if (sides_ == 1) return;
    const T sum = inverse_sums_[side][k];
    const T solved = sum == T{} ? T{1} : -sum - sum / magnitude(sum);
    const Strip<T>& kept = out_->strips[side][kKept];
    for (Offset e = kept.begin(j); e < kept.columns[j].end; ++e)
      inverse_sums_[side][kept.indices[e]] += times(kept.values[e], solved);
  }

  // a_ii -= l_ik d_k u_ki, for the newest column and row.
  void update_diagonal(T pivot) {
    const auto product = [&](const Strip<T>& l, const Strip<T>& u) {
      const Offset end = l.columns.back().end;
      const Offset u_end = u.columns.back().end;
      for (Offset e = l.columns.back().live, f = u.columns.back().live; e < end && f < u_end;) {
        const Index i = l.indices[e];
        const Index other = u.indices[f];
        if (i == other) diagonal_[i] -= times(times(l.values[e], pivot), u.values[f]);
        e += i <= other ? 1 : 0;
        f += i >= other ? 1 : 0;
      }
    };
    const auto& [l, u] = out_->strips;
    if (sides_ == 1) {
      for (Offset e = l[kKept].columns.back().live; e < l[kKept].columns.back().end; ++e)
        diagonal_[l[kKept].indices[e]] -= std::norm(l[kKept].values[e]) * std::real(pivot);
      return;
    }
    product(l[kKept], u[kKept]);
    if (tiers_ == 1) return;
    product(l[kKept], u[kCarried]);
    product(l[kCarried], u[kKept]);
  }

  // Scaling gives each line an entry of about 1. Beside that, a pivot of under the threshold times
  // this is deferred before its lines are summed.
  static constexpr R kLeastLine = 0.125;
  // These two keep the sizes of entries within the range of a float.
  static constexpr R kMostWeight = 1000;
  static constexpr R kLeastPivot = 0x1p-40;

  const Level<T>& level_;
  const Vector<T>& first_diagonal_;
  const IncompleteRequest& request_;
  Team& team_;
  const int sides_;
  const int tiers_;
  const bool changes_diagonal_;
  const double null_pivot_;

  EliminatedBlock<T>* out_ = nullptr;
  Index first_ = 0;
  Index inner_ = 0;
  double rate_ = 0;  // these three are for each strip
  double earned_ = 0;
  Offset total_ = 0;
  Offset work_ = 0;
  bool has_faded_ = false;
  Vector<T> diagonal_;  // with all the updates so far
  Vector<R> ones_;
  Vector<char> is_live_;
  std::array<Vector<T>, 2> inverse_sums_;
  std::array<std::array<Waiting, 2>, 2> waiting_;
  std::array<Accumulator<T>, 2> sums_;
  std::array<Buffer<Candidate<T>>, 2> candidates_;
  std::array<std::span<Candidate<T>>, 2> large_;
  std::array<std::span<Candidate<T>>, 2> small_;
};

}  // namespace supernodal
