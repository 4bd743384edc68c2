// What the fronts of one task produced, and the joining of all such logs into a factor.
#pragma once

#include "numeric/factors.hpp"
#include "storage/collector.hpp"

namespace supernodal {

// Variables go by their numbers in the analysis: the pivot order is known only at the end.
template <class T>
struct FrontLog {
  struct Panel {
    const typename Collector<T>::Placed* placed;
    Offset row_start;  // in `rows`
  };
  struct Side {
    Vector<Index> eliminated;
    Vector<Index> rows;
    Vector<Panel> panels;
  };

  std::array<Side, 2> side;
  Vector<T> pivots;
  Vector<T> couplings;
  Offset nonzeros = 0;
  Offset delayed = 0;
};

namespace detail {

template <class T>
void join_pivots(std::span<FrontLog<T>> logs, Factors<T>& factors) {
  factors.pivots.reserve(factors.n());
  bool has_pairs = false;
  for (FrontLog<T>& log : logs) {
    factors.pivots.insert(factors.pivots.end(), log.pivots.begin(), log.pivots.end());
    has_pairs |= std::ranges::any_of(log.couplings, [](T x) { return x != T{}; });
    factors.nonzeros += log.nonzeros;
    factors.delayed_pivots += log.delayed;
  }
  for (FrontLog<T>& log : logs) {
    if (has_pairs)
      factors.couplings.insert(factors.couplings.end(), log.couplings.begin(), log.couplings.end());
    release(log.pivots, log.couplings);
  }
}

template <class T>
void join_side(std::span<FrontLog<T>> logs, int side, Factors<T>& factors) {
  Permutation position = identity(factors.n());  // kept variables stay where they are
  Index next = 0;
  Offset rows = 0;
  for (const FrontLog<T>& log : logs) {
    for (const Index i : log.side[side].eliminated) position[i] = next++;
    rows += std::ssize(log.side[side].rows);
  }
  Store<T>& store = factors.store[side];
  Panels panels;
  Vector<Index> indices;
  indices.reserve(rows);
  for (FrontLog<T>& log : logs) {
    for (const auto& [placed, row_start] : log.side[side].panels) {
      const View<T> values = placed->values;
      panels.add(values.columns, std::ssize(indices) + row_start, values.rows - values.columns);
      if (store.is_paged()) {
        store.position.push_back(placed->position);
      } else {
        store.address.push_back(values.data);
      }
    }
    for (const Index i : log.side[side].rows) indices.push_back(position[i]);
    log.side[side] = {};
  }
  panels.indices = std::make_shared<const Vector<Index>>(std::move(indices));
  store.panels = std::make_shared<const Panels>(std::move(panels));
  if (!std::ranges::is_sorted(position)) factors.pivot_position[side] = std::move(position);
}

}  // namespace detail

// `cuts` are the first pivots of the tasks of a solve; each is the first column of a panel.
template <class T>
void join_logs(std::span<FrontLog<T>> logs, const Vector<Index>& cuts, Factors<T>& factors,
               Team& team) {
  detail::join_pivots(logs, factors);
  team.parallel_for(factors.sides(), [&](Index side) {
    detail::join_side(logs, side, factors);
    const Panels& panels = *factors.store[side].panels;
    Vector<Index> first_panels = cuts;
    for (Index& cut : first_panels) cut = panels.panel_of(cut);
    factors.sweeps[side] =
        std::make_shared<const SweepPlan>(panels, std::move(first_panels), factors.n());
  });
}

}  // namespace supernodal
