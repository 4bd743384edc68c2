// Solves and products with the triangles and the diagonal of a factor, in memory or paged.
#pragma once

#include <optional>

#include "dense/pivot_pair.hpp"
#include "factor/factors.hpp"
#include "factor/panel_solver.hpp"

namespace supernodal {

// Every `x` has a row for each right-hand side, and columns() columns: the variables in pivot
// order, then the slots. Side 0 is L and side 1 is U^T, which a symmetric factor takes from L.
template <class T>
class Sweeps {
 public:
  Sweeps(const Factors<T>& factors, StreamBuffers buffers, Team& team)
      : factors_(factors), buffers_(buffers), team_(team), solvers_(team) {}

  static Index columns(const Factors<T>& factors) {
    if (factors.is_by_columns()) return factors.n();
    return factors.n() +
           std::max(factors.sweeps[0]->slots(), factors.sweeps[factors.stored(1)]->slots());
  }

  // x = U^-1 D^-1 L^-1 x, or for the side of the columns its transpose.
  void solve(int side, View<T> x) {
    if (!factors_.is_by_columns()) {
      forward(side, x);
      return finish(1 - side, x);
    }
    const bool is_symmetric = factors_.kind != Kind::kLu;
    if (is_symmetric || side == kRows) take_steps(x);
    divide_by_steps(x);
    if (is_symmetric || side == kColumns) take_steps_back(x);
  }

  // What follows forward(), with the eliminated block alone.
  void finish(int side, View<T> x) {
    divide(x);
    clear(x.columns_in({factors_.eliminated(), factors_.n()}));
    backward(side, x);
  }

  // x = L^-1 x, or U^-T x. Of the factors that are kept as steps, only Cholesky's has halves.
  void forward(int side, View<T> x) {
    if (factors_.is_by_columns()) {
      take_steps(x);
      return divide_by_roots(x);
    }
    const Store<T>& store = factors_.store[factors_.stored(side)];
    const SweepPlan& plan = *factors_.sweeps[factors_.stored(side)];
    const Panels& panels = *store.panels;
    const auto step = [&](PanelSolver<T>& solver, Index p,
                          ConstView<T> values) __attribute__((always_inline)) {
      solver.forward(values, panels.first[p], plan.forward_rows(panels, p), x);
    };
    Index begun = resident_tasks(store, plan);
    const auto sweep_resident = [&] {
      team_.run(plan.forward, [&](Index t) {
        if (t >= begun) return;
        begin_task(plan, t, x);
        PanelSolver<T>& mine = solver();
        for (Index p = plan.cuts[t]; p < plan.cuts[t + 1]; ++p) step(mine, p, store.view(p));
      });
    };
    if (begun == plan.tasks()) {
      sweep_resident();
    } else {
      const auto visit = [&](Index p, ConstView<T> values) {
        while (plan.cuts[begun] <= p) begin_task(plan, begun++, x);
        step(solver(), p, values);
      };
      const Index kept = store.resident();
      stream_panels<T>(
          store, panels.size() - kept, [&](Index k) { return kept + k; }, buffers_, team_, visit,
          [&] {
            sweep_resident();
            for (Index p = plan.cuts[begun]; p < kept; ++p) {
              team_.checkpoint();
              visit(p, store.view(p));
            }
          });
    }
    collect(plan, plan.tasks(), x);
  }

  // x = L^-T x (L^-H, if Hermitian), or U^-1 x.
  void backward(int side, View<T> x) {
    if (factors_.is_by_columns()) {
      divide_by_roots(x);
      return take_steps_back(x);
    }
    const Store<T>& store = factors_.store[factors_.stored(side)];
    const SweepPlan& plan = *factors_.sweeps[factors_.stored(side)];
    const Panels& panels = *store.panels;
    const auto step = [&](PanelSolver<T>& solver, Index p,
                          ConstView<T> values) __attribute__((always_inline)) {
      solver.backward(values, panels.first[p], panels.rows(p).data(), factors_.hermitian, x);
    };
    const Index resident = resident_tasks(store, plan);
    if (resident < plan.tasks()) {
      const auto visit = [&](Index p, ConstView<T> values) { step(solver(), p, values); };
      for_each_panel<T>(store, true, buffers_, team_, visit, plan.cuts[resident]);
    }
    team_.run(plan.backward, [&](Index reversed) {
      const Index t = plan.tasks() - 1 - reversed;
      if (t >= resident) return;
      PanelSolver<T>& mine = solver();
      for (Index p = plan.cuts[t + 1] - 1; p >= plan.cuts[t]; --p) step(mine, p, store.view(p));
    });
  }

  // x = D^-1 x. A null pivot gives zero.
  void divide(View<T> x) {
    if (factors_.kind == Kind::kCholesky) return;
    for_ranges(team_, factors_.eliminated(), x.size() / 2, [&](Range range) { divide(range, x); });
  }

  // The same for the pivots that start in a range.
  void divide(Range range, View<T> x) const {
    const Vector<T>& pivots = factors_.pivots;
    if (factors_.kind == Kind::kCholesky) return;
    if (range.begin > 0 && factors_.starts_block(range.begin - 1)) ++range.begin;
    constexpr Index kAtOnce = 256;
    std::array<T, kAtOnce + 1> inverses;  // a pair may reach over the end
    for (Index first = range.begin, count = 0; first < range.end; first += count) {
      count = std::min(kAtOnce, range.end - first);
      for (Index k = 0; k < count; ++k) inverses[k] = reciprocal(pivots[first + k]);
      for (Index k = 0; k < count; ++k) {
        const Index j = first + k;
        if (pivots[j] == T{}) inverses[k] = T{};
        if (!factors_.starts_block(j)) continue;
        divide_by_pair(j, x);
        inverses[k] = inverses[k + 1] = T{1};
        count = std::max(count, ++k + 1);
      }
      kernels<T>().scale_variables(x.rows, count, inverses.data(), x.column(first));
    }
  }

  // x = L x, or L^H x, in place: a panel's own variables are not yet changed when it is reached.
  void multiply(bool adjoint, View<T> x) {
    if (factors_.is_by_columns()) return multiply_by_steps(adjoint, x);
    const Panels& panels = *factors_.store[0].panels;
    const Kernels<T>& kernel = kernels<T>();
    Buffer<T> memory;
    Vector<Index> rows;
    for_each_panel<T>(
        factors_.store[0], !adjoint, buffers_, team_, [&](Index p, ConstView<T> values) {
          rows.clear();
          for (Index j = panels.first[p]; j < panels.first[p + 1]; ++j) rows.push_back(j);
          rows.insert(rows.end(), panels.rows(p).begin(), panels.rows(p).end());
          const Index inputs = adjoint ? values.rows : values.columns;
          T* negated = memory.at_least(Offset{x.rows} * inputs);
          kernel.gather(x.rows, inputs, x.data, x.stride, rows.data(), negated);
          for (Offset k = 0; k < Offset{x.rows} * inputs; ++k) negated[k] = -negated[k];
          clear(x.columns_in(panels.columns(p)));
          kernel.subtract_product(x.rows, adjoint ? values.columns : values.rows, inputs, negated,
                                  x.rows,
                                  adjoint ? transposed(values, true) : strided(values, false),
                                  {.data = x.data, .stride = x.stride, .columns = rows.data()});
        });
  }

 private:
  // The first so many have all their panels in memory. The rest are taken in turn, as they are
  // read.
  static Index resident_tasks(const Store<T>& store, const SweepPlan& plan) {
    Index tasks = plan.tasks();
    while (tasks > 0 && plan.cuts[tasks] > store.resident()) --tasks;
    return tasks;
  }

  void divide_by_pair(Index j, View<T> x) const {
    const PivotPair<T> pair(factors_.pivots[j], factors_.couplings[j], factors_.pivots[j + 1],
                            factors_.hermitian);
    for (Index i = 0; i < x.rows; ++i)
      std::tie(x(i, j), x(i, j + 1)) = pair.solve(x(i, j), x(i, j + 1));
  }

  // Where the steps before a core end.
  Offset step_of(Index core) const {
    const StepPattern& pattern = *factors_.steps.pattern;
    if (core == count_of(pattern.cores)) return std::ssize(pattern.links);
    return core < 0 ? 0 : pattern.cores[core].step;
  }

  void take_steps(View<T> x) {
    const Steps<T>& steps = factors_.steps;
    for (Index k = 0; k <= count_of(steps.cores); ++k) {
      if (k > 0) solve_core(k - 1, kRows, x);
      for (Offset p = step_of(k - 1); p < step_of(k); p += kStepsPerCheck) {
        if (p > 0) team_.checkpoint();
        kernels<T>().take_steps(std::min(kStepsPerCheck, step_of(k) - p), &steps.pattern->links[p],
                                &steps.values[p], x.rows, x.data);
      }
    }
  }

  void take_steps_back(View<T> x) {
    const Steps<T>& steps = factors_.steps;
    for (Index k = count_of(steps.cores); k >= 0; --k) {
      for (Offset end = step_of(k); end > step_of(k - 1); end -= kStepsPerCheck) {
        const Offset p = std::max(step_of(k - 1), end - kStepsPerCheck);
        if (p > 0) team_.checkpoint();
        kernels<T>().take_steps_back(end - p, &steps.pattern->links[p], &steps.values[p],
                                     factors_.hermitian, x.rows, x.data);
      }
      if (k > 0) solve_core(k - 1, kColumns, x);
    }
  }

  void solve_core(Index k, int side, View<T> x) {
    const Factors<T>& core = factors_.steps.cores[k];
    const View<T> own = x.columns_in(factors_.steps.pattern->cores[k].columns);
    const View<T> work(core_work_.at_least(Offset{x.rows} * columns(core)), x.rows, columns(core));
    const auto moves = [&](int from_side, const T* from, T* to) {
      return Moves<T>{{0, own.columns},
                      x.rows,
                      from,
                      to,
                      x.rows,
                      1,
                      core.pattern->numbering[from_side]->position.data(),
                      core.moves(from_side),
                      nullptr,
                      false,
                      false};
    };
    kernels<T>().move_in(moves(side, own.data, work.data));
    Sweeps(core, buffers_, team_).solve(side, work);
    kernels<T>().move_out(moves(1 - side, work.data, own.data));
  }

  void divide_by_steps(View<T> x) const {
    kernels<T>().scale_variables(x.rows, x.columns, factors_.steps.inverses.data(), x.data);
    for (Index j = 0; j < count_of(factors_.couplings); ++j) {
      if (factors_.couplings[j] != T{}) divide_by_pair(j, x);
    }
  }

  Real<T> root(Index j) const { return std::sqrt(std::real(factors_.pivots[j])); }

  void divide_by_roots(View<T> x) const {
    if (factors_.kind != Kind::kCholesky) throw std::logic_error("this factor has no halves");
    for (Index j = 0; j < x.columns; ++j) {
      for (Index i = 0; i < x.rows; ++i) x(i, j) /= root(j);
    }
  }

  void multiply_by_steps(bool adjoint, View<T> x) const {
    const Steps<T>& steps = factors_.steps;
    const Index count = count_of(steps.values);
    const auto by_roots = [&] {
      for (Index j = 0; j < x.columns; ++j) {
        for (Index i = 0; i < x.rows; ++i) x(i, j) *= root(j);
      }
    };
    if (!adjoint) by_roots();
    for (Index k = 0; k < count; ++k) {
      const Index p = adjoint ? k : count - 1 - k;
      auto [to, from] = steps.pattern->links[p];
      if (adjoint) std::swap(to, from);
      const T value = conjugate_if(adjoint, steps.values[p]);
      for (Index i = 0; i < x.rows; ++i) x(i, to) += times(value, x(i, from));
    }
    if (adjoint) by_roots();
  }

  PanelSolver<T>& solver() {
    std::optional<PanelSolver<T>>& mine = solvers_.mine();
    if (!mine)
      mine.emplace(
          std::max(factors_.sweeps[0]->tallest, factors_.sweeps[factors_.stored(1)]->tallest),
          team_);
    return *mine;
  }

  void collect(const SweepPlan& plan, Index task, View<T> x) const {
    for (const Index slot : plan.arriving[task]) {
      T* to = x.column(plan.leaving.items[slot]);
      const T* from = x.column(factors_.n() + slot);
      for (Index i = 0; i < x.rows; ++i) to[i] += from[i];
    }
  }

  void begin_task(const SweepPlan& plan, Index task, View<T> x) const {
    std::fill_n(x.column(factors_.n()) + plan.leaving.start[task] * x.stride,
                plan.leaving[task].size() * x.stride, T{});
    collect(plan, task, x);
  }

  static constexpr Offset kStepsPerCheck = Offset{1} << 20;

  const Factors<T>& factors_;
  Buffer<T> core_work_;
  const StreamBuffers buffers_;
  Team& team_;
  PerWorker<std::optional<PanelSolver<T>>> solvers_;
};

}  // namespace supernodal
