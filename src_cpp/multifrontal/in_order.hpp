// LDL or LU of a small square without exchanges, for as long as the search would make none.
#pragma once

#include "dense/pivot_pair.hpp"
#include "multifrontal/pivot_search.hpp"

namespace supernodal {

// Eliminates the first `pivots` columns, which leaves L under the diagonal, D's diagonal on it and
// D U above it. With symmetry only the lower triangle is read, and D has `couplings`.
template <class T>
class InOrder {
 public:
  // `couplings` is null for LU.
  InOrder(View<T> a, Index pivots, const Pivoting& pivoting, bool hermitian, T* couplings)
      : a_(a),
        p_(pivots),
        threshold_(std::max(pivoting.threshold, kEpsilon<T>)),
        preferred_(std::max(pivoting.preferred, kEpsilon<T>)),
        takes_any_(pivoting.threshold < kEpsilon<T>),
        hermitian_(hermitian),
        couplings_(couplings) {}

  // False if a pivot would not do. The square is then spoilt.
  bool factor() {
    for (Index k = 0; k < p_;) {
      const Index taken = take_single(k) ? 1 : is_symmetric() && take_pair(k) ? 2 : 0;
      if (taken == 0) return false;
      for (const Index next = k + taken; k < next; ++k) update(k, next);
    }
    if (const Index below = a_.rows - p_; below > 0) {
      kernels<T>().subtract_product(
          below, below, p_, &a_(p_, 0), a_.stride, transposed(a_.columns_from(p_), false),
          {.data = &a_(p_, p_), .stride = a_.stride, .lower = is_symmetric()});
    }
    return true;
  }

  double growth() const { return growth_; }

 private:
  // A diagonal entry over this many times the coupling is a better pivot than the pair.
  static constexpr double kPairRatio = 2;

  bool is_symmetric() const { return couplings_ != nullptr; }

  // Infinite if any is not finite.
  double largest(Index k, Range rows) const {
    Real<T> size = 0;
    for (Index i = rows.begin; i < rows.end; ++i) {
      if (!is_finite(a_(i, k))) return std::numeric_limits<double>::infinity();
      size = std::max(size, magnitude(a_(i, k)));
    }
    return size;
  }

  void mirror(Index k, Index from) const {
    for (Index i = from; i < a_.rows; ++i) a_(k, i) = conjugate_if(hermitian_, a_(i, k));
  }

  // The rows that are not fully summed offer no other pivot, so only the threshold holds for them.
  bool take_single(Index k) {
    T* column = a_.column(k);
    if (hermitian_) column[k] = std::real(column[k]);
    const double size = magnitude(column[k]);
    const double rival = largest(k, {k + 1, p_});
    const double bound = is_symmetric() && rival > 0 ? preferred_ : threshold_;
    const double below = largest(k, {p_, a_.rows});
    if (!(is_finite(column[k]) && size > 0 && size >= preferred_ * rival && size >= bound * below))
      return false;
    const double down = std::max(rival, below);
    Real<T> along = 0;
    for (Index j = k + 1; !is_symmetric() && j < a_.rows; ++j)
      along = std::max(along, magnitude(a_(k, j)));
    growth_ = std::max(growth_, down / size * (is_symmetric() ? down : along));
    if (is_symmetric()) {
      mirror(k, k + 1);
      couplings_[k] = T{};
    }
    divide_by_pivot(a_.rows - k - 1, column + k + 1, column[k], column + k + 1);
    return true;
  }

  // With its neighbour, where the analysis puts a weak variable's partner.
  bool take_pair(Index k) {
    if (k + 1 == p_ || takes_any_) return false;
    T* first = a_.column(k);
    T* second = a_.column(k + 1);
    if (hermitian_) second[k + 1] = std::real(second[k + 1]);
    const double coupling = magnitude(first[k + 1]);
    if (!(coupling > 0 && coupling >= largest(k, {k + 2, p_}) &&
          kPairRatio * coupling >= std::max(magnitude(first[k]), magnitude(second[k + 1])))) {
      return false;
    }
    const PivotPair<T> pair(first[k], first[k + 1], second[k + 1], hermitian_);
    const Range rest{k + 2, a_.rows};
    const std::array sizes{largest(k, rest), largest(k + 1, rest)};
    if (!(preferred_ * pair.growth(sizes[0], sizes[1]) <= 1)) return false;
    growth_ = std::max(growth_, pair.update(sizes[0], sizes[1]));
    mirror(k, rest.begin);
    mirror(k + 1, rest.begin);
    for (Index i = rest.begin; i < rest.end; ++i)
      std::tie(first[i], second[i]) = pair.solve_right(first[i], second[i]);
    couplings_[k] = std::exchange(first[k + 1], T{});
    couplings_[k + 1] = T{};
    return true;
  }

  // Pivot k's share, to the fully summed rows and columns from `next` on.
  void update(Index k, Index next) const {
    const T* column = a_.column(k);
    for (Index j = next; j < (is_symmetric() ? p_ : a_.rows); ++j) {
      const T factor = a_(k, j);
      if (factor == T{}) continue;
      T* __restrict target = a_.column(j);
      const Index end = j < p_ ? a_.rows : p_;
      for (Index i = is_symmetric() ? j : next; i < end; ++i) target[i] -= times(column[i], factor);
    }
  }

  const View<T> a_;
  const Index p_;
  const double threshold_;
  const double preferred_;
  const bool takes_any_;  // so that a weak pivot is no reason for a pair
  const bool hermitian_;
  T* const couplings_;
  double growth_ = 0;
};

}  // namespace supernodal
