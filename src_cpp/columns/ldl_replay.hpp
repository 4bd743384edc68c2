// The numbers of a Cholesky or LDL factor whose pivots and pattern are known, left-looking by
// columns.
#pragma once

#include "columns/record.hpp"
#include "dense/pivot_pair.hpp"

namespace supernodal {

// `factors` has its arrays, and `scale` is in pivot order, or empty for Cholesky.
template <class T>
class LdlReplay {
 public:
  LdlReplay(const LdlRecord& record, const Job<T>& job, const Scales& scale, double threshold,
            Factors<T>& factors, Team& team)
      : record_(record),
        job_(job),
        scale_(scale[0]),
        threshold_(threshold),
        hermitian_(factors.hermitian),
        factors_(factors),
        team_(team),
        links_(record.links.data()),
        values_(factors.steps.values.data()),
        x_(factors.steps.work.data()) {}

  std::optional<Breakdown> run() {
    if (factors_.kind == Kind::kCholesky) return run_columns<true, false>();
    if (record_.starts_pair.empty()) return run_columns<false, false>();
    factors_.couplings.assign(factors_.n(), T{});
    return run_columns<false, true>();
  }

 private:
  template <bool kIsCholesky, bool kHasPairs>
  std::optional<Breakdown> run_columns() {
    using enum Breakdown::Cause;
    const Index n = factors_.n();
    for (Index j = 0, next_check = kColumnsPerCheck; j < n; ++j) {
      if (j >= next_check) {
        team_.checkpoint();
        next_check = j + kColumnsPerCheck;
      }
      const T pivot = fetch<kIsCholesky, kHasPairs>(j);
      if (kHasPairs && record_.starts_pair[j] != 0) {
        if (!take_pair(j++)) return Breakdown(kGrowth, j);
        continue;
      }
      if (kIsCholesky && !(std::real(pivot) > 0)) return Breakdown(kNotPositiveDefinite, j);
      const T inverse = hermitian_ ? T{1 / std::real(pivot)} : reciprocal(pivot);
      if (!is_finite(times(pivot, inverse))) {
        return pivot == T{} ? zero_pivot(j, growth_, job_.pivoting)
                            : Breakdown(kIsCholesky ? kDeclined : kOverflow, j);
      }
      factors_.steps.inverses[j] = inverse;
      Real<T> others = 0;
      for (Index p = record_.start[j], end = record_.start[j + 1]; p < end; ++p) {
        const T value = std::exchange(x_[links_[p].target], T{});
        if (!kIsCholesky) others = std::max(others, magnitude(value));
        values_[p] = quotient(value, pivot, inverse);
      }
      if constexpr (!kIsCholesky) {
        const double bound = static_cast<double>(others) * magnitude(inverse);
        if (!ldl::passes(bound, threshold_)) return Breakdown(kGrowth, j);
        growth_ = std::max(growth_, bound * others);
      }
    }
    factors_.growth = growth_;
    if (growth_ > job_.pivoting.growth_limit) return Breakdown(kGrowth, 0);
    return std::nullopt;
  }

  template <bool kIsCholesky>
  [[gnu::always_inline]] void load(Index j) {
    const Matrix<T>& a = job_.matrix;
    const auto put = [&](Index i, T value) {
      if constexpr (!kIsCholesky)
        value = value * static_cast<Real<T>>(scale_[i]) * static_cast<Real<T>>(scale_[j]);
      x_[i] = value;
    };
    if (!kIsCholesky && !record_.position.empty()) {
      const Values<T> values(a);
      for (const Source source : record_.entries[j]) put(source.row, values[source.slot]);
      return;
    }
    const Lists<Index>& others = a.pattern->others;
    put(j, a.diagonal[j]);
    for (Offset e = others.start[j]; e < others.start[j + 1]; ++e)
      put(others.items[e], a.arms[0][e]);
  }

  // Brings column j up to date in x, but for its diagonal entry, which becomes its pivot.
  template <bool kIsCholesky, bool kHasPairs>
  [[gnu::always_inline]] T fetch(Index j) {
    load<kIsCholesky>(j);
    T* x = x_;
    const T* pivots = factors_.pivots.data();
    T diagonal = std::exchange(x[j], T{});
    for (const Range steps : record_.updates[j]) {
      const Index k = links_[steps.begin].source;
      const T l = values_[steps.begin];
      if (kHasPairs && record_.starts_pair[k] != 0) {
        const T* beside = values_ + (steps.end - record_.start[k]);
        const T b = factors_.couplings[k];
        const T u = mirror(times(l, pivots[k]) + times(beside[steps.begin], b));
        const T v = mirror(times(l, mirror(b)) + times(beside[steps.begin], pivots[k + 1]));
        diagonal -= times(l, u) + times(beside[steps.begin], v);
        for (Index q = steps.begin + 1; q < steps.end; ++q)
          x[links_[q].target] -= times(values_[q], u) + times(beside[q], v);
        continue;
      }
      const T u = mirror(times(l, pivots[k]));
      diagonal -= times(l, u);
      for (Index q = steps.begin + 1; q < steps.end; ++q)
        x[links_[q].target] -= times(values_[q], u);
    }
    return factors_.pivots[j] = hermitian_ ? std::real(diagonal) : diagonal;
  }

  // The first column is in x.
  bool take_pair(Index j) {
    const Range steps{record_.start[j], record_.start[j + 1]};
    std::array<Real<T>, 2> others{};
    const auto take = [&](int column) {
      for (Index p = steps.begin; p < steps.end; ++p) {
        const T value = values_[p + column * steps.size()] =
            std::exchange(x_[links_[p].target], T{});
        others[column] = std::max(others[column], magnitude(value));
      }
    };
    const T coupling = factors_.couplings[j] = std::exchange(x_[j + 1], T{});
    take(0);
    fetch<false, true>(j + 1);
    take(1);
    const PivotPair<T> pair(factors_.pivots[j], coupling, factors_.pivots[j + 1], hermitian_);
    if (!ldl::passes(pair.growth(others[0], others[1], PivotPair<T>::kReplayedDeterminant),
                     threshold_))
      return false;
    growth_ = std::max(growth_, pair.update(others[0], others[1]));
    for (Index p = steps.begin, q = steps.end; p < steps.end; ++p, ++q)
      std::tie(values_[p], values_[q]) = pair.solve_right(values_[p], values_[q]);
    factors_.steps.inverses[j] = factors_.steps.inverses[j + 1] = T{1};
    return true;
  }

  T mirror(T x) const { return conjugate_if(hermitian_, x); }

  const LdlRecord& record_;
  const Job<T>& job_;
  const Vector<double>& scale_;
  const double threshold_;
  const bool hermitian_;
  Factors<T>& factors_;
  Team& team_;
  const Link* const links_;
  T* const values_;
  T* const x_;
  double growth_ = 0;
};

}  // namespace supernodal
