#include "ordering/dissection/coarsening.hpp"

#include <array>
#include <numeric>
#include <utility>

#include "ordering/common/pace.hpp"
#include "ordering/common/scramble.hpp"

namespace supernodal {
namespace {

// A vertex takes this many neighbours into its cluster. With more than the one of a matching
// there are half as many levels to build and to refine.
constexpr int kPartners = 3;
// No cluster outweighs the mean of the coarsest graph by more, or no even split would be left.
constexpr double kHeaviest = 1.5;
// Coarsening has stalled when it keeps this share of the vertices.
constexpr double kStalled = 0.85;
// A level that keeps this share of the edges is dropped once the next is built, so that the
// levels together stay about as small as the graph. Meshes shrink faster; expanders do not.
constexpr double kWorthKeeping = 0.55;

constexpr Index kStrongest = std::numeric_limits<std::uint16_t>::max();

// A graph to be coarsened. With no strengths, all are one.
struct Fine {
  const Graph& graph;
  const Index* weight;
  const Index* load;
  const std::uint16_t* strength;

  Index strength_at(Offset entry) const { return strength != nullptr ? strength[entry] : 1; }
};

// The best few of the neighbours offered, best first.
struct Shortlist {
  std::array<Index, kPartners> vertex;
  std::array<float, kPartners> rating;
  int size = 0;

  void offer(Index v, float value) {
    if (size == kPartners && value <= rating[size - 1]) return;
    int k = size < kPartners ? size++ : size - 1;
    for (; k > 0 && rating[k - 1] < value; --k) {
      vertex[k] = vertex[k - 1];
      rating[k] = rating[k - 1];
    }
    vertex[k] = v;
    rating[k] = value;
  }
};

// The neighbouring cluster that is most strongly tied to v for its weight, and has room for it.
Index cluster_to_join(const Fine& fine, Index v, const CoarseGraph& coarse, Index heaviest) {
  Index best = kNone;
  float best_rating = 0;
  for (Offset k = fine.graph.start[v]; k < fine.graph.start[v + 1]; ++k) {
    const Index cluster = coarse.cluster_of[fine.graph.items[k]];
    if (cluster == kNone || coarse.weight[cluster] > heaviest - fine.weight[v]) continue;
    const float rating =
        static_cast<float>(fine.strength_at(k)) / static_cast<float>(coarse.weight[cluster]);
    if (rating <= best_rating) continue;
    best = cluster;
    best_rating = rating;
  }
  return best;
}

// Each free vertex in turn founds a cluster with the free neighbours that are most strongly tied
// to it for their weight. One that finds none joins a cluster next to it. The seed picks the end
// to start from; a sweep in order makes rounder clusters than a random order, and misses no cache.
void form_clusters(const Fine& fine, Index heaviest, std::uint64_t seed, CoarseGraph& coarse,
                   Pace& pace) {
  const Graph& graph = fine.graph;
  Vector<Index>& cluster_of = coarse.cluster_of;
  cluster_of.assign(graph.size(), kNone);
  coarse.weight.reserve(graph.size() / 2);
  for (Index i = 0; i < graph.size(); ++i) {
    const Index v = seed >> 63 ? graph.size() - 1 - i : i;
    if (cluster_of[v] != kNone) continue;
    Shortlist partners;
    for (Offset k = graph.start[v]; k < graph.start[v + 1]; ++k) {
      const Index u = graph.items[k];
      if (cluster_of[u] != kNone) continue;
      partners.offer(u,
                     static_cast<float>(fine.strength_at(k)) / static_cast<float>(fine.weight[u]));
    }
    Index cluster = partners.size == 0 ? cluster_to_join(fine, v, coarse, heaviest) : kNone;
    if (cluster == kNone) {
      cluster = count_of(coarse.weight);
      coarse.weight.push_back(0);
    }
    Index weight = coarse.weight[cluster] + fine.weight[v];
    cluster_of[v] = cluster;
    for (int k = 0; k < partners.size; ++k) {
      const Index u = partners.vertex[k];
      if (fine.weight[u] > heaviest - weight) continue;
      weight += fine.weight[u];
      cluster_of[u] = cluster;
    }
    coarse.weight[cluster] = weight;
    pace.spend(std::ssize(graph[v]));
  }
}

// Joins two clusters by an edge as strong as all edges between their members.
void connect_clusters(const Fine& fine, CoarseGraph& coarse, Pace& pace) {
  const Index count = count_of(coarse.weight);
  const Index* const cluster_of = coarse.cluster_of.data();
  const Lists<Index> members = group_into_lists<Index>(count, [&](auto put) {
    for (Index v = 0; v < fine.graph.size(); ++v) put(cluster_of[v], v);
  });
  Graph& graph = coarse.graph;
  graph.start.reserve(Offset{count} + 1);
  // What is not filled is never touched, and takes less memory than a copy would.
  graph.items.resize(fine.graph.items.size());
  coarse.strength.resize(graph.items.size());
  Index* const items = graph.items.data();
  std::uint16_t* const strength = coarse.strength.data();
  Vector<Offset> tie(count, 0);  // to the current cluster
  Vector<Index> met(Offset{count} + 1);
  coarse.load.assign(count, 0);
  Offset end = 0;
  for (Index c = 0; c < count; ++c) {
    Index found = 0;
    tie[c] = 1;  // so that it does not meet itself
    for (Index v : members[c]) {
      coarse.load[c] += fine.load[v];
      const Offset last = fine.graph.start[v + 1];
      for (Offset k = fine.graph.start[v]; k < last; ++k) {
        const Index other = met[found] = cluster_of[fine.graph.items[k]];
        found += tie[other] == 0;
        tie[other] += fine.strength_at(k);
      }
      pace.spend(std::ssize(fine.graph[v]));
    }
    tie[c] = 0;
    for (Index other : std::span(met).first(found)) {
      items[end] = other;
      strength[end++] =
          static_cast<std::uint16_t>(std::min<Offset>(std::exchange(tie[other], 0), kStrongest));
    }
    graph.start.push_back(end);
  }
  graph.items.resize(end);
  coarse.strength.resize(end);
}

}  // namespace

std::vector<CoarseGraph> coarsen(const WeightedGraph& graph, Index target, std::uint64_t seed,
                                 Team& team) {
  if (graph.size() <= target) return {};
  Pace pace(team);
  const Index weight = std::reduce(graph.weight.begin(), graph.weight.end());
  const auto heaviest = static_cast<Index>(kHeaviest * weight / target);
  std::vector<CoarseGraph> levels;
  auto kept_entries = static_cast<double>(graph.graph.items.size());
  for (;;) {
    CoarseGraph* const last = levels.empty() ? nullptr : &levels.back();
    const Fine fine =
        last ? Fine{last->graph, last->weight.data(), last->load.data(), last->strength.data()}
             : Fine{graph.graph, graph.weight.data(), graph.load.data(), nullptr};
    if (fine.graph.size() <= target) break;
    CoarseGraph coarse;
    form_clusters(fine, heaviest, seed, coarse, pace);
    if (count_of(coarse.weight) > kStalled * fine.graph.size()) break;
    connect_clusters(fine, coarse, pace);
    const auto entries = static_cast<double>(fine.graph.items.size());
    if (last && entries > kWorthKeeping * kept_entries) {
      for (Index& cluster : last->cluster_of) cluster = coarse.cluster_of[cluster];
      coarse.cluster_of = std::move(last->cluster_of);
      levels.pop_back();
    } else {
      kept_entries = entries;
    }
    levels.push_back(std::move(coarse));
  }
  return levels;
}

}  // namespace supernodal
