// What the fronts of one task produced, and the joining of all such logs into a factor.
#pragma once

#include "factor/factors.hpp"
#include "storage/collector.hpp"

namespace supernodal {

// Variables go by their numbers in the analysis: the pivot order is known only at the end. A
// front's rows are its pivots, then those that the analysis did not foresee, then its supernode's.
template <class T>
struct FrontLog {
  struct Side {
    Vector<Index> eliminated;
    Vector<Index> unforeseen;  // delayed variables, later links' columns, and singletons' arms
    Vector<const Placed<T>*> panels;
  };

  // For a node that went by block columns, each link that had pivots.
  struct Link {
    Index node;
    Index pivots;
  };

  Range nodes;
  Vector<Link> links;
  std::array<Side, 2> side;
  Vector<T> pivots;
  Vector<T> couplings;
  Offset nonzeros = 0;
  Offset delayed = 0;
  double growth = 0;

  // Makes room for what comes if no pivot is delayed.
  void begin(Range range, const Supernodes& supernodes, Kind kind) {
    nodes = range;
    const Index columns = supernodes.first[range.end] - supernodes.first[range.begin];
    pivots.reserve(columns);
    if (kind == Kind::kLdl) couplings.reserve(columns);
    for (int k = 0; k < (kind == Kind::kLu ? 2 : 1); ++k) {
      side[k].eliminated.reserve(columns);
      side[k].panels.reserve(range.begin < supernodes.groups ? columns : range.size());
    }
  }
};

template <class T>
class LogJoiner {
 public:
  LogJoiner(std::span<FrontLog<T>> logs, const Supernodes& supernodes,
            std::span<const Index> pivot_count, Factors<T>& factors)
      : logs_(logs), supernodes_(supernodes), pivot_count_(pivot_count), factors_(factors) {}

  // `cuts` are the first pivots of the tasks of a solve; each is the first column of a panel.
  void run(const Vector<Index>& cuts, Team& team) {
    join_pivots();
    // If all the pivots were on the diagonal, L and U^T have one structure.
    const bool is_shared = factors_.sides() == 2 && factors_.pattern->singletons == 0 &&
                           std::ranges::all_of(logs_, [](const FrontLog<T>& log) {
                             return log.side[0].eliminated == log.side[1].eliminated &&
                                    log.side[0].unforeseen == log.side[1].unforeseen;
                           });
    team.parallel_for(is_shared ? 1 : factors_.sides(), [&](Index side) {
      join_structure(side);
      const Panels& panels = *factors_.store[side].panels;
      Vector<Index> first_panels = cuts;
      for (Index& cut : first_panels) cut = panels.panel_of(cut);
      factors_.sweeps[side] =
          std::make_shared<const SweepPlan>(panels, std::move(first_panels), factors_.n());
    });
    if (is_shared) {
      factors_.store[1].panels = factors_.store[0].panels;
      factors_.sweeps[1] = factors_.sweeps[0];
      factors_.pivot_position[1] = factors_.pivot_position[0];
    }
    for (int side = 0; side < factors_.sides(); ++side) join_places(side);
  }

 private:
  void join_pivots() {
    const auto has_pairs = [](const FrontLog<T>& log) {
      return std::ranges::any_of(log.couplings, [](T x) { return x != T{}; });
    };
    const bool is_coupled = std::ranges::any_of(logs_, has_pairs);
    factors_.pivots.reserve(factors_.n());
    for (FrontLog<T>& log : logs_) {
      factors_.pivots.insert(factors_.pivots.end(), log.pivots.begin(), log.pivots.end());
      if (is_coupled) {
        factors_.couplings.insert(factors_.couplings.end(), log.couplings.begin(),
                                  log.couplings.end());
      }
      factors_.nonzeros += log.nonzeros;
      factors_.delayed_pivots += log.delayed;
      factors_.growth = std::max(factors_.growth, log.growth);
      release(log.pivots, log.couplings);
    }
  }

  void join_structure(int side) {
    Permutation position(factors_.n(), kNone);
    Index next = 0;
    Offset unforeseen = 0;
    Offset count = 0;
    for (const FrontLog<T>& log : logs_) {
      for (const Index i : log.side[side].eliminated) position[i] = next++;
      unforeseen += std::ssize(log.side[side].unforeseen);
      count += std::ssize(log.side[side].panels);
    }
    for (Index& place : position) place = place == kNone ? next++ : place;  // not eliminated here
    const bool is_in_order = std::ranges::is_sorted(position);
    // Then the analysis has the lists of rows already.
    const bool is_as_analysed = is_in_order && unforeseen == 0 && factors_.delayed_pivots == 0;
    const Lists<Index>& analysed = *supernodes_.indices;
    Panels panels;
    panels.reserve(count);
    Vector<Index> indices;
    if (!is_as_analysed && count > 0) indices.reserve(std::ssize(analysed.items) + unforeseen);
    for (const FrontLog<T>& log : logs_) {
      auto panel = log.side[side].panels.begin();
      auto row = log.side[side].unforeseen.begin();
      auto link = log.links.begin();
      const auto add_front = [&](Index s, Index pivots) {
        const Index end = panels.first.back() + pivots;
        if (!is_as_analysed && (*panel)->rows > 1) {
          const Index others = (*panel)->rows - pivots - count_of(supernodes_.rows(s));
          for (Index i = panels.first.back() + (*panel)->columns; i < end; ++i)
            indices.push_back(i);
          for (Index k = 0; k < others; ++k) indices.push_back(position[*row++]);
          for (const Index i : supernodes_.rows(s)) indices.push_back(position[i]);
        }
        const Offset list_end = is_as_analysed ? analysed.start[s + 1] : std::ssize(indices);
        for (; panels.first.back() < end; ++panel) {
          const Index below = (*panel)->rows - (*panel)->columns;
          panels.add((*panel)->columns, list_end - below, below);
        }
      };
      for (Index s = log.nodes.begin; s < log.nodes.end && count > 0; ++s) {
        Index left = pivot_count_[s];
        for (; link != log.links.end() && link->node == s; left -= link++->pivots)
          add_front(s, link->pivots);
        const Index pivots = s < supernodes_.groups ? 1 : left;
        for (; left > 0; left -= pivots) add_front(s, pivots);
      }
    }
    using Shared = std::shared_ptr<const Vector<Index>>;
    panels.indices = is_as_analysed ? Shared(supernodes_.indices, &analysed.items)
                                    : std::make_shared<const Vector<Index>>(std::move(indices));
    factors_.store[side].panels = std::make_shared<const Panels>(std::move(panels));
    if (!is_in_order) factors_.pivot_position[side] = std::move(position);
  }

  void join_places(int side) {
    Store<T>& store = factors_.store[side];
    store.position.reserve(store.is_paged() ? store.panels->size() : 0);
    store.address.reserve(store.is_paged() ? 0 : store.panels->size());
    for (FrontLog<T>& log : logs_) {
      for (const Placed<T>* placed : log.side[side].panels) {
        if (store.is_paged()) {
          store.position.push_back(placed->position);
        } else {
          store.address.push_back(placed->data);
        }
      }
      log.side[side] = {};
    }
  }

  const std::span<FrontLog<T>> logs_;
  const Supernodes& supernodes_;
  const std::span<const Index> pivot_count_;  // of each node
  Factors<T>& factors_;
};

}  // namespace supernodal
