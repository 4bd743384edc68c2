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
    return factors.n() +
           std::max(factors.sweeps[0]->slots(), factors.sweeps[factors.stored(1)]->slots());
  }

  // x = L^-1 x, or U^-T x.
  void forward(int side, View<T> x) {
    const Store<T>& store = factors_.store[factors_.stored(side)];
    const SweepPlan& plan = *factors_.sweeps[factors_.stored(side)];
    const Panels& panels = *store.panels;
    const auto step = [&](PanelSolver<T>& solver, Index p,
                          ConstView<T> values) __attribute__((always_inline)) {
      solver.forward(values, panels.first[p], plan.forward_rows(panels, p), x);
    };
    Index begun = 0;
    if (store.is_paged()) {
      for_each_panel<T>(store, false, buffers_, team_, [&](Index p, ConstView<T> values) {
        while (plan.cuts[begun] <= p) begin_task(plan, begun++, x);
        step(solver(), p, values);
      });
    } else {
      team_.run(plan.forward, [&](Index t) {
        begin_task(plan, t, x);
        PanelSolver<T>& mine = solver();
        for (Index p = plan.cuts[t]; p < plan.cuts[t + 1]; ++p) step(mine, p, store.view(p));
      });
    }
    collect(plan, plan.tasks(), x);
  }

  // x = L^-T x (L^-H, if Hermitian), or U^-1 x.
  void backward(int side, View<T> x) {
    const Store<T>& store = factors_.store[factors_.stored(side)];
    const SweepPlan& plan = *factors_.sweeps[factors_.stored(side)];
    const Panels& panels = *store.panels;
    const auto step = [&](PanelSolver<T>& solver, Index p,
                          ConstView<T> values) __attribute__((always_inline)) {
      solver.backward(values, panels.first[p], panels.rows(p).data(), factors_.hermitian, x);
    };
    if (store.is_paged()) {
      return for_each_panel<T>(store, true, buffers_, team_,
                               [&](Index p, ConstView<T> values) { step(solver(), p, values); });
    }
    team_.run(plan.backward, [&](Index reversed) {
      const Index t = plan.tasks() - 1 - reversed;
      PanelSolver<T>& mine = solver();
      for (Index p = plan.cuts[t + 1] - 1; p >= plan.cuts[t]; --p) step(mine, p, store.view(p));
    });
  }

  // x = D^-1 x. A null pivot gives zero.
  void divide(View<T> x) {
    if (factors_.kind == Kind::kCholesky) return;
    const Vector<T>& pivots = factors_.pivots;
    for_ranges(team_, factors_.eliminated(), x.size(), [&](Range range) {
      for (Index j = range.begin; j < range.end; ++j) {
        if (factors_.starts_block(j)) {
          const PivotPair<T> pair(pivots[j], factors_.couplings[j], pivots[j + 1],
                                  factors_.hermitian);
          for (Index i = 0; i < x.rows; ++i)
            std::tie(x(i, j), x(i, j + 1)) = pair.solve(x(i, j), x(i, j + 1));
        } else if (j == 0 || !factors_.starts_block(j - 1)) {
          const T inverse = pivots[j] == T{} ? T{} : T{1} / pivots[j];
          for (Index i = 0; i < x.rows; ++i) x(i, j) = times(x(i, j), inverse);
        }
      }
    });
  }

  // x = L x, or L^H x, in place: a panel's own variables are not yet changed when it is reached.
  void multiply(bool adjoint, View<T> x) {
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

  const Factors<T>& factors_;
  const StreamBuffers buffers_;
  Team& team_;
  PerWorker<std::optional<PanelSolver<T>>> solvers_;
};

}  // namespace supernodal
