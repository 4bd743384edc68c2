// What LDL and LU add to supernodal Cholesky, when their pivots are taken in order: D, and the test
// of each pivot.
#pragma once

#include <optional>

#include "dense/operations.hpp"
#include "dense/pivot_pair.hpp"
#include "factor/engine.hpp"

namespace supernodal {

// A panel has a side for L and, for LU, one for U^T. The diagonal is side 0's.
template <class T>
using Sides = std::array<View<T>, 2>;

template <class T>
class FixedPivots {
 public:
  FixedPivots(Factors<T>& factors, std::span<const char> starts_pair, const Pivoting& pivoting)
      : factors_(factors),
        starts_pair_(starts_pair),
        pivoting_(pivoting),
        sides_(factors.sides()),
        hermitian_(factors.hermitian),
        sizes_(Offset{sides_} * factors.n()) {
    factors.couplings.assign(starts_pair.size(), T{});
  }

  // The W for which the update of a side by these rows of the other, from column `first` on, is
  // by W^H.
  View<T> multipliers(ConstView<T> rows, Index first, Buffer<T>& memory) const {
    const View<T> w(memory.at_least(rows.size()), rows.rows, rows.columns);
    const T* pivots = factors_.pivots.data() + first;
    for (Index k = 0; k < w.columns; ++k) {
      const T* __restrict from = rows.column(k);
      T* __restrict to = w.column(k);
      const T pivot = pivots[k];
      for (Index i = 0; k + kColumnsAhead < w.columns && i < w.rows; i += kLineEntries)
        __builtin_prefetch(&rows(i, k + kColumnsAhead));
      if (!starts_pair(first + k)) {
        for (Index i = 0; i < w.rows; ++i) to[i] = conjugate_if(!hermitian_, times(from[i], pivot));
        continue;
      }
      const T b = factors_.couplings[first + k++];
      for (Index i = 0; i < w.rows; ++i) {
        const T x = from[i];
        const T y = from[i + rows.stride];
        to[i] = conjugate_if(!hermitian_, times(x, pivot) + times(y, b));
        to[i + w.stride] = conjugate_if(!hermitian_, times(x, mirror(b)) + times(y, pivots[k]));
      }
    }
    return w;
  }

  // Factors the diagonal block of a panel. These return false if a pivot will not do.
  bool factor(const Sides<T>& square, Index first, Buffer<T>& memory) {
    const Index n = square[0].columns;
    if (n <= kLeaf) return factor_leaf(square, first);
    const Index half = n / 2 + (may_pair(first + n / 2 - 1) ? 1 : 0);
    const auto part = [&](Range rows, Range columns) {
      return Sides<T>{square[0].rows_in(rows).columns_in(columns),
                      square[1].rows_in(rows).columns_in(columns)};
    };
    const Sides<T> top = part({0, half}, {0, half});
    const Sides<T> below = part({half, n}, {0, half});
    const Sides<T> rest = part({half, n}, {half, n});
    if (!factor(top, first, memory) || !solve(top, below, first)) return false;
    for (int side = 0; side < sides_; ++side) {
      subtract_product<T>(below[side], multipliers(below[1 - side], first, memory), true,
                          rest[side], true);
    }
    return factor(rest, first + half, memory);
  }

  // Finishes rows under a factored diagonal block.
  bool solve(const Sides<T>& square, const Sides<T>& below, Index first) {
    for (int side = 0; side < sides_ && below[0].rows > 0; ++side) {
      const View<T> x = below[side];
      solve_right<T>(square[1 - side], hermitian_, x);
      for (Index k = 0; k < x.columns; ++k) {
        const Index j = first + k;
        if (!starts_pair(j)) {
          const T inverse = reciprocal(factors_.pivots[j]);
          if (!note(side, j, kernels<T>().scale(x.rows, &inverse, x.column(k)))) return false;
          continue;
        }
        for (const Index t : {0, 1}) note(0, j + t, kernels<T>().largest(x.rows, x.column(k + t)));
        divide_by_pair(j, x.rows, x.column(k), x.column(k + 1));
        ++k;
      }
    }
    return true;
  }

  // When these columns are factored: measures the growth, and returns the first that fails.
  std::optional<Index> judge(Range columns) {
    // Under this no sum of updates has overflowed, and so there is no NaN that went unmeasured.
    const double limit =
        std::min<double>(pivoting_.growth_limit, std::sqrt(std::numeric_limits<Real<T>>::max()));
    for (Index j = columns.begin; j < columns.end; ++j) {
      double update = 0;
      if (starts_pair(j)) {
        const PivotPair<T> pair = pair_at(j);
        const double bound =
            pair.growth(size(0, j), size(0, j + 1), PivotPair<T>::kReplayedDeterminant);
        if (!ldl::passes(bound, pivoting_.threshold)) return j;
        update = pair.update(size(0, j), size(0, j + 1));
        ++j;
      } else {
        update = size(0, j) / magnitude(factors_.pivots[j]) * size(sides_ - 1, j);
      }
      if (!(update <= limit)) return j;
      factors_.growth = std::max(factors_.growth, update);
    }
    return std::nullopt;
  }

 private:
  // Plain loops beat the kernels' set-up on a square of this order.
  static constexpr Index kLeaf = 6;
  // Each column of a source is a new stream, which the processor would be slow to notice.
  static constexpr Index kColumnsAhead = 4;
  static constexpr Index kLineEntries = 64 / sizeof(T);

  bool may_pair(Index j) const { return !starts_pair_.empty() && starts_pair_[j] != 0; }
  bool starts_pair(Index j) const { return may_pair(j) && factors_.couplings[j] != T{}; }
  // Unless the coupling is the larger, two single pivots bound L as well as the pair would.
  bool suits_pair(ConstView<T> a, Index k) const {
    return magnitude(a(k, k)) < magnitude(a(k + 1, k)) &&
           PivotPair<T>(a(k, k), a(k + 1, k), a(k + 1, k + 1), hermitian_)
                   .growth(0, 0, PivotPair<T>::kReplayedDeterminant) == 0;
  }
  T mirror(T x) const { return conjugate_if(hermitian_, x); }
  double size(int side, Index j) const { return sizes_[Offset{j} * sides_ + side]; }
  PivotPair<T> pair_at(Index j) const {
    return {factors_.pivots[j], factors_.couplings[j], factors_.pivots[j + 1], hermitian_};
  }

  // Of some of a column's entries before their division. Returns whether a single pivot allows it.
  bool note(int side, Index j, double largest) {
    std::atomic<double>& known = sizes_[Offset{j} * sides_ + side];
    for (double old = known.load(std::memory_order_relaxed);
         old < largest && !known.compare_exchange_weak(old, largest, std::memory_order_relaxed);) {
    }
    return side == 1 || largest * pivoting_.threshold <= magnitude(factors_.pivots[j]);
  }

  void divide_by_pair(Index j, Index m, T* first, T* second) const {
    const PivotPair<T> pair = pair_at(j);
    for (Index i = 0; i < m; ++i)
      std::tie(first[i], second[i]) = pair.solve_right(first[i], second[i]);
  }

  bool factor_leaf(const Sides<T>& a, Index first) {
    const Index n = a[0].columns;
    for (Index k = 0; k < n;) {
      const Index j = first + k;
      const Index width = may_pair(j) && suits_pair(a[0], k) ? 2 : 1;
      const Index next = k + width;
      // The pivots' rows, undivided.
      std::array<std::array<T, kLeaf>, 2> rows;
      for (Index t = 0; t < width; ++t) {
        const T pivot = a[0](k + t, k + t);
        factors_.pivots[j + t] = hermitian_ ? std::real(pivot) : pivot;
        for (int side = 0; side < sides_; ++side) {
          Real<T> largest = 0;
          for (Index i = next; i < n; ++i) {
            largest = std::max(largest, magnitude(a[side](i, k + t)));
            rows[side + t][i] = mirror(a[side](i, k + t));
          }
          if (!note(side, j + t, largest) && width == 1) return false;
          a[side](k + t, k + t) = T{1};
        }
      }
      if (width == 2) {
        factors_.couplings[j] = std::exchange(a[0](k + 1, k), T{});
        divide_by_pair(j, n - next, a[0].column(k) + next, a[0].column(k + 1) + next);
      } else {
        const T inverse = reciprocal(factors_.pivots[j]);
        if (!is_finite(times(inverse, factors_.pivots[j]))) return false;
        for (int side = 0; side < sides_; ++side) {
          for (Index i = next; i < n; ++i) a[side](i, k) = times(a[side](i, k), inverse);
        }
      }
      for (int side = 0; side < sides_; ++side) {
        for (Index t = 0; t < width; ++t) {
          for (Index c = next; c < n; ++c) {
            const T factor = rows[sides_ - 1 - side + t][c];
            for (Index i = c; i < n; ++i) a[side](i, c) -= times(a[side](i, k + t), factor);
          }
        }
      }
      k = next;
    }
    return true;
  }

  Factors<T>& factors_;
  const std::span<const char> starts_pair_;
  const Pivoting& pivoting_;
  const int sides_;
  const bool hermitian_;
  // For each column and side, the largest entry before its division. Tiles raise it at once.
  Vector<std::atomic<double>> sizes_;
};

}  // namespace supernodal
