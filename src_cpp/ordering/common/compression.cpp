#include "ordering/common/compression.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "ordering/common/locality.hpp"
#include "ordering/common/pace.hpp"
#include "ordering/common/scramble.hpp"

namespace supernodal {
namespace {

// A row is dense when it is longer than any separator of a mesh is likely to make it, and also
// stands out from the others: a wide band has no dense rows.
constexpr double kDenseTimesRoot = 10;
constexpr double kDenseTimesMean = 5;
// Merging fewer than one vertex in this many does not pay for a copy of the graph.
constexpr Index kWorthMerging = 20;

Vector<Index> dense_rows(const Graph& graph) {
  const double n = std::max(graph.size(), 1);
  const double mean = static_cast<double>(graph.items.size()) / n;
  const auto limit =
      static_cast<std::size_t>(std::max(kDenseTimesRoot * std::sqrt(n), kDenseTimesMean * mean));
  Vector<Index> dense;
  for (Index v = 0; v < graph.size(); ++v) {
    if (graph[v].size() > limit) dense.push_back(v);
  }
  std::ranges::sort(dense, {}, [&](Index v) { return std::pair(graph[v].size(), v); });
  return dense;
}

// Vertices with the same closed neighbourhood are adjacent and hash alike. So the candidate
// leader of a vertex is the first of its closed neighbourhood that has the same hash.
Vector<Index> candidate_leaders(const Graph& graph, Team& team) {
  Vector<std::uint32_t> hash(graph.size());
  for_ranges(team, graph.size(), [&](Range range) {
    for (Index v = range.begin; v < range.end; ++v) {
      std::uint64_t sum = scramble(v);
      for (Index u : graph[v]) sum += scramble(u);
      hash[v] = static_cast<std::uint32_t>(sum >> 32);
    }
  });
  Vector<Index> leader(graph.size());
  for_ranges(team, graph.size(), [&](Range range) {
    for (Index v = range.begin; v < range.end; ++v) {
      Index first = v;
      for (Index u : graph[v]) {
        if (hash[u] == hash[v]) first = std::min(first, u);
      }
      leader[v] = first;
    }
  });
  return leader;
}

// Turns candidate leaders into group numbers, comparing the rows themselves. Dense rows come
// and stay marked kNone. Returns the first member of each group.
Vector<Index> number_groups(const Graph& graph, Vector<Index>& group, Pace& pace) {
  Vector<Index> firsts;
  Vector<Index> neighbour_of(graph.size(), kNone);
  Index marked = kNone;
  const auto identical = [&](Index leader, Index v) {
    if (graph[leader].size() != graph[v].size()) return false;
    if (marked != leader) {
      neighbour_of[marked = leader] = leader;
      for (Index u : graph[leader]) neighbour_of[u] = leader;
    }
    return std::ranges::all_of(graph[v], [&](Index u) { return neighbour_of[u] == leader; });
  };
  for (Index v = 0; v < graph.size(); ++v) {
    const Index leader = group[v];
    if (leader == kNone) continue;
    if (leader != v && identical(leader, v)) {
      group[v] = group[leader];
    } else {
      group[v] = count_of(firsts);
      firsts.push_back(v);
    }
    pace.spend(std::ssize(graph[v]));
  }
  return firsts;
}

Graph graph_of_groups(const Graph& graph, const Vector<Index>& group, const Vector<Index>& firsts,
                      Pace& pace) {
  Offset bound = 0;
  for (Index v : firsts) bound += std::ssize(graph[v]);
  Graph merged;
  merged.start.reserve(firsts.size() + 1);
  merged.items.reserve(bound);
  for (Index v : firsts) {
    for (Index u : graph[v]) {
      if (group[u] != kNone && firsts[group[u]] == u) merged.items.push_back(group[u]);
    }
    merged.close();
    pace.spend(std::ssize(graph[v]));
  }
  return merged;
}

}  // namespace

Reduced reduce(const Graph& graph, Team& team) {
  const Index n = graph.size();
  Vector<Index> dense = dense_rows(graph);
  Vector<Index> group = candidate_leaders(graph, team);
  Index followers = 0;
  for (Index v = 0; v < n; ++v) followers += group[v] != v;

  Pace pace(team);
  std::unique_ptr<const Graph> copy;
  if (!dense.empty() || followers > n / kWorthMerging) {
    for (Index v : dense) group[v] = kNone;
    const Vector<Index> firsts = number_groups(graph, group, pace);
    copy = std::make_unique<const Graph>(graph_of_groups(graph, group, firsts, pace));
    if (is_scattered(*copy)) {
      Vector<Index> number;
      copy = std::make_unique<const Graph>(breadth_first_copy(*copy, number, pace));
      for (Index& g : group) g = g == kNone ? kNone : number[g];
    }
  } else if (is_scattered(graph)) {
    copy = std::make_unique<const Graph>(breadth_first_copy(graph, group, pace));
  } else {
    std::ranges::fill(group, 1);
    return {nullptr, graph, std::move(group), {}, {}};
  }
  const Graph& merged = *copy;
  Lists<Index> members = group_into_lists<Index>(merged.size(), [&](auto put) {
    for (Index v = 0; v < n; ++v) {
      if (group[v] != kNone) put(group[v], v);
    }
  });
  Vector<Index> weight(merged.size());
  for (Index g = 0; g < merged.size(); ++g) weight[g] = count_of(members[g]);
  return {std::move(copy), merged, std::move(weight), std::move(members.items), std::move(dense)};
}

Permutation expand(const Reduced& reduced, const Permutation& order) {
  if (!reduced.copy) return order;
  Permutation full;
  full.reserve(reduced.members.size() + reduced.dense.size());
  Vector<Index> first(order.size());
  std::exclusive_scan(reduced.weight.begin(), reduced.weight.end(), first.begin(), 0);
  for (Index g : order) {
    for (Index k = 0; k < reduced.weight[g]; ++k) full.push_back(reduced.members[first[g] + k]);
  }
  for (Index v : reduced.dense) full.push_back(v);
  return full;
}

}  // namespace supernodal
