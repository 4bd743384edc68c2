// LDL of a front's fully summed columns, with threshold pivoting by 1x1 and 2x2 pivots.
#pragma once

#include "dense/pivot_pair.hpp"
#include "multifrontal/pivot_search.hpp"

namespace supernodal {

// Afterwards the eliminated columns hold L, and those that are left have had their updates.
template <class T>
class PartialLdl final : private PivotSearch<T> {
  using Base = PivotSearch<T>;
  using Base::a_, Base::applied_, Base::block_, Base::done_, Base::m_, Base::p_, Base::pivoting_,
      Base::u_, Base::v_, Base::w_;

 public:
  PartialLdl(const PivotBlock<T>& block, const Pivoting& pivoting, bool hermitian, Buffer<T>& work,
             Team& team)
      : Base(block, pivoting, true, work, team), hermitian_(hermitian) {}

  Index factor() { return Base::run(); }

 private:
  // W = conj(L D): the columns as they were before the division.
  View<T> multipliers() const override { return w_.columns_in({0, done_ - applied_}); }
  T mirror(T x) const { return conjugate_if(hermitian_, x); }

  void fetch(Index c, T* column) const {
    for (Index i = done_; i < c; ++i) column[i] = mirror(a_(c, i));
    std::copy(&a_(c, c), a_.column(c) + m_, column + c);
    Base::subtract_row_multiple(Base::recent(done_), multipliers(), c, column + done_);
    if (hermitian_) column[c] = std::real(column[c]);
  }

  bool try_pivot(Index c) override {
    fetch(c, u_);
    const double others = Base::largest(u_, block_.tested, c, c);
    if (Base::is_null(c, u_[c], others)) return take_null(c);
    const double alone = ldl::bound(u_[c], others);
    const Index r = ldl::passes(alone, pivoting_.preferred) ? kNone : Base::best_row(u_, c);
    if (r == kNone)
      return ldl::passes(alone, pivoting_.threshold) && take_single(c, alone * others);

    fetch(r, v_);
    v_[c] = mirror(u_[r]);
    const double rest = Base::largest(v_, block_.tested, c, r);
    const double beside = std::max<double>(rest, magnitude(v_[c]));
    if (Base::is_null(r, v_[r], beside)) return take_null(r);
    const double partner = ldl::bound(v_[r], beside);
    const PivotPair<T> pair(u_[c], u_[r], v_[r], hermitian_);
    const double own_rest = Base::largest(u_, block_.tested, c, r);
    const double both = pair.growth(own_rest, rest);
    const ldl::Choice choice = ldl::choose(alone, partner, both, pivoting_.threshold);
    if (choice == ldl::Choice::kAlone) return take_single(c, alone * others);
    if (choice == ldl::Choice::kPartner) {
      std::swap(u_, v_);
      return take_single(r, partner * beside);
    }
    if (choice == ldl::Choice::kNeither) return false;
    Base::note_growth(pair.update(own_rest, rest));
    return take_pair(c, r);
  }

  bool take_null(Index c) {
    std::fill(u_ + done_, u_ + m_, T{});
    return take_single(c, 0);
  }

  bool take_single(Index c, double update) {
    Base::note_growth(update);
    exchange(done_, c);
    remember(u_, done_);
    Base::store_column(u_[done_]);
    block_.couplings[done_++] = T{};
    return true;
  }

  bool take_pair(Index c, Index r) {
    const Index j = done_;
    exchange(j, c);
    exchange(j + 1, r == j ? c : r);
    remember(u_, j);
    remember(v_, j + 1);
    const PivotPair<T> pair(u_[j], u_[j + 1], v_[j + 1], hermitian_);
    T* first = a_.column(j);
    T* second = a_.column(j + 1);
    for (Index i = j + 2; i < m_; ++i)
      std::tie(first[i], second[i]) = pair.solve_right(u_[i], v_[i]);
    first[j] = second[j + 1] = T{1};
    first[j + 1] = block_.couplings[j + 1] = T{};
    block_.pivots[j] = u_[j];
    block_.pivots[j + 1] = v_[j + 1];
    block_.couplings[j] = u_[j + 1];
    done_ += 2;
    return true;
  }

  void remember(const T* column, Index j) {
    T* w = w_.column(j - applied_);
    for (Index i = done_; i < p_; ++i) w[i] = mirror(column[i]);
  }

  // Exchanges variables i <= j in the lower triangle.
  void exchange(Index i, Index j) {
    if (i == j) return;
    Base::swap_rows(a_.columns_in({0, i}), i, j);
    std::swap(a_(i, i), a_(j, j));
    for (Index k = i + 1; k < j; ++k) a_(k, i) = mirror(std::exchange(a_(j, k), mirror(a_(k, i))));
    a_(j, i) = mirror(a_(j, i));
    std::swap_ranges(a_.column(i) + j + 1, a_.column(i) + m_, a_.column(j) + j + 1);
    Base::swap_rows(multipliers(), i, j);
    std::swap(u_[i], u_[j]);
    std::swap(v_[i], v_[j]);
    std::swap(block_.variables[0][i], block_.variables[0][j]);
  }

  const bool hermitian_;
};

}  // namespace supernodal
