// What threshold pivoting in a front is the same for, in LDL and in LU.
#pragma once

#include <array>

#include "dense/tiles.hpp"
#include "factor/engine.hpp"

namespace supernodal {

// The fully summed columns of a front, and for LU its fully summed rows, transposed. Each side is
// m x p, of which the lower trapezoid counts; the diagonal is side 0's.
template <class T>
struct PivotBlock {
  std::array<View<T>, 2> side;
  std::array<Index*, 2> variables;  // of the p rows and columns, permuted along with them
  Index tested;                     // the rows that bear on stability: all but the kept ones
  T* pivots;                        // room for p
  T* couplings;
  double& growth;  // is raised to that of these pivots, among the tested rows and columns
};

// Thrown with the variable of a column that is exactly zero.
struct NullColumn : std::exception {
  explicit NullColumn(Index where) : variable(where) {}
  Index variable;
};

// A null pivot gives zeros.
template <class T>
void divide_by_pivot(Index m, const T* from, T pivot, T* to) {
  if (pivot == T{}) return void(std::fill_n(to, m, T{}));
  const T inverse = kIsComplex<T> ? reciprocal(pivot) : T{};
  for (Index i = 0; i < m; ++i) to[i] = quotient(from[i], pivot, inverse);
}

// Within a block of pivots the rest of the front is left as it was. A candidate is brought up to
// date in a vector of its own, by A(:, c) - L W(c, :)^T, so a rejected one has changed nothing.
// Then the block updates all other fully summed columns at once.
template <class T>
class PivotSearch {
 public:
  // Tries the columns in rotation until none will do, and returns how many were eliminated.
  Index run() {
    // A long block is for GEMM's sake. Our kernel is at speed sooner, and beats the vectors.
    const Index block =
        ceil_div(tuning().pivot_block, p_ < 2 * tuning().pivot_block ? kShortBlocks : 1);
    Index candidate = 0;
    for (Index rejected = 0; rejected < p_ - done_;) {
      if (candidate < done_ || candidate >= p_) candidate = done_;
      rejected = try_pivot(candidate++) ? 0 : rejected + 1;
      if (done_ - applied_ >= block || (rejected == p_ - done_ && done_ > applied_)) {
        subtract_product(team_, recent(done_), multipliers().rows_from(done_), false,
                         a_.rows_from(done_).columns_from(done_), is_symmetric_);
        applied_ = done_;
        // At a root there is no later chance, and the rounding has just changed.
        if (block_.tested == p_) rejected = 0;
      }
      if (rejected % block == block - 1) team_.checkpoint();
    }
    return done_;
  }

  PivotSearch(const PivotSearch&) = delete;
  PivotSearch& operator=(const PivotSearch&) = delete;

 protected:
  static constexpr Index kShortBlocks = 6;

  PivotSearch(const PivotBlock<T>& block, const Pivoting& pivoting, bool is_symmetric,
              Buffer<T>& work, Team& team)
      : block_(block),
        pivoting_(pivoting),
        team_(team),
        a_(block.side[0]),
        m_(a_.rows),
        p_(a_.columns),
        is_symmetric_(is_symmetric) {
    const Index depth = std::min(p_, tuning().pivot_block) + 1;
    T* memory = work.at_least(2 * Offset{m_} + (Offset{p_} + 1) * depth);
    u_ = memory;
    v_ = u_ + m_;
    row_ = v_ + m_;
    w_ = View<T>(row_ + depth, p_, depth);
  }
  ~PivotSearch() = default;

  virtual bool try_pivot(Index c) = 0;
  // W, for the pivots not yet applied: p rows.
  virtual View<T> multipliers() const = 0;

  // L's columns for those pivots, from a row down.
  View<T> recent(Index row) const { return a_.rows_from(row).columns_in({applied_, done_}); }

  // y -= A b(i, :)^T.
  void subtract_row_multiple(ConstView<T> a, ConstView<T> b, Index i, T* y) const {
    for (Index t = 0; t < a.columns; ++t) row_[t] = b(i, t);
    kernels<T>().subtract_columns(a.rows, a.columns, a.data, a.stride, row_, y);
  }

  // Over the rows that are left before `end`, without rows i and j.
  double largest(T* column, Index end, Index i, Index j) const {
    const T first = std::exchange(column[i], T{});
    const T second = std::exchange(column[j], T{});
    const double result = kernels<T>().largest(end - done_, column + done_);
    column[j] = second;
    column[i] = first;
    return result;
  }

  // The fully summed row, other than c, with the largest entry; kNone if all are zero.
  Index best_row(const T* column, Index c) const {
    Index best = kNone;
    Real<T> size = 0;
    for (Index i = done_; i < p_; ++i) {
      if (i == c || !(magnitude(column[i]) > size)) continue;
      size = magnitude(column[i]);
      best = i;
    }
    return best;
  }

  // Whether a column with these sizes is null; throws if it is, and that is an error.
  bool is_null(Index c, T diagonal, double off_diagonal) const {
    const double tolerance = std::max(pivoting_.null_tolerance, 0.0);
    if (!(off_diagonal <= tolerance && magnitude(diagonal) <= tolerance)) return false;
    if (!pivoting_.allows_null()) throw NullColumn(block_.variables[is_symmetric_ ? 0 : 1][c]);
    return true;
  }

  // Makes u, already in place, the next column of L.
  void store_column(T pivot) {
    T* column = a_.column(done_);
    divide_by_pivot(m_ - done_ - 1, u_ + done_ + 1, pivot, column + done_ + 1);
    column[done_] = T{1};
    block_.pivots[done_] = pivot;
  }

  void note_growth(double update) const { block_.growth = std::max(block_.growth, update); }

  static void swap_rows(View<T> a, Index i, Index j) {
    for (Index k = 0; k < a.columns; ++k) std::swap(a(i, k), a(j, k));
  }

  const PivotBlock<T>& block_;
  const Pivoting& pivoting_;
  Team& team_;
  const View<T> a_;
  const Index m_;
  const Index p_;
  const bool is_symmetric_;
  Index done_ = 0;
  Index applied_ = 0;
  T* u_;  // the candidate
  T* v_;  // its partner
  T* row_;
  View<T> w_;
};

}  // namespace supernodal
