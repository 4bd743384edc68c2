// Solves with A = S + E, where only the symmetric S was factored and E is the matrix's remainder:
// x = sum_k (-S^-1 E)^k S^-1 b, for as long as the next term's right-hand side is over rounding.
#pragma once

#include "solve/interleaved.hpp"
#include "solve/solve.hpp"

namespace supernodal {

template <class A>
class RemainderCorrection {
 public:
  static constexpr Offset kVectors = 3;  // that it holds for each right-hand side

  RemainderCorrection(const Matrix<A>& a, Operation operation, Vectors<const A> b, Vectors<A> x,
                      Team& team)
      : a_(a),
        operation_(operation),
        b_(b),
        x_(x),
        team_(team),
        k_(b.count),
        size_(Offset{a.n()} * k_),
        defect_(size_),
        terms_(size_) {}

  // On entry x = S^-1 b, and solve(b, x) does the same for other vectors. Returns the largest
  // componentwise backward error that the series left, or 0 if it converged.
  template <class Solve>
  double run(Solve solve) {
    Vectors<A> step = x_;
    Buffer<A> memory;
    Vector<double> errors(k_, std::numeric_limits<double>::infinity());
    double left = 0;
    for (int count = 0; find_defect(step, errors); ++count) {
      if (count == kMostSteps) return std::ranges::max(errors);
      const Vector<double> before = largest(step);
      step = {memory.at_least(size_), k_, k_, 1};
      solve(Vectors<const A>{defect_.data(), k_, k_, 1}, step);
      const Vector<double> after = largest(step);
      for (Index t = 0; t < k_; ++t) {
        if (!(after[t] <= before[t] / 2)) left = std::max(left, std::exchange(errors[t], 0));
        for (Index i = 0; errors[t] > 0 && i < a_.n(); ++i) x_(i, t) += step(i, t);
      }
    }
    return left;
  }

 private:
  // What any solve leaves, and more than the noise of assembly does.
  static constexpr double kNegligible = 4 * kEpsilon<A>;
  // Each step halves at the least. Along a chain of weak couplings it gains one link, and loses so
  // many digits that it soon underflows.
  static constexpr int kMostSteps = 64;

  // The sizes of what is summed in the real and in the imaginary part of a x.
  static A terms_of(A a, A x) {
    if constexpr (kIsComplex<A>) {
      return {std::abs(a.real() * x.real()) + std::abs(a.imag() * x.imag()),
              std::abs(a.real() * x.imag()) + std::abs(a.imag() * x.real())};
    } else {
      return std::abs(a * x);
    }
  }

  Vector<double> largest(Vectors<A> v) const {
    Vector<double> sizes(k_, 0.0);
    for (Index i = 0; i < a_.n(); ++i) {
      for (Index t = 0; t < k_; ++t) sizes[t] = std::max<double>(sizes[t], magnitude(v(i, t)));
    }
    return sizes;
  }

  // visit(sums(i, t), x(j, t)) for each right-hand side t.
  template <class Visit>
  static void for_row(Vectors<A> sums, Index i, Vectors<A> x, Index j, Visit visit) {
    A* __restrict to = &sums(i, 0);
    const A* __restrict from = &x(j, 0);
    with_count(x.column_step, [&](auto step) {
      for (Offset t = 0; t < x.count; ++t) visit(to[t], from[t * step]);
    });
  }

  // defect = -E step, for the columns whose error is not 0. Returns whether any is still not.
  bool find_defect(Vectors<A> step, Vector<double>& errors) {
    const Vectors<A> defect{defect_.data(), k_, k_, 1};
    const Vectors<A> terms{terms_.data(), k_, k_, 1};
    std::fill_n(defect.data, size_, A{});
    for (auto [i, j, value] : a_.remainder) {
      if (operation_ != Operation::kSolve) std::swap(i, j);
      value = conjugate_if(operation_ == Operation::kSolveAdjoint, value);
      for_row(defect, i, step, j, [value](A& sum, A x) { sum -= times(value, x); });
    }
    // In most rows the diagonal's share of |b| + |S| |x| settles it.
    const Numbering& numbering = *a_.pattern->numbering[kRows];
    Vector<char> is_open(a_.n(), 0);
    for (Index i = 0; i < a_.n(); ++i) {
      const Index place = numbering.position[i];
      for (Index t = 0; t < k_; ++t) {
        terms(i, t) = terms_of(A{1}, b_(i, t)) + terms_of(a_.diagonal[place], x_(i, t));
        if (errors[t] > 0 && matters(defect(i, t), terms(i, t))) is_open[place] = 1;
      }
    }
    close_by_arms(is_open, errors);
    const auto add = [&, order = numbering.order.data()](Index i, Index j, A value) {
      if (i == j) return;
      for_row(terms, order[i], x_, order[j], [value](A& sum, A x) { sum += terms_of(value, x); });
    };
    if (std::ranges::count(is_open, 1) > 0) a_.for_marked_lines(is_open, kRows, add, team_);
    return measure(errors);
  }

  // Most of the others are settled by their own arrowhead, which takes no search of the rest.
  // Only settled sums are kept, so counting their terms again changes no verdict.
  void close_by_arms(std::span<char> is_open, const Vector<double>& errors) {
    const Lists<Index>& others = a_.pattern->others;
    const Permutation& order = a_.pattern->numbering[kRows]->order;
    ArmReader<A> reader(a_);
    for (Index j = 0; j < a_.n(); ++j) {
      if (std::exchange(is_open[j], 0) == 0) continue;
      const ArmView<A> arms = reader.at(j);
      for (Index t = 0; t < k_ && is_open[j] == 0; ++t) {
        const Offset place = Offset{order[j]} * k_ + t;
        A sum = terms_[place];
        Offset e = others.start[j];
        for (; errors[t] > 0 && matters(defect_[place], sum) && e < others.start[j + 1]; ++e)
          sum += terms_of(arms(0, e), x_(order[others.items[e]], t));
        is_open[j] = errors[t] > 0 && matters(defect_[place], sum) ? 1 : 0;
        if (is_open[j] == 0) terms_[place] = sum;
      }
    }
  }

  static bool matters(A defect, A terms) { return ratio(defect, terms, kNegligible) > kNegligible; }

  // The larger part's |defect| / terms, or `least` if that is more. NaNs are passed over.
  static double ratio(A defect, A terms, double least) {
    constexpr double kLeastTerms = std::numeric_limits<Real<A>>::min() / kEpsilon<A>;
    const auto raise = [&](double size, double sum) {
      if (size > least * (sum + kLeastTerms)) least = std::max(least, size / (sum + size));
    };
    raise(std::abs(std::real(defect)), std::real(terms));
    if (kIsComplex<A>) raise(std::abs(std::imag(defect)), std::imag(terms));
    return least;
  }

  // Each column's largest ratio, or 0 where that is negligible or was 0 before.
  bool measure(Vector<double>& errors) const {
    Vector<double> found(k_, kNegligible);
    for (Offset e = 0; e < size_;) {
      for (Index t = 0; t < k_; ++t, ++e) found[t] = ratio(defect_[e], terms_[e], found[t]);
    }
    for (Index t = 0; t < k_; ++t)
      errors[t] = errors[t] > 0 && found[t] > kNegligible ? found[t] : 0;
    return std::ranges::max(errors) > 0;
  }

  const Matrix<A>& a_;
  const Operation operation_;
  const Vectors<const A> b_;
  const Vectors<A> x_;
  Team& team_;
  const Index k_;
  const Offset size_;
  const Buffer<A> defect_;
  const Buffer<A> terms_;
};

}  // namespace supernodal
