#include "engines/replay.hpp"

#include "columns/columns.hpp"
#include "engines/in_order_first.hpp"
#include "sparse/asymmetry.hpp"

namespace supernodal {
namespace {

// The scaling is kept while no line shrinks by more than this, and no pivot or update grows by more
// than twice that. Pivots, growth and singularity are judged in its units.
constexpr double kScaleDrift = 32;

template <class T>
double largest_in(const Factors<T>& factors) {
  const auto largest = [](const Vector<T>& values) {
    return kernels<T>().largest(count_of(values), values.data());
  };
  return std::max({1.0, factors.growth, largest(factors.pivots), largest(factors.couplings)});
}

template <class T>
bool is_definite(const Factors<T>& factors) {
  for (Index j = 0; j < count_of(factors.couplings); ++j) {
    const auto root = [&](Index i) { return std::sqrt(std::abs(factors.pivots[i])); };
    if (factors.starts_block(j) && std::abs(factors.couplings[j]) >= root(j) * root(j + 1))
      return false;
  }
  return factors.hermitian &&
         std::ranges::all_of(factors.pivots, [](T d) { return std::real(d) > 0; });
}

// A plan that takes the pivots of `factors` in order. It is the same one if there is none better.
template <class T>
std::shared_ptr<const Plan> in_order(const std::shared_ptr<const Plan>& plan,
                                     const Factors<T>& factors, bool may_reorder, Team& team) {
  if (plan->kind == Kind::kCholesky) return plan;
  if (factors.is_by_columns()) {
    std::vector<std::shared_ptr<const Plan>> cores;
    cores.reserve(factors.steps.cores.size());
    for (Index k = 0; k < count_of(factors.steps.cores); ++k)
      cores.push_back(
          in_order(ColumnEngine::core_plan(*plan, k), factors.steps.cores[k], true, team));
    auto result = std::make_shared<Plan>(*plan);
    result->prepared = ColumnEngine::replaying(factors.steps.pattern, cores);
    return result;
  }
  std::shared_ptr<const Structure> structure = plan->structure;
  const auto* engine = dynamic_cast<const InOrderFirst*>(plan->engine);
  if (engine == nullptr || structure->pattern->singletons > 0) return plan;
  const bool has_moved = !factors.pivot_position[0].empty() || !factors.pivot_position[1].empty();
  if (has_moved || (factors.had_fronts && !factors.couplings.empty())) {
    if (!may_reorder) return plan;
    Vector<char> starts_pair(factors.couplings.size());
    for (Index j = 0; j < count_of(starts_pair); ++j)
      starts_pair[j] = factors.starts_block(j) ? 1 : 0;
    structure = std::make_shared<const Structure>(in_pivot_order(
        *structure, {factors.pivot_position[0], factors.pivot_position[factors.stored(1)]},
        std::move(starts_pair), plan->memory_limit, team));
  }
  std::shared_ptr<const Plan> result = engine->plan_in_order(*plan, std::move(structure), team);
  return result ? result : plan;
}

}  // namespace

template <class T>
Replay<T>::Replay(ReplayRequest request, const Factorization<T, T>& last, const Input<T>& a,
                  Team& team)
    : request_(std::move(request)),
      start_(a.start, a.start + a.n + 1),
      indices_(a.indices, a.indices + a.entries()),
      by_rows_(a.by_rows),
      symmetry_(last.matrix->symmetry),
      largest_(largest_in(last)),
      map_(a, last.pattern, symmetry_, team) {
  if (last.kind != Kind::kCholesky) find_witnesses(last);
}

template <class T>
void Replay<T>::find_witnesses(const Factorization<T, T>& last) {
  const auto parts = parts_of(*last.matrix);
  struct Best {
    float size = 0;
    Index from = kNone;
    Slot slot{};
  };
  std::array<Vector<Best>, 2> best;
  for (int side = 0; side < last.sides(); ++side) best[side].resize(last.n());
  map_.for_each([&](Index i, Index j, Index from, Slot slot) {
    const auto size = static_cast<float>(magnitude(slot.in(parts)) * last.scale_of(kRows, i) *
                                         last.scale_of(kColumns, j));
    // The diagonal comes first, and stays unless another is clearly larger: it serves two lines.
    for (Best* line : {&best[0][i], &best[last.stored(kColumns)][j]}) {
      if (size > 2 * line->size) *line = {size, from, slot};
    }
  });
  witnesses_.reserve(last.n());
  for (Index j = 0; j < last.n(); ++j) {
    for (int side = 0; side < last.sides(); ++side) {
      const Best& line = best[side][j];
      // A line that has lost all its entries fails any test.
      Witness witness{0, std::numeric_limits<Real<T>>::infinity()};
      if (line.from != kNone)
        witness = {line.from, static_cast<Real<T>>(magnitude(line.slot.in(parts)) / kScaleDrift)};
      if (witnesses_.empty() || witnesses_.back().from != witness.from)
        witnesses_.push_back(witness);
    }
  }
}

// Whether some entry still rules out each symmetry that the factorization does without.
template <class T>
bool Replay<T>::keeps_kind(const Input<T>& a) {
  const auto lacks = [&](Symmetry symmetry) {
    const auto shows = [&](Offset e) {
      const Index i = a.indices[e];
      const auto j = static_cast<Index>(std::ranges::upper_bound(start_, e) - start_.begin() - 1);
      const T mirror = a.by_rows ? a.at(i, j) : a.at(j, i);
      return differ(a.values[e], conjugate_if(symmetry == Symmetry::kHermitian, mirror),
                    [&] { return std::pair(magnitude(a.at(i, i)), magnitude(a.at(j, j))); });
    };
    Offset& e = asymmetric_[static_cast<int>(symmetry)];
    for (Offset tried = 0; tried < a.entries(); ++tried, e = (e + 1) % a.entries()) {
      if (shows(e)) return true;
    }
    return false;
  };
  if (!request_.chooses_kind || symmetry_ == Symmetry::kHermitian) return true;
  return lacks(Symmetry::kHermitian) &&
         (!kIsComplex<T> || symmetry_ != Symmetry::kGeneral || lacks(Symmetry::kComplexSymmetric));
}

template <class T>
void Replay<T>::fix_pivots(Factorization<T, T>& factors, Team& team) {
  plan_ = in_order<T>(request_.attempt.plan, factors, request_.may_reorder, team);
  const std::shared_ptr<const Arrowheads>& pattern = plan_->structure->pattern;
  if (pattern != factors.pattern) map_ = ValueMap(input(nullptr), pattern, symmetry_, team);
  scales_ = factors.scale;
  for (int side = 0; !factors.is_by_columns() && side < factors.sides(); ++side) {
    for (Index i = 0; i < count_of(scales_[side]); ++i)
      scales_[side][i] =
          factors.scale[side][factors.place_of(side, pattern->numbering[side]->order[i])];
  }
}

template <class T>
Verdict Replay<T>::run(Factorization<T, T>& factors, const T* values, const Inspection* inspection,
                       Team& team) {
  const Input<T> a = input(values);
  if (a.entries() == 0) return Verdict::kFailed;
  bool holds = true;
  for (const Witness witness : witnesses_)
    holds &= magnitude(values[witness.from]) >= witness.least;
  if (!holds || !keeps_kind(a)) return Verdict::kFailed;
  if (!plan_) fix_pivots(factors, team);
  factors.matrix.reset();
  if (matrix_.use_count() != 1) matrix_ = std::make_shared<Matrix<T>>(map_.blank<T>());
  if (!map_.move(values, inspection == nullptr, *matrix_, team)) return Verdict::kUnread;
  matrix_->remainder.clear();
  if (inspection != nullptr)
    split_off_remainder(a, inspection->mismatches[static_cast<int>(symmetry_)], *matrix_, team);

  Scales scales = std::move(factors.scale);
  const Offset delayed = factors.delayed_pivots;
  const bool stays = factors.is_by_columns() || (plan_->method != Method::kMultifrontal &&
                                                 factors.pattern == plan_->structure->pattern);
  const Attempt& attempt = request_.attempt;
  const Pivoting pivoting = eased(attempt.pivoting, scales_, kEpsilon<T>);
  Job<T> job{*plan_->structure,
             *plan_,
             attempt.directory,
             pivoting,
             *matrix_,
             scales_,
             {},
             std::move(static_cast<Factors<T>&>(factors)),
             nullptr};
  Outcome<Factors<T>> outcome = plan_->engine->factorize(job, team);
  if (std::holds_alternative<Breakdown>(outcome)) return Verdict::kFailed;
  factors = {std::get<Factors<T>>(std::move(outcome)), matrix_, factors.free_bytes};
  if (plan_->method != Method::kMultifrontal) factors.delayed_pivots = delayed;
  if (stays) {
    factors.scale = std::move(scales);
  } else {
    factors.set_scales(scales_);
  }
  if (factors.kind == Kind::kCholesky) return Verdict::kDone;
  const bool is_cheaper =
      request_.chooses_kind && factors.kind == Kind::kLdl && is_definite(factors);
  return is_cheaper || factors.is_paged() || largest_in(factors) > 2 * kScaleDrift * largest_
             ? Verdict::kFailed
             : Verdict::kDone;
}

#define INSTANTIATE(T) template class Replay<T>;
SUPERNODAL_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace supernodal
