#include "numeric/build.hpp"

#include "numeric/factorize.hpp"
#include "runtime/errors.hpp"

namespace supernodal {
namespace {

// Scaled first, so that the entries are within the range of single precision.
template <class F, class A>
Matrix<F> rounded(const Matrix<A>& a, const Scales& scales) {
  Matrix<F> result{a.pattern, a.symmetry, Vector<F>(a.n()), {}};
  const Lists<Index>& others = a.pattern->others;
  const int last = a.sides() - 1;
  for (Index j = 0; j < a.n(); ++j)
    result.diagonal[j] = static_cast<F>(a.diagonal[j] * scales[0][j] * scales[last][j]);
  for (int side = 0; side <= last; ++side) {
    result.arms[side].resize(others.items.size());
    for (Index j = 0; j < a.n(); ++j) {
      for (Offset e = others.start[j]; e < others.start[j + 1]; ++e) {
        result.arms[side][e] = static_cast<F>(a.arms[side][e] * scales[side][others.items[e]] *
                                              scales[last - side][j]);
      }
    }
  }
  return result;
}

// A complex step would underflow in single precision, and no residual would show it.
template <class F, class A>
void check_imaginary_part(const Matrix<A>& a, const Scales& scales) {
  double largest = 0;
  a.for_each_entry([&](Index i, Index j, A value) {
    largest =
        std::max(largest, std::abs(std::imag(value)) * scales[0][i] * scales[a.sides() - 1][j]);
  });
  if (0 < largest && largest < kFarAboveSubnormal<Real<F>>)
    throw Breakdown(Breakdown::Cause::kOverflow, 0);
}

template <class T>
Vector<T> scaled_rows(Vectors<const T> b, const Arrowheads& pattern, const Vector<double>& scale) {
  Vector<T> result(Offset{b.count} * pattern.n());
  for (Index i = 0; b.count > 0 && i < pattern.n(); ++i) {
    const T* row = b.data + pattern.numbering[kRows]->order[i] * b.row_step;
    const auto factor = static_cast<Real<T>>(scale.empty() ? 1 : scale[i]);
    for (Offset t = 0; t < b.count; ++t)
      result[Offset{i} * b.count + t] = row[t * b.column_step] * factor;
  }
  return result;
}

}  // namespace

template <class A, class F>
Solver<A, F> build(const Symbolic& symbolic, std::shared_ptr<const Matrix<A>> matrix,
                   const Plan& plan, const Prepared* prepared, const BuildOptions& options,
                   Vectors<const A> b, Buffer<F> recycled, ElementFeed<F>* feed, Team& team) {
  Scales scales;
  if (plan.kind != Kind::kCholesky) {
    const ScalingRule rule =
        options.equilibrate ? ScalingRule::kEquilibrate : ScalingRule::kMatching;
    scales = choose_scales(symbolic, *matrix, rule, options.pivoting.allows_null(), team);
  } else if (!std::is_same_v<A, F>) {
    scales = choose_scales(symbolic, *matrix, ScalingRule::kDiagonal, false, team);
  }
  const auto run = [&](const Matrix<F>& entries, const Scales& scale, Vector<F> forwarded) {
    Job<F> job{symbolic,
               entries,
               plan,
               options.directory,
               options.pivoting,
               scale,
               std::move(forwarded),
               std::move(recycled),
               feed};
    return prepared == nullptr ? factorize_multifrontal(job, team)
                               : factorize_supernodal(job, *prepared, team);
  };
  Solver<A, F> solver;
  if constexpr (std::is_same_v<A, F>) {
    solver.factors = run(*matrix, scales, scaled_rows(b, *matrix->pattern, scales[0]));
    if (feed != nullptr) {
      matrix = std::make_shared<const Matrix<A>>(
          Matrix<A>{matrix->pattern, matrix->symmetry, std::move(feed->diagonal), {}});
    }
  } else {
    if (kIsComplex<A>) check_imaginary_part<F>(*matrix, scales);
    solver.factors = run(rounded<F>(*matrix, scales), {}, {});
  }
  Factors<F>& factors = solver.factors;
  if (factors.not_positive != kNone) return solver;
  solver.matrix = std::move(matrix);
  for (const int side : {0, 1}) {
    factors.scale[side].resize(scales[side].size());
    for (Index i = 0; i < count_of(scales[side]); ++i)
      factors.scale[side][factors.pivot_of(side, i)] = scales[side][i];
  }
  solver.prepare_refinement(team);
  solver.free_bytes = plan.memory_limit - plan.resident_bytes;
  if (!factors.is_paged() && plan.keep_panels) {
    solver.free_bytes -= factors.sides() * factors.sweeps[0]->entries * sizeof(F);
  }
  return solver;
}

template <class A, class F>
WeakestPivot weakest_pivot(const Solver<A, F>& solver) {
  const Factors<F>& factors = solver.factors;
  const Vector<F>& pivots = factors.pivots;
  WeakestPivot weakest;
  for (Index i = 0; i < factors.eliminated(); ++i) {
    const Index j = factors.pivot_of(kColumns, i);
    double size = magnitude(pivots[j]);
    if (factors.scale[0].empty()) size /= std::real(solver.matrix->diagonal[i]);
    // A 2x2 pivot's determinant is at least half of its coupling's square.
    const Index first = j > 0 && factors.starts_block(j - 1) ? j - 1 : j;
    if (factors.starts_block(first)) {
      const double b = magnitude(factors.couplings[first]);
      const auto [low, high] =
          std::minmax<double>({magnitude(pivots[first]), magnitude(pivots[first + 1])});
      size = std::max(low, b * (b / std::max(b, high)));
    }
    if (size > 0 && size < weakest.size) weakest = {size, i};
  }
  if (weakest.variable != kNone)
    weakest.variable = factors.pattern->numbering[kColumns]->order[weakest.variable];
  return weakest;
}

#define INSTANTIATE(A, F)                                                                        \
  template Solver<A, F> build(const Symbolic&, std::shared_ptr<const Matrix<A>>, const Plan&,    \
                              const Prepared*, const BuildOptions&, Vectors<const A>, Buffer<F>, \
                              ElementFeed<F>*, Team&);                                           \
  template WeakestPivot weakest_pivot(const Solver<A, F>&);
SUPERNODAL_FOR_EACH_PRECISION(INSTANTIATE)
#undef INSTANTIATE

}  // namespace supernodal
