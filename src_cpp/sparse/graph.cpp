#include "sparse/graph.hpp"

#include <numeric>

#include "sparse/input.hpp"

namespace supernodal {
namespace {

// Vertices between checks for cancellation.
constexpr Index kCheckEvery = 1 << 14;

void drop_repeats(Graph& graph, Team& team) {
  const Index n = graph.size();
  Vector<Index> seen_by(n, kNone);
  Offset kept = 0;
  for (Index v = 0; v < n; ++v) {
    if ((v + 1) % kCheckEvery == 0) team.checkpoint();
    const std::span<const Index> neighbours = graph[v];
    graph.start[v] = kept;
    for (const Index u : neighbours) {
      graph.items[kept] = u;
      kept += std::exchange(seen_by[u], v) != v ? 1 : 0;
    }
  }
  graph.start[n] = kept;
  graph.items.resize(kept);
  graph.items.shrink_to_fit();
}

template <class Name>
Graph from_half(const Pattern& a, Name name) {
  return group_into_lists<Index>(a.n, [&](auto put) {
    for (Index j = 0; j < a.n; ++j) {
      for (const Index i : a.line(j)) {
        put(name(i), name(j));
        put(name(j), name(i));
      }
    }
  });
}

// has_loop(v) tells whether a list has its own vertex, which is left out.
template <class HasLoop>
Graph permuted_lists(const Pattern& a, HasLoop has_loop, std::span<const Index> order, Team& team) {
  const Permutation position = inverse(order);
  Graph result;
  result.start.resize(Offset{a.n} + 1);
  for (Index v = 0; v < a.n; ++v)
    result.start[position[v] + 1] = count_of(a.line(v)) - (has_loop(v) ? 1 : 0);
  std::partial_sum(result.start.begin(), result.start.end(), result.start.begin());
  result.items.resize(result.start.back());
  for_ranges(team, a.n, result.start.back(), [&](Range range) {
    Index* out = result.items.data() + result.start[range.begin];
    for (Index k = range.begin; k < range.end; ++k) {
      for (const Index u : a.line(order[k])) {
        if (position[u] != k) *out++ = position[u];
      }
    }
  });
  return result;
}

}  // namespace

Permutation identity(Index n) {
  Permutation order(n);
  std::iota(order.begin(), order.end(), 0);
  return order;
}

Graph symmetric_graph(const Pattern& a) {
  if (a.is_half) return from_half(a, [](Index v) { return v; });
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

Vector<DirectedEdge> directed_edges(const Pattern& a, std::span<const Index> column_of, Team& team,
                                    std::span<const Index> block) {
  const auto renamed = [&](Index k, bool is_row) {
    return is_row && !column_of.empty() ? column_of[k] : k;
  };
  Vector<DirectedEdge> edges(a.entries());
  Offset count = 0;
  for (Index j = 0; j < a.n; ++j) {
    if ((j + 1) % kCheckEvery == 0) team.checkpoint();
    const Index v = renamed(j, a.by_rows);
    for (const Index i : a.line(j)) {
      const Index u = renamed(i, !a.by_rows);
      edges[count] = {u, v};
      count += static_cast<int>(u != v) & static_cast<int>(block.empty() || block[u] == block[v]);
    }
  }
  edges.resize(count);
  return edges;
}

Graph symmetrized_graph(Index n, Vector<DirectedEdge> edges, Team& team) {
  Graph graph = group_into_lists<Index>(n, [&](auto put) {
    team.checkpoint();
    for (const auto [u, v] : edges) {
      put(u, v);
      put(v, u);
    }
  });
  release(edges);
  drop_repeats(graph, team);
  return graph;
}

Graph symmetrized_graph(const Pattern& a, std::span<const Index> column_of, Team& team) {
  return symmetrized_graph(a.n, directed_edges(a, column_of, team), team);
}

Levels levels_from(const Graph& graph, Index root, std::span<const Index> weight,
                   Offset most_degree) {
  Vector<char> seen(graph.size(), 0);
  Vector<Index> queue(1, root);
  seen[root] = 1;
  Levels levels;
  while (levels.reached < count_of(queue)) {
    double width = 0;
    for (const Index end = count_of(queue); levels.reached < end; ++levels.reached) {
      const Index v = queue[levels.reached];
      width += weight.empty() ? 1 : weight[v];
      if (std::ssize(graph[v]) > most_degree) continue;
      for (const Index u : graph[v]) {
        if (std::exchange(seen[u], 1) == 0) queue.push_back(u);
      }
    }
    levels.widths.push_back(width);
  }
  return levels;
}

Graph quotient(const Graph& graph, std::span<const Index> group, Index groups, Team& team) {
  // Dropped vertices have the first list, and the first of the marks.
  const Lists<Index> members = group_into_lists<Index>(groups + 1, [&](auto put) {
    for (Index v = 0; v < graph.size(); ++v) put(group[v] + 1, v);
  });
  Vector<Index> marks(Offset{groups} + 1, kNone);
  Index* const seen_by = marks.data() + 1;
  Graph result{Vector<Offset>(Offset{groups} + 1, 0), Vector<Index>(graph.items.size())};
  Offset kept = 0;
  for (Index g = 0; g < groups; ++g) {
    if ((g + 1) % kCheckEvery == 0) team.checkpoint();
    seen_by[kNone] = seen_by[g] = g;
    for (const Index v : members[g + 1]) {
      for (const Index u : graph[v]) {
        result.items[kept] = group[u];
        kept += std::exchange(seen_by[group[u]], g) != g ? 1 : 0;
      }
    }
    result.start[g + 1] = kept;
  }
  result.items.resize(kept);
  return result;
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
  return permuted_lists(pattern_of(graph), [](Index) { return false; }, order, team);
}

Graph permuted(const Pattern& a, std::span<const Index> order, Team& team) {
  if (a.is_half) {
    const Permutation position = inverse(order);
    return from_half(a, [&](Index v) { return position[v]; });
  }
  const auto has_loop = [&](Index v) {
    return find_in(a.indices, a.start[v], a.start[v + 1], v) != kNone;
  };
  return permuted_lists(a, has_loop, order, team);
}

}  // namespace supernodal
