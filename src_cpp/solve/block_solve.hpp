// One block of right-hand sides, from the caller's arrays and back: its sweeps and its refinement.
#pragma once

#include "solve/decay.hpp"
#include "solve/residual.hpp"
#include "solve/solve.hpp"
#include "solve/stability.hpp"
#include "solve/sweeps.hpp"

namespace supernodal {

// A few times what rounding leaves in the residual of an exact solution.
inline constexpr double kTargetInUlps = 16;
// A step that does not halve the error ends the refinement, so this many take it below rounding.
inline constexpr int kMostSteps = 54;
// A norm hides the error in a variable that is small only by its units. So refinement also goes on
// while the componentwise error is over eps to this power, which sound solves are well within.
inline constexpr double kComponentwisePower = 0.75;

// A stable factor's error is small against the largest variable. That is enough if the least is
// over this share of it, divided by the order: a few solutions in a thousand are not, by chance.
// But however large the order, the least must keep half its digits.
inline constexpr double kLevelShare = 1e-3;

// Gathering the columns that still need work pays when they are at most this share of a block.
inline constexpr Index kFewDivisor = 4;

// kUnlessStable gives the same x as the one of the last two that the proof of stability would
// choose. It starts with the residual, and asks for the proof only if that calls for a step.
enum class Check : std::uint8_t { kNever, kUnlessStable, kIfGraded, kAlways };

template <class A, class F>
bool has_long_line(const Factorization<A, F>& factors) {
  return !factors.matrix->pattern->long_lines().empty();
}

template <class A, class F>
Check check_by_proof(const Factorization<A, F>& factors, Operation operation, Team& team) {
  if constexpr (std::is_same_v<A, F>) {
    if (is_stable(factors, operation == Operation::kSolve ? kRows : kColumns, team))
      return Check::kIfGraded;
  }
  return Check::kAlways;
}

template <class A, class F>
class BlockSolve {
 public:
  BlockSolve(const Factorization<A, F>& factors, Operation operation, Check check, Team& team)
      : factors_(factors),
        operation_(operation),
        check_(check),
        team_(team),
        sweeps_(factors_, factors.stream_buffers(), team),
        n_(factors_.n()),
        in_(operation == Operation::kBackward ? kColumns : side_of_b(factors, operation)),
        out_(operation == Operation::kForward || operation == Operation::kForwardTransposed
                 ? kRows
                 : 1 - side_of_b(factors, operation)),
        conjugate_(conjugates(factors, operation)),
        residual_(factors, in_, team) {}

  double run(Vectors<const A> b, Vectors<A> x, const F* forwarded) {
    k_ = b.count;
    size_.assign(k_, 1.0);
    open_.clear();
    F* work = nullptr;
    // Of each column's correction: 1, 0 once it is done, -1 to undo.
    Vector<double> weight;
    if constexpr (std::is_same_v<A, F>) {
      work = can_sweep_in(x) ? x.data : own_work();
      move<true>(b.data, work, b, in_pivot_order(in_), input_scaling());
      sweep(work, forwarded);
      if (check_ == Check::kIfGraded) weight = graded(work);
      if (check_ == Check::kNever || (!weight.empty() && std::ranges::max(weight) == 0)) {
        const Scaling scale = output_scaling();
        if (work != x.data || scale.factors != nullptr || (kIsComplex<A> && conjugate_))
          move<false>(work, x.data, x, in_pivot_order(out_), scale);
        return 0;
      }
    } else {
      move<true>(b.data, residual_.values(k_), b, in_matrix_order(in_), {});
      work = correct();
    }
    if (weight.empty()) weight.assign(k_, 1.0);
    start_solution(work, weight);
    const double error = check_ == Check::kNever ? 0 : improve(b, x, work, weight);
    deliver(x);
    return error;
  }

 private:
  // If the real part of x happens to be exact in single precision, the residual is tiny at once,
  // while a complex step's imaginary part has only single accuracy.
  static constexpr bool kWatchesImaginary = kIsComplex<A> && !std::is_same_v<A, F>;

  struct Scaling {
    const double* factors = nullptr;
    bool invert = false;

    double operator()(Index i) const {
      return factors == nullptr ? 1 : invert ? 1 / factors[i] : factors[i];
    }
  };

  // See Moves.
  struct Places {
    const Index* position;
    const Index* moved;
  };

  // Of the caller's variables, and of B's.
  Places in_matrix_order(int side) const {
    return {factors_.pattern->numbering[side]->position.data(), nullptr};
  }
  Places in_pivot_order(int side) const {
    return {in_matrix_order(side).position, factors_.moves(side)};
  }
  Places from_matrix_order(int side) const { return {nullptr, factors_.moves(side)}; }

  F* own_work() { return work_.at_least(Offset{k_} * Sweeps<F>::columns(factors_)); }

  bool is_backward() const {
    return operation_ == Operation::kBackward || operation_ == Operation::kForwardTransposed;
  }

  Scaling scaling(int side, bool invert) const {
    const Vector<double>& scale = factors_.scale[factors_.stored(side)];
    return {scale.empty() ? nullptr : scale.data(), invert};
  }
  Scaling input_scaling() const {
    if (is_backward() || operation_ == Operation::kMultiply) return {};
    return scaling(in_, operation_ == Operation::kMultiplyAdjoint);
  }
  Scaling output_scaling() const {
    if (operation_ == Operation::kForward || operation_ == Operation::kForwardAndDivide ||
        operation_ == Operation::kMultiplyAdjoint) {
      return {};
    }
    return scaling(out_, operation_ == Operation::kMultiply);
  }

  // Whether the sweeps would leave x where the caller wants it.
  bool can_sweep_in(Vectors<A> x) const {
    const bool is_packed = x.row_step == k_ && (k_ == 1 || x.column_step == 1);
    return is_packed && Sweeps<F>::columns(factors_) == n_ && factors_.is_natural(out_);
  }

  // 1 for each column that is not level, and 0 for the others.
  Vector<double> graded(const F* x) const {
    Vector<double> result(k_);
    const Extremes sizes = extremes_of(x, k_, n_);
    const double share = std::clamp<double>(kLevelShare / n_, std::sqrt(kEpsilon<A>),
                                            std::pow(kEpsilon<A>, 1 - kComponentwisePower));
    for (Index t = 0; t < k_; ++t) {
      // Nor may unscaling overflow.
      const bool is_in_range = sizes.most[t] < std::sqrt(std::numeric_limits<Real<A>>::max());
      result[t] = sizes.least[t] >= share * sizes.most[t] && is_in_range ? 0 : 1;
    }
    return result;
  }

  template <class Body>
  void for_some_variables(Body body) {
    // A single vector is over before a thread has joined, unless it is very long.
    for_ranges(team_, n_, Offset{n_} * k_ / (k_ == 1 ? 4 : 2), body);
  }

  // visit(i, k) for each variable i, with k the number of right-hand sides.
  template <class Visit>
  void for_variables(Visit visit) {
    for_some_variables([&](Range range) {
      with_count(k_, [&](auto k) {
        const Visit own = visit;
        for (Index i = range.begin; i < range.end; ++i) own(i, k);
      });
    });
  }

  // Only the caller's vectors are conjugated.
  template <bool kIsIn, class T>
  void move(const A* from, A* to, Vectors<T> outside, Places places, Scaling scale,
            A* sizes = nullptr) {
    for_some_variables([&](Range range) {
      (kIsIn ? kernels<A>().move_in
             : kernels<A>().move_out)({range, k_, from, to, outside.row_step, outside.column_step,
                                       places.position, places.moved, scale.factors, scale.invert,
                                       conjugate_ && places.position != nullptr, sizes});
    });
  }

  Vectors<A> interleaved() const { return {nullptr, k_, k_, 1}; }

  void sweep(F* work, const F* forwarded) {
    const View<F> x(work, k_, Sweeps<F>::columns(factors_));
    if (operation_ == Operation::kMultiply || operation_ == Operation::kMultiplyAdjoint) {
      return sweeps_.multiply(operation_ == Operation::kMultiplyAdjoint, x);
    }
    const View<F> b = x.columns_in({0, n_});
    const FlushSubnormals flush(may_decay<F>(b) && is_safe_to_flush(factors_, b));
    if (is_backward()) return sweeps_.backward(out_, x);
    if (operation_ > Operation::kSolveAdjoint) {
      sweeps_.forward(in_, x);
      if (operation_ == Operation::kForwardAndDivide) sweeps_.divide(x);
    } else if (forwarded == nullptr) {
      sweeps_.solve(in_, x);
    } else {
      std::copy_n(forwarded, Offset{k_} * n_, x.data);
      sweeps_.finish(out_, x);
    }
  }

  // Solves for the residual. In single precision each is first brought to about 1.
  F* correct() {
    const Scaling scale = input_scaling();
    const A* r = residual_.values(k_);
    F* work = own_work();
    if constexpr (std::is_same_v<A, F>) {
      move<true>(r, work, interleaved(), from_matrix_order(in_), scale);
    } else {
      const auto place_of = [moved = factors_.moves(in_)](Index i) { return moved ? moved[i] : i; };
      size_ = largest_of(r, k_, n_, [&](Index i) { return scale(place_of(i)); });
      for (double& size : size_) size = std::isnormal(size) ? std::exp2(std::logb(size)) : 1;
      for_variables([&, r, work, scale, place_of](Index i, auto k) {
        const Index place = place_of(i);
        const auto factor = static_cast<Real<A>>(scale(place));
        for (Offset t = 0; t < k; ++t)
          work[Offset{place} * k + t] = static_cast<F>(r[Offset{i} * k + t] * factor / size_[t]);
      });
    }
    sweep(work, nullptr);
    return work;
  }

  void start_solution(const F* work, const Vector<double>& weight) {
    A* x = solution_.at_least(Offset{k_} * n_);
    if constexpr (std::is_same_v<A, F>) {
      move<false>(work, x, interleaved(), from_matrix_order(out_), output_scaling());
    } else {
      std::fill_n(x, Offset{k_} * n_, A{});
      accumulate(work, weight);
    }
  }

  void accumulate(const F* work, const Vector<double>& weight) {
    for_variables([work, x = solution_.data(), scale = output_scaling(), weights = weight.data(),
                   sizes = size_.data(), moved = factors_.moves(out_)](Index i, auto k) {
      const Index place = moved ? moved[i] : i;
      const auto factor = static_cast<Real<A>>(scale(place));
      for (Offset t = 0, e = Offset{i} * k; t < k; ++t, ++e) {
        const A step = static_cast<A>(work[Offset{place} * k + t]) *
                       static_cast<Real<A>>(weights[t] * sizes[t]);
        x[e] = weights[t] == 0 ? x[e] : x[e] + step * factor;
      }
    });
  }

  // The normwise errors, or bounds that are within the target, and the componentwise ones.
  std::pair<Vector<double>, Vector<double>> find_errors(Vectors<const A> b) {
    constexpr double kTarget = kTargetInUlps * kEpsilon<A>;
    Vector<double> by_component = residual_.componentwise_errors();
    // The terms are at most twice the norms.
    const bool is_known = std::ranges::all_of(by_component, [&](double error) {
      return error <= (check_ == Check::kIfGraded ? component_target() : kTarget / 2);
    });
    Vector<double> errors =
        is_known ? Vector<double>(k_, kTarget) : residual_.normwise_errors(solution_.data());
    for (Index t = 0; t < k_; ++t) {
      if (std::isnan(by_component[t] + errors[t]))
        errors[t] = is_finite_vector(b, t) ? std::numeric_limits<double>::infinity() : 0;
    }
    return {std::move(errors), std::move(by_component)};
  }

  static double component_target() {
    static const double target = std::pow(kEpsilon<A>, kComponentwisePower);
    return target;
  }

  static bool is_worth_a_step(double error, double before) {
    return error > component_target() && error < before / 2;
  }

  // After narrow(), this is free for b, and at the end for x.
  Vectors<A> second_half() const { return {solution_.data() + Offset{k_} * n_, k_, k_, 1}; }

  void deliver(Vectors<A> x) {
    const Vectors<A> to = open_.empty() ? x : second_half();
    move<false>(solution_.data(), to.data, to, in_matrix_order(out_), {});
    for (Index i = 0; !open_.empty() && i < n_; ++i) {
      for (Index s = 0; s < k_; ++s) x(i, open_[s]) = to(i, s);
    }
  }

  // Delivers all, and leaves the solution and the residual with only the columns that have a
  // weight, which must be at most half. Returns those of b.
  Vectors<const A> narrow(Vectors<const A> b, Vectors<A> x, const Vector<double>& weight,
                          bool has_residual) {
    deliver(x);
    for (Index t = 0; t < k_; ++t) {
      if (weight[t] != 0) open_.push_back(t);
    }
    const Index wide = std::exchange(k_, count_of(open_));
    const auto gather = [&](Vectors<const A> from, A* to) {
      for (Index i = 0; i < n_; ++i) {
        for (const Index t : open_) *to++ = from(i, t);
      }
    };
    gather({solution_.data(), wide, wide, 1}, solution_.data());
    if (has_residual) gather({residual_.values(k_), wide, wide, 1}, residual_.values(k_));
    gather(b, second_half().data);
    return {second_half().data, k_, k_, 1};
  }

  // `first` is what the sweeps made of b.
  double improve(Vectors<const A> b, Vectors<A> x, const F* first, Vector<double>& weight) {
    constexpr double kTarget = kTargetInUlps * kEpsilon<A>;
    Vector<double> error(k_, std::numeric_limits<double>::infinity());
    Vector<double> before = error;
    Vector<double> imaginary_before = kWatchesImaginary ? error : Vector<double>{};
    double delivered_error = 0;
    const auto go_on_with_few = [&](bool has_residual) {
      if (kFewDivisor * std::ranges::count(weight, 1.0) > k_ || !open_.empty()) return;
      for (Index t = 0; t < k_; ++t)
        delivered_error = std::max(delivered_error, weight[t] == 0 ? error[t] : 0);
      b = narrow(b, x, weight, has_residual);
      for (Vector<double>* each : {&weight, &error, &before, &imaginary_before}) {
        if (each->empty()) continue;
        for (Index s = 0; s < k_; ++s) (*each)[s] = (*each)[open_[s]];
        each->resize(k_);
      }
    };
    for (Index t = 0; t < k_; ++t) error[t] = weight[t] == 0 ? 0 : error[t];
    go_on_with_few(false);
    bool exactly = false;
    for (int step = 0;; ++step) {
      A* r = residual_.values(k_);
      move<true>(b.data, r, b, in_matrix_order(in_), {}, residual_.terms());
      residual_.find(solution_.data());
      if (exactly) residual_.sum_long_lines_exactly(solution_.data());
      auto [errors, by_component] = find_errors(b);
      if (check_ == Check::kUnlessStable &&
          !(errors[0] <= kTarget && by_component[0] <= component_target())) {
        check_ = check_by_proof(factors_, operation_, team_);
        if (check_ == Check::kIfGraded) {
          if (graded(first)[0] == 0) return 0;
          std::tie(errors, by_component) = find_errors(b);
        }
      }
      // A long line's own rounding may be to blame.
      if (!exactly && std::ranges::max(errors) > kTarget && has_long_line(factors_)) {
        exactly = true;
        residual_.sum_long_lines_exactly(solution_.data());
        std::tie(errors, by_component) = find_errors(b);
      }
      Vector<double> imaginary;
      if constexpr (kWatchesImaginary) imaginary = residual_.imaginary_errors(solution_.data());
      Vector<double> undo(k_, 0.0);
      for (Index t = 0; t < k_; ++t) {
        if (weight[t] == 0) continue;
        const double now = errors[t];
        const bool gains = now > kTarget ? now < error[t] / 2
                                         : is_worth_a_step(by_component[t], before[t]) ||
                                               (kWatchesImaginary &&
                                                is_worth_a_step(imaginary[t], imaginary_before[t]));
        if (!gains || step == kMostSteps) weight[t] = 0;
        if (now > std::max(error[t], kTarget)) {
          undo[t] = -1;
        } else {
          error[t] = now;
        }
      }
      if (std::ranges::min(undo) < 0) accumulate(work_.data(), undo);
      if (std::ranges::max(weight) == 0) return std::max(delivered_error, std::ranges::max(error));
      before = std::move(by_component);
      imaginary_before = std::move(imaginary);
      go_on_with_few(true);
      accumulate(correct(), weight);
    }
  }

  bool is_finite_vector(Vectors<const A> b, Index t) const {
    for (Index i = 0; i < n_; ++i) {
      if (!is_finite(b(i, t))) return false;
    }
    return true;
  }

  const Factorization<A, F>& factors_;
  const Operation operation_;
  Check check_;
  Team& team_;
  Sweeps<F> sweeps_;
  const Index n_;
  const int in_;  // the side on which b is numbered, and x
  const int out_;
  const bool conjugate_;
  Index k_ = 0;
  Buffer<F> work_;
  Buffer<A> solution_;  // in B's order, and unscaled
  Residual<A, F> residual_;
  Vector<double> size_;
  Vector<Index> open_;  // once few columns are left to refine, which of the caller's they are
};

}  // namespace supernodal
