// A 2x2 pivot of LDL.
#pragma once

#include "dense/scalar.hpp"

namespace supernodal {

// D = [a, b'; b, c], where b' is b or, if Hermitian, its conjugate. It is divided by |b| first, so
// that its scale makes the determinant neither overflow nor vanish.
template <class T>
class PivotPair {
 public:
  // Over |b|^2: the least for a new pivot, and for one that is used again on other values.
  static constexpr double kDeterminant = 0.5;
  static constexpr double kReplayedDeterminant = 0.25;

  PivotPair(T a, T b, T c, bool hermitian)
      : size_(std::abs(b)),
        a_(a / size_),
        b_(b / size_),
        c_(c / size_),
        above_(conjugate_if(hermitian, b_)),
        determinant_(a_ * c_ - b_ * above_),
        inverse_(reciprocal(determinant_) / size_) {}

  // A bound on the entries of L, given the largest other entry of each column. It is infinite if
  // the determinant has cancelled or is out of range, for then D^-1 would be inaccurate.
  double growth(double first, double second, double least_determinant = kDeterminant) const {
    if (!(std::abs(determinant_) >= least_determinant && std::isnormal(std::abs(inverse_))))
      return std::numeric_limits<double>::infinity();
    return std::max(std::abs(c_) * first + second, first + std::abs(a_) * second) *
           std::abs(inverse_);
  }

  // A bound on the entries of its update, from the same two.
  double update(double first, double second) const {
    return (std::abs(c_) * first * first + 2 * first * second + std::abs(a_) * second * second) *
           std::abs(inverse_);
  }

  // D^-1 (x, y)^T, and (x, y) D^-1.
  std::pair<T, T> solve(T x, T y) const { return apply(x, y, above_, b_); }
  std::pair<T, T> solve_right(T x, T y) const { return apply(x, y, b_, above_); }

 private:
  std::pair<T, T> apply(T x, T y, T first, T second) const {
    return {times(times(c_, x) - times(first, y), inverse_),
            times(times(a_, y) - times(second, x), inverse_)};
  }

  Real<T> size_;
  T a_, b_, c_, above_, determinant_, inverse_;
};

}  // namespace supernodal
