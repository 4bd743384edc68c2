// LU of a front's fully summed part, with threshold partial pivoting.
#pragma once

#include "multifrontal/pivot_search.hpp"

namespace supernodal {

// Afterwards, for the eliminated columns, side 0 holds L and side 1 holds (D U)^T. The columns that
// are left have had their updates.
template <class T>
class PartialLu final : private PivotSearch<T> {
  using Base = PivotSearch<T>;
  using Base::a_, Base::applied_, Base::block_, Base::done_, Base::m_, Base::p_, Base::pivoting_,
      Base::team_, Base::u_, Base::v_, Base::w_;

 public:
  PartialLu(const PivotBlock<T>& block, const Pivoting& pivoting, Buffer<T>& work, Team& team)
      : Base(block, pivoting, false, work, team), ut_(block.side[1]) {}

  Index factor() {
    // Rows are exchanged within the square, so it is made whole in side 0.
    transpose_below_diagonal(team_, ut_, a_);
    Base::run();
    complete_rows(done_);
    if (block_.tested == p_ && pivoting_.allows_null()) set_nulls_aside();
    for (Index j = done_; j < p_; ++j) {
      for (Index i = j + 1; i < p_; ++i) ut_(i, j) = a_(j, i);
    }
    return done_;
  }

 private:
  View<T> multipliers() const override {
    return ut_.rows_in({0, p_}).columns_in({applied_, done_});
  }

  // The largest entry of pivot j's column of L.
  T& height(Index j) const { return w_.data[j]; }

  // Beyond the square, finishes the rows of U before `end`, and updates the others by them.
  void complete_rows(Index end) {
    const View<T> right = ut_.rows_from(p_);
    const Range rows{std::exchange(completed_, end), end};
    if (rows.empty() || right.rows == 0) return;
    if (!pivoting_.is_rook)
      solve_right(team_, a_.rows_in(rows).columns_in(rows), false, right.columns_in(rows));
    subtract_product(team_, right.columns_in(rows), a_.rows_in({done_, p_}).columns_in(rows), false,
                     right.columns_from(done_), false);
    for (Index j = rows.begin; j < rows.end; ++j)
      Base::note_growth(std::real(height(j)) *
                        kernels<T>().largest(block_.tested - p_, right.column(j)));
  }

  // Brings all of row r up to date in v, and tests its entry in column c against the others.
  bool passes_along_row(Index r, Index c) {
    complete_rows(applied_);
    for (Index j = done_; j < p_; ++j) v_[j] = a_(r, j);
    std::copy(ut_.column(r) + p_, ut_.column(r) + m_, v_ + p_);
    Base::subtract_row_multiple(ut_.rows_from(done_).columns_in({applied_, done_}), Base::recent(0),
                                r, v_ + done_);
    return magnitude(u_[r]) >= pivoting_.threshold * Base::largest(v_, block_.tested, c, c);
  }

  // A null column waits for the root, where the rows that are left are null too.
  bool try_pivot(Index c) override {
    std::copy(&a_(done_, c), a_.column(c) + m_, u_ + done_);
    Base::subtract_row_multiple(Base::recent(done_), multipliers(), c, u_ + done_);
    const double others = Base::largest(u_, block_.tested, c, c);
    if (Base::is_null(c, u_[c], others)) return false;
    Index r = c;
    if (!(magnitude(u_[c]) > pivoting_.preferred * others)) {
      const Index best = Base::best_row(u_, c);
      if (best != kNone && !(magnitude(u_[c]) > pivoting_.preferred * magnitude(u_[best]))) {
        r = magnitude(u_[best]) > magnitude(u_[c]) ? best : c;
      }
      if (!(magnitude(u_[r]) >= pivoting_.threshold * others)) r = best;
      if (r == kNone || u_[r] == T{} || !(magnitude(u_[r]) >= pivoting_.threshold * others))
        return false;
    }
    if (pivoting_.is_rook) {
      if (!passes_along_row(r, c)) {
        // The largest entry of a root passes both tests, so one is always found.
        const Index best = Base::best_row(u_, r);
        if (best == kNone || !(magnitude(u_[best]) > magnitude(u_[r]))) return false;
        r = best;
        if (!passes_along_row(r, c)) return false;
      }
      std::copy(v_ + p_, v_ + m_, ut_.column(r) + p_);
    }
    height(done_) = static_cast<Real<T>>(others / magnitude(u_[r]));
    // Row c follows its column, so that the other columns keep their diagonal entries.
    exchange_columns(done_, c);
    exchange_rows(done_, c);
    exchange_rows(done_, r == c ? done_ : r == done_ ? c : r);
    eliminate();
    return true;
  }

  void eliminate() {
    T* row = ut_.column(done_);
    for (Index j = done_ + 1; j < p_; ++j) row[j] = a_(done_, j);
    Base::subtract_row_multiple(multipliers().rows_from(done_ + 1), Base::recent(0), done_,
                                row + done_ + 1);
    Base::note_growth(std::real(height(done_)) *
                      kernels<T>().largest(p_ - done_ - 1, row + done_ + 1));
    Base::store_column(u_[done_]);
    ++done_;
  }

  void set_nulls_aside() {
    for (; done_ < p_; ++done_) {
      if (!is_finite(a_(done_, done_))) return;
      std::fill(&ut_(done_, done_), ut_.column(done_) + p_, T{});
      std::fill(u_ + done_, u_ + m_, T{});
      Base::store_column(T{});
    }
  }

  void exchange_columns(Index i, Index j) {
    if (i == j) return;
    std::swap_ranges(&a_(done_, i), a_.column(i) + m_, &a_(done_, j));
    Base::swap_rows(ut_.columns_in({0, done_}), i, j);
    std::swap(block_.variables[1][i], block_.variables[1][j]);
  }

  void exchange_rows(Index i, Index j) {
    if (i == j) return;
    Base::swap_rows(a_, i, j);
    std::swap_ranges(ut_.column(i) + p_, ut_.column(i) + m_, ut_.column(j) + p_);
    std::swap(u_[i], u_[j]);
    std::swap(block_.variables[0][i], block_.variables[0][j]);
  }

  const View<T> ut_;
  Index completed_ = 0;  // rows of U
};

}  // namespace supernodal
