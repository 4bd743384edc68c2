#include "solve/solve.hpp"

#include "solve/decay.hpp"
#include "solve/remainder.hpp"
#include "solve/stability.hpp"
#include "solve/sweeps.hpp"

namespace supernodal {
namespace {

// A few times what rounding leaves in the residual of an exact solution.
constexpr double kTargetInUlps = 16;
// A step that does not halve the error ends the refinement, so this many take it below rounding.
constexpr int kMostSteps = 54;
// A norm hides the error in a variable that is small only by its units. So refinement also goes on
// while the componentwise error is over eps to this power, which sound solves are well within.
constexpr double kComponentwisePower = 0.75;

// A plain sum of more terms than this may itself be off by more than the target.
constexpr Index kLongLine = 128;

// A block's part of each row is too short for the processor to see a stream in it.
constexpr Offset kPrefetchRows = 24;

// A NaN wins.
double larger(double a, double b) { return a >= b || std::isnan(a) ? a : b; }

template <class A, class F>
const Norms& norms_of(const Factorization<A, F>& factors, Team& team) {
  return factors.norms.get([&] {
    constexpr bool kIsMixed = !std::is_same_v<A, F>;
    const int sides = factors.sides();
    Norms norms;
    for (int side = 0; side < sides; ++side) {
      norms.inverse[side].assign(factors.n(), 0.0);
      norms.inverse_scaled[side].assign(kIsMixed ? factors.n() : 0, 0.0);
    }
    Vector<Index> lengths(factors.n(), 0);
    factors.matrix->for_each_entry(
        [&](Index i, Index j, A value) {
          norms.longest_line = std::max(norms.longest_line, ++lengths[i]);
          const std::array line{factors.pivot_of(kRows, i), factors.pivot_of(kColumns, j)};
          const double size = std::abs(value);
          for (int side = 0; side < sides; ++side) {
            norms.inverse[side][line[side]] += size;
            if (!kIsMixed) continue;
            norms.inverse_scaled[side][line[side]] +=
                size * factors.scale[factors.stored(1 - side)][line[1 - side]];
          }
        },
        &team);
    for (int side = 0; side < sides; ++side) {
      for (double& norm : norms.inverse[side]) norm = 1 / norm;
      for (double& norm : norms.inverse_scaled[side]) norm = 1 / norm;
    }
    return norms;
  });
}

template <class A, class F>
bool needs_residual(const Factorization<A, F>& factors, Operation operation, Team& team) {
  // Beside a factor with this many times the matrix's entries, a residual costs little.
  constexpr Offset kFillThatHides = 12;
  if constexpr (std::is_same_v<A, F>) {
    if (factors.kind == Kind::kCholesky) return false;
    const Offset own = factors.n() + factors.sides() * std::ssize(factors.pattern->others.items);
    if (factors.is_paged() || factors.entries() > kFillThatHides * own) return true;
    return !is_stable(factors, operation == Operation::kSolve ? kRows : kColumns, team);
  }
  return true;
}

// One block of right-hand sides, from the caller's arrays and back.
template <class A, class F>
class BlockSolve {
 public:
  BlockSolve(const Factorization<A, F>& factors, Operation operation, Index most, bool refine,
             Team& team)
      : factors_(factors),
        operation_(operation),
        refine_(refine),
        team_(team),
        sweeps_(factors_, factors.stream_buffers(), team),
        n_(factors_.n()),
        work_(Offset{most} * Sweeps<F>::columns(factors_)),
        solution_(is_direct() ? 0 : Offset{most} * n_),
        residual_(solution_.size()),
        terms_(refine ? solution_.size() : 0) {
    const bool is_transposed = operation == Operation::kSolveTransposed;
    const bool is_adjoint = operation == Operation::kSolveAdjoint;
    // A^H x = b is A^T conj(x) = conj(b).
    conjugate_ = factors_.hermitian ? is_transposed : is_adjoint;
    if (factors_.kind == Kind::kLu && (is_transposed || is_adjoint)) std::swap(in_, out_);
    if (operation == Operation::kForward) out_ = kRows;
    if (operation == Operation::kBackward) in_ = kColumns;
    if (operation == Operation::kForwardTransposed) out_ = kRows;
  }

  double run(Vectors<const A> b, Vectors<A> x, const F* forwarded) {
    k_ = b.count;
    if constexpr (std::is_same_v<A, F>) {
      if (is_direct()) {
        A* const work = can_sweep_in(x) ? x.data : work_.data();
        load(b, work, input_scaling());
        sweep(work, forwarded);
        if (work != x.data) store(work, x, output_scaling());
        return 0;
      }
    }
    load(b, residual_.data(), {});
    // Of each column's correction: 1, 0 once it is done, -1 to undo.
    Vector<double> weight(k_, 1.0);
    correct(forwarded);
    accumulate(weight, true);
    const double error = refine_ ? improve(b, weight) : 0;
    store(solution_.data(), x, {});
    return error;
  }

 private:
  struct Scaling {
    const double* factors = nullptr;
    bool invert = false;

    double operator()(Index i) const {
      return factors == nullptr ? 1 : invert ? 1 / factors[i] : factors[i];
    }
  };

  bool is_direct() const { return std::is_same_v<A, F> && !refine_; }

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

  // Whether the sweeps would leave x just as the caller wants it.
  bool can_sweep_in(Vectors<A> x) const {
    const bool is_packed = x.row_step == k_ && (k_ == 1 || x.column_step == 1);
    return is_packed && Sweeps<F>::columns(factors_) == n_ && factors_.is_natural(out_) &&
           output_scaling().factors == nullptr && !(kIsComplex<A> && conjugate_);
  }

  // visit(i, k) for each variable i, with k the number of right-hand sides.
  template <class Visit>
  void for_variables(Visit visit) {
    for_ranges(team_, n_, Offset{n_} * k_ / 2, [&](Range range) {
      with_count(k_, [&](auto k) {
        for (Index i = range.begin; i < range.end; ++i) visit(i, k);
      });
    });
  }

  // Both ends of variable i's values, in the caller's array and in ours.
  template <class T>
  [[gnu::always_inline]] void prefetch(const Vectors<T>& theirs, const A* ours, int side,
                                       Offset i) const {
    if (i >= n_) return;
    for (const Offset t : {0, k_ - 1}) {
      __builtin_prefetch(theirs.data + i * theirs.row_step + t * theirs.column_step);
      __builtin_prefetch(ours + Offset{factors_.place_of(side, static_cast<Index>(i))} * k_ + t);
    }
  }

  void load(Vectors<const A> b, A* to, Scaling scale) {
    for_variables([&, b, to, scale](Index i, auto k) {
      if (k > 1) prefetch(b, to, in_, i + kPrefetchRows);
      const Index place = factors_.place_of(in_, i);
      const auto factor = static_cast<Real<A>>(scale(place));
      const A* from = b.data + i * b.row_step;
      for (Offset t = 0; t < k; ++t)
        to[Offset{place} * k + t] = conjugate_if(conjugate_, from[t * b.column_step]) * factor;
    });
  }

  void store(const A* from, Vectors<A> x, Scaling scale) {
    for_variables([&, from, x, scale](Index i, auto k) {
      if (k > 1) prefetch(x, from, out_, i + kPrefetchRows);
      const Index place = factors_.place_of(out_, i);
      const auto factor = static_cast<Real<A>>(scale(place));
      A* to = x.data + i * x.row_step;
      for (Offset t = 0; t < k; ++t)
        to[t * x.column_step] = conjugate_if(conjugate_, from[Offset{place} * k + t]) * factor;
    });
  }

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

  // With one right-hand side, both results stay in registers.
  template <class Count>
  static void scan(const A* values, Scaling scale, Range range, Count k, double* __restrict most,
                   double* __restrict poison) {
    for (Index i = range.begin; i < range.end; ++i) {
      const double factor = std::min(scale(i), std::numeric_limits<double>::max());
      for (Offset t = 0; t < k; ++t) {
        const A value = values[Offset{i} * k + t];
        most[t] = std::max(most[t], magnitude(value) * factor);
        poison[t] += 0 * std::real(value) + 0 * std::imag(value);
      }
    }
  }

  // For each right-hand side, the largest magnitude times its variable's factor; NaN if there is
  // one.
  Vector<double> largest(const A* values, Scaling scale) {
    Vector<double> result(k_, 0.0);
    std::mutex mutex;
    for_ranges(team_, n_, Offset{n_} * k_ / 2, [&](Range range) {
      Vector<double> own(k_, 0.0);
      Vector<double> poison(k_, 0.0);
      with_count(k_, [&](auto k) { scan(values, scale, range, k, own.data(), poison.data()); });
      const std::scoped_lock lock(mutex);
      for (Index t = 0; t < k_; ++t) result[t] = larger(result[t], own[t] + poison[t]);
    });
    return result;
  }

  // Solves for the residual. In single precision each is first brought to about 1.
  void correct(const F* forwarded) {
    const Scaling scale = input_scaling();
    size_.assign(k_, 1.0);
    if constexpr (!std::is_same_v<A, F>) {
      size_ = largest(residual_.data(), scale);
      for (double& size : size_) size = std::isnormal(size) ? std::exp2(std::logb(size)) : 1;
    }
    for_variables([&](Index i, auto k) {
      for (Offset t = 0, e = Offset{i} * k; t < k; ++t, ++e) {
        A value = residual_[e] * static_cast<Real<A>>(scale(i));
        if constexpr (!std::is_same_v<A, F>) value /= size_[t];
        work_[e] = static_cast<F>(value);
      }
    });
    sweep(work_.data(), forwarded);
  }

  void accumulate(const Vector<double>& weight, bool is_first) {
    const Scaling scale = output_scaling();
    for_variables([&](Index i, auto k) {
      for (Offset t = 0, e = Offset{i} * k; t < k; ++t, ++e) {
        const A step = static_cast<A>(work_[e]) * static_cast<Real<A>>(weight[t] * size_[t]) *
                       static_cast<Real<A>>(scale(i));
        solution_[e] = is_first ? step : weight[t] == 0 ? solution_[e] : solution_[e] + step;
      }
    });
  }

  // From b, residual = b - A x and terms = |b| + |A| |x|; or the same with A^T.
  void find_residual() {
    const Offset size = Offset{n_} * k_;
    for (Offset e = 0; e < size; ++e) terms_[e] = magnitude(residual_[e]);
    if (carry_.size() == 0) return subtract_terms([](A& sum, A term, Offset) { sum -= term; });
    // Knuth's sum of two, which gives its own rounding error.
    std::fill_n(carry_.data(), size, A{});
    subtract_terms([carry = carry_.data()](A& sum, A term, Offset e) {
      const A before = std::exchange(sum, sum - term);
      const A taken = before - sum;
      carry[e] += (before - (sum + taken)) + (taken - term);
    });
    for (Offset e = 0; e < size; ++e) residual_[e] += carry_[e];
  }

  template <class Subtract>
  void subtract_terms(Subtract subtract) {
    with_count(k_, [&](auto k) {
      factors_.matrix->for_each_entry(
          [&](Index i, Index j, A value) {
            if (in_ == kColumns) std::swap(i, j);
            const Offset row = Offset{factors_.pivot_of(in_, i)} * k;
            A* __restrict r = residual_.data() + row;
            Real<A>* __restrict terms = terms_.data() + row;
            const A* x = solution_.data() + Offset{factors_.pivot_of(out_, j)} * k;
            for (Index t = 0; t < k; ++t) {
              const A term = times(value, x[t]);
              subtract(r[t], term, row + t);
              terms[t] += magnitude(term);
            }
          },
          &team_);
    });
  }

  // Raises each error to max_i |r_i| / (|A_i|_1 |x|_inf), with x in the given units.
  void measure(const std::array<Vector<double>, 2>& inverse_norms, Scaling units,
               Vector<double>& errors) {
    const Vector<double> r =
        largest(residual_.data(), {inverse_norms[factors_.stored(in_)].data()});
    const Vector<double> x = largest(solution_.data(), units);
    for (Index t = 0; t < k_; ++t) errors[t] = larger(errors[t], r[t] == 0 ? 0 : r[t] / x[t]);
  }

  // max_i |r_i| / terms_i (Oettli and Prager), or `least` if that is more.
  Vector<double> componentwise_errors(double least) const {
    // Terms near underflow have lost digits that no step could restore.
    constexpr double kLeastTerms = std::numeric_limits<Real<A>>::min() / kEpsilon<A>;
    Vector<double> errors(k_, least);
    for (Offset e = 0; e < Offset{n_} * k_;) {
      for (Index t = 0; t < k_; ++t, ++e) {
        const double r = magnitude(residual_[e]);
        const double terms = terms_[e] + kLeastTerms;
        if (r > errors[t] * terms) errors[t] = r / terms;
      }
    }
    return errors;
  }

  Vector<double> find_errors() {
    find_residual();
    Vector<double> errors(k_, 0.0);
    measure(norms_of(factors_, team_).inverse, {}, errors);
    if (!std::is_same_v<A, F>)
      measure(norms_of(factors_, team_).inverse_scaled, scaling(out_, true), errors);
    return errors;
  }

  // On entry the residual holds b.
  double improve(Vectors<const A> b, Vector<double>& weight) {
    constexpr double kInfinity = std::numeric_limits<double>::infinity();
    Vector<double> error(k_, kInfinity);
    Vector<double> by_component(k_, kInfinity);
    const double target = kTargetInUlps * kEpsilon<A>;
    const double component_target = std::pow(kEpsilon<A>, kComponentwisePower);
    for (int step = 0;; ++step) {
      Vector<double> errors = find_errors();
      if (norms_of(factors_, team_).longest_line > kLongLine && carry_.size() == 0 &&
          std::ranges::any_of(errors, [&](double each) { return each > target; })) {
        carry_ = Buffer<A>(residual_.size());
        load(b, residual_.data(), {});
        errors = find_errors();
      }
      const Vector<double> before =
          std::exchange(by_component, componentwise_errors(component_target));
      Vector<double> undo(k_, 0.0);
      for (Index t = 0; t < k_; ++t) {
        if (weight[t] == 0) continue;
        double now = errors[t];
        if (std::isnan(now)) now = is_finite_vector(b, t) ? kInfinity : 0;
        const bool gains =
            now > target ? now < error[t] / 2
                         : by_component[t] > component_target && by_component[t] < before[t] / 2;
        if (!gains || step == kMostSteps) weight[t] = 0;
        if (now > std::max(error[t], target)) {
          undo[t] = -1;
        } else {
          error[t] = now;
        }
      }
      if (std::ranges::min(undo) < 0) accumulate(undo, false);
      if (std::ranges::max(weight) == 0) return std::ranges::max(error);
      correct(nullptr);
      accumulate(weight, false);
      load(b, residual_.data(), {});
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
  const bool refine_;
  Team& team_;
  Sweeps<F> sweeps_;
  const Index n_;
  Index k_ = 0;
  int in_ = kRows;  // the side on which b is numbered, and x
  int out_ = kColumns;
  bool conjugate_ = false;
  Buffer<F> work_;
  Buffer<A> solution_;
  Buffer<A> residual_;
  Buffer<A> carry_;  // the residual's own rounding, once a long line may be to blame for an error
  Buffer<Real<A>> terms_;
  Vector<double> size_;
};

// A paged factor is read once for as many right-hand sides as fit.
template <class A, class F>
Index block_size(const Factorization<A, F>& factors, Index count, bool is_direct, Team& team) {
  if (count == 1) return 1;
  Offset room = factors.free_bytes;
  if (factors.is_paged()) {
    const StreamBuffers buffers = factors.stream_buffers();
    Offset batch = buffers.batch_bytes;
    const Panels& panels = *factors.store[0].panels;
    for (Index p = 0; p < panels.size(); ++p)
      batch = std::max<Offset>(batch, panels.entries(p) * sizeof(F));
    room -= batch + buffers.read_ahead_bytes;
  }
  Offset vectors = is_direct ? 0 : norms_of(factors, team).longest_line > kLongLine ? 3 : 2;
  if (!factors.matrix->remainder.empty()) vectors += RemainderCorrection<A>::kVectors;
  const Offset each = Sweeps<F>::columns(factors) * sizeof(F) +
                      (vectors * sizeof(A) + (is_direct ? 0 : sizeof(Real<A>))) * factors.n();
  Offset wanted = count;
  if (!factors.is_paged()) {
    // Touching fresh memory is dearer than reading a sparse factor again, so the vectors take no
    // more than half as much as it does. They go in whole cache lines.
    constexpr Offset kLanes = 64 / sizeof(F);
    constexpr Offset kFreeBytes = Offset{4} << 20;
    const Offset bytes = std::max<Offset>(kFreeBytes, factors.bytes() / 2);
    wanted = std::min<Offset>(tuning().solve_block * sizeof(double) / sizeof(F),
                              round_up(bytes / each + 1, kLanes));
  }
  return static_cast<Index>(std::max<Offset>(1, std::min({room / each, wanted, Offset{count}})));
}

}  // namespace

template <class A, class F>
double apply(const Factorization<A, F>& factors, Operation operation, Vectors<const A> b,
             Vectors<A> x, bool refine, bool forwarded, Team& team) {
  if (factors.n() == 0 || b.count == 0) return 0;
  refine =
      refine && operation <= Operation::kSolveAdjoint && needs_residual(factors, operation, team);
  forwarded = forwarded && std::ssize(factors.forwarded) == Offset{b.count} * factors.n();
  const Index most =
      forwarded ? b.count : block_size(factors, b.count, !refine && std::is_same_v<A, F>, team);
  BlockSolve<A, F> solve(factors, operation, most, refine, team);
  double error = 0;
  for (Index first = 0; first < b.count;) {
    team.checkpoint();
    const Range block{first, first + std::min(most, b.count - first)};
    error = std::max(error, solve.run(b.part(block), x.part(block),
                                      forwarded ? factors.forwarded.data() : nullptr));
    if (operation <= Operation::kSolveAdjoint && !factors.matrix->remainder.empty()) {
      RemainderCorrection<A> correction(*factors.matrix, operation, b.part(block), x.part(block),
                                        team);
      error = std::max(error, correction.run([&](Vectors<const A> from, Vectors<A> to) {
        solve.run(from, to, nullptr);
      }));
    }
    first = block.end;
  }
  return error;
}

#define INSTANTIATE(A, F)                                                                          \
  template double apply(const Factorization<A, F>&, Operation, Vectors<const A>, Vectors<A>, bool, \
                        bool, Team&);
SUPERNODAL_FOR_EACH_PRECISION(INSTANTIATE)
#undef INSTANTIATE

}  // namespace supernodal
