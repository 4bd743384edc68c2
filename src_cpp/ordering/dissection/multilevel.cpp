// Finds a separator on a coarse copy of the graph, and improves it on the way back.
#include "ordering/dissection/separator.hpp"

#include "ordering/common/scramble.hpp"
#include "ordering/dissection/coarsening.hpp"

namespace supernodal {
namespace {

// The coarsest graph is this many times smaller, within bounds: small enough to make the trials
// cheap, and large enough to show the shape of a graph that is not a mesh.
constexpr Index kShrink = 30;
constexpr Index kLeastCoarsest = 50;
constexpr Index kMostCoarsest = 300;
// A candidate that costs this much more than the best does not catch up.
constexpr double kWithin = 1.3;
// On smaller graphs a trial takes less time than handing it to another thread.
constexpr Index kWorthSharing = 2000;

// Makes each candidate anew and improves it, then keeps the better half, without duplicates.
template <class Make>
void run_round(const WeightedGraph& graph, std::vector<Separator>& candidates, Team& team,
               Make make) {
  const Index count = count_of(candidates);
  const Index tasks = graph.size() < kWorthSharing ? 1 : count;
  team.parallel_for(tasks, [&](Index task) {
    Pace pace(team);
    for (Index k = task; k < count; k += tasks) {
      candidates[k] = make(k);
      improve_by_moves(graph, candidates[k], pace);
    }
  });
  std::ranges::stable_sort(candidates, {}, &Separator::cost);
  const auto repeats = std::ranges::unique(candidates, {}, &Separator::cost);
  candidates.erase(repeats.begin(), repeats.end());
  candidates.resize(std::min<Index>(count_of(candidates), ceil_div(count, 2)));
  while (candidates.back().cost() > kWithin * candidates[0].cost()) candidates.pop_back();
}

}  // namespace

Separator multilevel_separator(const WeightedGraph& graph, Index trials, std::uint64_t seed,
                               Team& team) {
  const Index target = std::clamp(graph.size() / kShrink, kLeastCoarsest, kMostCoarsest);
  std::vector<CoarseGraph> levels = coarsen(graph, target, seed, team);
  const auto coarsest = [&] {
    return levels.empty() ? graph
                          : WeightedGraph{levels.back().graph, levels.back().weight,
                                          levels.back().load, graph.total};
  };
  std::vector<Separator> candidates(trials);
  const WeightedGraph first = coarsest();
  run_round(first, candidates, team, [&](Index k) {
    const Index start = below(first.size(), scramble(seed + k));
    return make_separator(first, [&](Index v) { return v == start ? kBetween : kRight; });
  });
  while (!levels.empty()) {
    const Vector<Index> cluster_of = std::move(levels.back().cluster_of);
    levels.pop_back();
    const WeightedGraph finer = coarsest();
    run_round(finer, candidates, team, [&](Index k) {
      return make_separator(finer, [&](Index v) { return candidates[k].side[cluster_of[v]]; });
    });
  }
  return std::move(candidates.front());
}

}  // namespace supernodal
