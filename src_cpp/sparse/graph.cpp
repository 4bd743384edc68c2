#include "sparse/graph.hpp"

#include <numeric>

#include "sparse/input.hpp"

namespace supernodal {
namespace {

// Vertices between checks for cancellation.
constexpr Index kCheckEvery = 1 << 14;

// The edges that emit(put) gives, at both ends, without loops or repeats.
template <class Emit>
Graph from_edges(Index n, Team& team, Emit emit) {
  Graph graph = group_into_lists<Index>(n, emit);
  Vector<Index> seen_by(n, kNone);
  Offset kept = 0;
  for (Index v = 0; v < n; ++v) {
    if (v % kCheckEvery == 0) team.checkpoint();
    const std::span<const Index> neighbours = graph[v];
    graph.start[v] = kept;
    seen_by[v] = v;
    for (const Index u : neighbours) {
      graph.items[kept] = u;
      kept += std::exchange(seen_by[u], v) != v ? 1 : 0;
    }
  }
  graph.start[n] = kept;
  graph.items.resize(kept);
  graph.items.shrink_to_fit();
  return graph;
}

}  // namespace

Permutation identity(Index n) {
  Permutation order(n);
  std::iota(order.begin(), order.end(), 0);
  return order;
}

Graph symmetric_graph(const Pattern& a) {
  Graph graph;
  graph.start.resize(Offset{a.n} + 1);
  graph.items.resize(a.entries());
  Offset kept = 0;
  for (Index j = 0; j < a.n; ++j) {
    for (const Index i : a.line(j)) {
      graph.items[kept] = i;
      kept += i != j ? 1 : 0;
    }
    graph.start[j + 1] = kept;
  }
  graph.items.resize(kept);
  return graph;
}

Graph symmetrized_graph(const Pattern& a, std::span<const Index> column_of, Team& team,
                        std::span<const Index> block) {
  const auto renamed = [&](Index k, bool is_row) {
    return is_row && !column_of.empty() ? column_of[k] : k;
  };
  return from_edges(a.n, team, [&](auto put) {
    for (Index j = 0; j < a.n; ++j) {
      if (j % kCheckEvery == 0) team.checkpoint();
      const Index v = renamed(j, a.by_rows);
      for (const Index i : a.line(j)) {
        const Index u = renamed(i, !a.by_rows);
        if (u == v || (!block.empty() && block[u] != block[v])) continue;
        put(u, v);
        put(v, u);
      }
    }
  });
}

Graph quotient(const Graph& graph, std::span<const Index> group, Index groups, Team& team) {
  return from_edges(groups, team, [&](auto put) {
    for (Index v = 0; v < graph.size(); ++v) {
      if (v % kCheckEvery == 0) team.checkpoint();
      if (group[v] == kNone) continue;
      for (const Index u : graph[v]) {
        if (group[u] != kNone) put(group[v], group[u]);
      }
    }
  });
}

Graph edges_from(const Graph& graph, Index first, Team& team) {
  Graph result;
  result.start.assign(graph.start.size(), 0);
  result.items.resize(graph.start.back() - graph.start[first]);
  Offset kept = 0;
  for (Index v = first; v < graph.size(); ++v) {
    if (v % kCheckEvery == 0) team.checkpoint();
    for (const Index u : graph[v]) {
      result.items[kept] = u;
      kept += u >= first ? 1 : 0;
    }
    result.start[v + 1] = kept;
  }
  result.items.resize(kept);
  return result;
}

Graph permuted(const Graph& graph, std::span<const Index> order, Team& team) {
  const Index n = graph.size();
  const Permutation position = inverse(order);
  Graph result;
  result.start.resize(Offset{n} + 1);
  for (Index k = 0; k < n; ++k) result.start[k + 1] = result.start[k] + count_of(graph[order[k]]);
  result.items.resize(graph.items.size());
  for_ranges(team, n, result.start[n], [&](Range range) {
    Index* out = result.items.data() + result.start[range.begin];
    for (Index k = range.begin; k < range.end; ++k) {
      for (const Index u : graph[order[k]]) *out++ = position[u];
    }
  });
  return result;
}

}  // namespace supernodal
