#include "engines/factorize.hpp"

#include "columns/columns.hpp"
#include "engines/in_order_first.hpp"
#include "runtime/recycling.hpp"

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
  ArmReader<A> reader(a);
  for (int side = 0; side <= last; ++side) {
    result.arms[side].resize(others.items.size());
    for (Index j = 0; j < a.n(); ++j) {
      const ArmView<A> arms = reader.at(j);
      for (Offset e = others.start[j]; e < others.start[j + 1]; ++e) {
        result.arms[side][e] =
            static_cast<F>(arms(side, e) * scales[side][others.items[e]] * scales[last - side][j]);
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

const Engine& choose_engine(const Structure& structure, PlanRequest& request) {
  static const SupernodalEngine supernodal;
  static const MultifrontalEngine multifrontal;
  static const InOrderFirst in_order_first;
  static const ColumnEngine columns(in_order_first);
  if (structure.by_columns) {
    request.method = Method::kByColumns;
    return columns;
  }
  const bool needs_fronts = structure.kept > 0 || !request.keep_panels;
  if (!needs_fronts && request.kind == Kind::kCholesky && request.method != Method::kMultifrontal)
    return supernodal;
  const bool is_free = std::exchange(request.method, Method::kMultifrontal) == Method::kAuto;
  if (is_free && !needs_fronts) return in_order_first;
  return multifrontal;
}

template <class A, class F>
Outcome<Factorization<A, F>> factorize(const Attempt& attempt, const LogScales* matched,
                                       std::shared_ptr<const Matrix<A>> matrix, Vectors<const A> b,
                                       Factors<F> earlier, ElementFeed<F>* feed, Team& team) {
  const Plan& plan = *attempt.plan;
  const Structure& structure = *plan.structure;
  const Recycling recycling(plan.memory_limit - plan.peak_bytes);
  Scales scales;
  if (plan.kind != Kind::kCholesky) {
    const ScalingRule rule = attempt.equilibrates ? ScalingRule::kEquilibrate
                             : plan.may_match()   ? ScalingRule::kMatching
                                                  : ScalingRule::kKnown;
    scales = choose_scales(structure, matched, *matrix, rule, attempt.pivoting.allows_null(), team);
  } else if (!std::is_same_v<A, F>) {
    scales = choose_scales(structure, nullptr, *matrix, ScalingRule::kDiagonal, false, team);
  }
  const Pivoting pivoting = eased(attempt.pivoting, scales, kEpsilon<A>);
  const auto run = [&](const Matrix<F>& entries, const Scales& scale, Vector<F> forwarded) {
    Job<F> job{structure, plan,  attempt.directory,    pivoting,
               entries,   scale, std::move(forwarded), std::move(earlier),
               feed};
    return plan.engine->factorize(job, team);
  };
  Outcome<Factors<F>> outcome = [&] {
    if constexpr (std::is_same_v<A, F>) {
      return run(*matrix, scales, scaled_rows(b, *matrix->pattern, scales[0]));
    } else {
      if (kIsComplex<A>) check_imaginary_part<F>(*matrix, scales);
      return run(rounded<F>(*matrix, scales), {}, {});
    }
  }();
  if (const auto* breakdown = std::get_if<Breakdown>(&outcome)) return *breakdown;
  Factorization<A, F> factors{std::get<Factors<F>>(std::move(outcome)), std::move(matrix)};
  if constexpr (std::is_same_v<A, F>) {
    if (feed != nullptr) {
      factors.matrix = std::make_shared<const Matrix<A>>(
          Matrix<A>{factors.pattern, Symmetry::kHermitian, std::move(feed->diagonal), {}});
    }
  }
  factors.set_scales(scales);
  factors.free_bytes = plan.memory_limit - plan.resident_bytes;
  if (!factors.is_paged() && plan.keep_panels) factors.free_bytes -= factors.bytes();
  if (factors.is_paged())
    factors.keep_in_memory(bytes_to_keep(factors.free_bytes, factors.bytes(), plan.solve_bytes),
                           team);
  return factors;
}

#define INSTANTIATE(A, F)                                                                   \
  template Outcome<Factorization<A, F>> factorize(                                          \
      const Attempt&, const LogScales*, std::shared_ptr<const Matrix<A>>, Vectors<const A>, \
      Factors<F>, ElementFeed<F>*, Team&);
SUPERNODAL_FOR_EACH_PRECISION(INSTANTIATE)
#undef INSTANTIATE

}  // namespace supernodal
