// The numbers of an LU factor whose pivots and pattern are known, left-looking by columns.
#pragma once

#include "columns/record.hpp"

namespace supernodal {

// A core's plan, and where each of the record's rows of it goes in its matrix.
struct CorePlan {
  std::shared_ptr<const Plan> plan;
  Vector<Slot> slots{};
};

// `factors` has its arrays, and `scale` is in pivot order. Throws Breakdown.
template <class T>
class LuReplay {
 public:
  LuReplay(const LuRecord& record, const Job<T>& job, const Scales& scale, double threshold,
           Factors<T>& factors, Team& team)
      : record_(record),
        job_(job),
        scale_(scale),
        // Complex magnitudes are not multiplicative.
        bound_(static_cast<Real<T>>((kIsComplex<T> ? 2 : 1) / threshold)),
        factors_(factors),
        team_(team),
        x_(factors.steps.work.data()),
        heights_(x_ + factors.n()) {}

  // After a search, only the cores are left to do.
  void run(std::span<const CorePlan> cores, bool follows_search) {
    const auto run_sparse = [&](Range range) {
      if (!follows_search) run_columns(range, [](Index) {}, std::false_type());
      check_growth(range);
    };
    Index begin = 0;
    for (Index k = 0; k < count_of(cores); ++k) {
      const Range core = record_.cores[k].columns;
      run_sparse({std::exchange(begin, core.end), core.begin});
      factor_core(k, cores[k]);
    }
    run_sparse({begin, factors_.n()});
    const Vector<T>& values = factors_.steps.values;
    if (!std::isfinite(kernels<T>().largest(count_of(values), values.data())))
      throw Breakdown(Breakdown::Cause::kOverflow, 0);
  }

 private:
  template <class Take, bool kIsCore>
  [[gnu::noinline]] void run_columns(Range range, Take take_core_column,
                                     std::bool_constant<kIsCore>) {
    const std::array<const T*, 3> parts = parts_of(job_.matrix);
    const Link* __restrict links = record_.links.data();
    const LuRecord::Column* __restrict columns = record_.columns.data();
    const double* __restrict row_scale = scale_[kRows].data();
    T* __restrict values = factors_.steps.values.data();
    T* x = x_;
    T* heights = heights_;
    T* pivots = factors_.pivots.data();
    T* inverses = factors_.steps.inverses.data();
    const Offset* start = record_.entries.start.data();
    const Source* sources = record_.entries.items.data();
    const double* column_scale = scale_[kColumns].data();
    const Real<T> bound = bound_;
    Real<T> growth = 0;
    for (Index j = range.begin; j < range.end; ++j) {
      if ((j + 1) % kColumnsPerCheck == 0) team_.checkpoint();
      const LuRecord::Column column = columns[j];
      const auto unit = static_cast<Real<T>>(column_scale[j]);
      for (Offset e = start[j], end = start[j + 1]; e < end; ++e) {
        const Source source = sources[e];
        x[source.row] = source.slot.in(parts) * static_cast<Real<T>>(row_scale[source.row]) * unit;
      }
      for (Index p = column.upper.begin; p < column.upper.end; ++p) {
        const Index k = links[p].target;
        const T u = x[k];
        growth = std::max(growth, magnitude(u) * std::real(heights[k]));
        for (Index q = columns[k].lower.begin, end = columns[k].lower.end; q < end; ++q)
          x[links[q].target] -= times(values[q], u);
      }
      take_core_column(j);
      const T pivot = kIsCore ? T{1} : std::exchange(x[j], T{});
      const T inverse = reciprocal(pivot);
      for (Index p = column.upper.begin; p < column.end; ++p)
        values[p] = times(std::exchange(x[links[p].target], T{}), inverse);
      Real<T> height = 0;
      for (Index p = column.lower.begin; p < column.lower.end; ++p) {
        values[p] = quotient(std::exchange(x[links[p].target], T{}), pivot, inverse);
        height = std::max(height, magnitude(values[p]));
      }
      heights[j] = height;
      pivots[j] = pivot;
      inverses[j] = inverse;
      if (!(height <= bound && is_finite(times(pivot, inverse))))
        throw bad_pivot(j, pivot == T{}, growth, job_.pivoting);
    }
    factors_.growth = std::max<double>(factors_.growth, growth);
  }

  void check_growth(Range range) const {
    if (factors_.growth > job_.pivoting.growth_limit)
      throw Breakdown(Breakdown::Cause::kGrowth, std::max(0, range.end - 1));
  }

  void factor_core(Index k, const CorePlan& core) {
    const Range columns = record_.cores[k].columns;
    const Lists<Index>& rows = record_.core_rows[k];
    const std::shared_ptr<const Arrowheads>& pattern = core.plan->structure->pattern;
    Matrix<T> matrix{pattern, Symmetry::kGeneral, Vector<T>(columns.size(), T{}), {}};
    for (Vector<T>& arm : matrix.arms) arm.assign(pattern->others.items.size(), T{});
    const auto take = [&, parts = parts_of(matrix)](Index j) {
      for (Offset e = rows.start[j - columns.begin]; e < rows.start[j - columns.begin + 1]; ++e)
        core.slots[e].in(parts) = std::exchange(x_[columns.begin + rows.items[e]], T{});
    };
    run_columns(columns, take, std::true_type());
    check_growth(columns);
    Factors<T>& held = factors_.steps.cores[k];
    const Scales none;
    Job<T> job{*core.plan->structure, *core.plan, job_.directory, job_.pivoting, matrix, none, {},
               std::move(held),       nullptr};
    Outcome<Factors<T>> outcome = core.plan->engine->factorize(job, team_);
    if (const auto* failed = std::get_if<Breakdown>(&outcome))
      throw Breakdown(failed->cause, columns.begin + std::max(0, failed->index));
    held = std::get<Factors<T>>(std::move(outcome));
    if (held.is_paged()) throw Breakdown(Breakdown::Cause::kDeclined);
    for (Index j = 0; j < columns.size(); ++j)
      factors_.pivots[columns.begin + j] = held.pivots[held.place_of(kColumns, j)];
    factors_.growth = std::max(factors_.growth, held.growth);
    factors_.delayed_pivots += held.delayed_pivots;
  }

  const LuRecord& record_;
  const Job<T>& job_;
  const Scales& scale_;
  const Real<T> bound_;  // on the entries of L
  Factors<T>& factors_;
  Team& team_;
  T* const x_;
  T* const heights_;  // the largest entry of each column of L
};

}  // namespace supernodal
