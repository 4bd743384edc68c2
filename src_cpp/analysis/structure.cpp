#include "analysis/structure.hpp"

#include <numeric>

#include "runtime/errors.hpp"
#include "runtime/tuning.hpp"
#include "symbolic/band.hpp"
#include "symbolic/traversal.hpp"

namespace supernodal {
namespace {

// The columns supernode by supernode, each one's in their old order.
Permutation columns_in_order(const Partition& partition, Supernodes& supernodes) {
  const AssemblyTree& tree = partition.tree;
  supernodes.parent = tree.parent;
  supernodes.first.assign(Offset{tree.size()} + 1, 0);
  std::partial_sum(tree.width.begin(), tree.width.end(), supernodes.first.begin() + 1);
  Vector<Index> next = supernodes.first;
  Permutation order(partition.node_of.size());
  for (Index j = 0; j < count_of(order); ++j) order[next[partition.node_of[j]]++] = j;
  return order;
}

Lists<Index> later_neighbours(const Graph& graph, const Permutation& order, Team& team) {
  const Index n = graph.size();
  const Permutation position = inverse(order);
  Lists<Index> later;
  later.start.resize(Offset{n} + 1);
  for_ranges(team, n, graph.start.back(), [&](Range range) {
    for (Index j = range.begin; j < range.end; ++j) {
      later.start[j + 1] =
          std::ranges::count_if(graph[order[j]], [&](Index v) { return position[v] > j; });
    }
  });
  std::partial_sum(later.start.begin(), later.start.end(), later.start.begin());
  later.items.resize(later.start.back());
  for_ranges(team, n, graph.start.back(), [&](Range range) {
    for (Index j = range.begin; j < range.end; ++j) {
      Index* const begin = later.items.data() + later.start[j];
      Index* end = begin;
      for (const Index v : graph[order[j]]) {
        if (position[v] > j) *end++ = position[v];
      }
      std::sort(begin, end);
    }
  });
  return later;
}

Permutation compose(std::span<const Index> outer, std::span<const Index> inner) {
  Permutation result(inner.size());
  for (Index k = 0; k < count_of(inner); ++k) result[k] = outer[inner[k]];
  return result;
}

// What the C library's heaps hold free during the analysis: a share of the rest, up to a ceiling.
constexpr Offset kHeapSlackDivisor = 8;
constexpr Offset kMostHeapSlackBytes = 4'000'000;

// Measured peaks with a margin, for each vertex and each entry of the graph.
Offset scratch_bytes(const Ordered& ordered) {
  const bool is_plain =
      (ordered.is_fixed || ordered.name == "natural") && ordered.scales[0].empty();
  const auto [per_vertex, per_entry] = is_plain                  ? std::pair(80, 10)
                                       : ordered.name == "metis" ? std::pair(300, 70)
                                                                 : std::pair(138, 21);
  const Offset bytes =
      Offset{per_vertex} * ordered.graph.size() + per_entry * ordered.graph.start.back();
  return bytes + std::min(bytes / kHeapSlackDivisor, kMostHeapSlackBytes);
}

void check_index_bytes(const AssemblyTree& tree, Offset memory_limit) {
  Offset indices = 0;
  for (Index s = 0; s < tree.size(); ++s) indices += tree.width[s] + tree.below[s];
  // Small lists are left to the plan, which knows the whole need.
  constexpr Offset kHarmlessBytes = Offset{1} << 30;
  const Offset bytes = indices * Offset{sizeof(Index)};
  if (bytes > std::max(memory_limit, kHarmlessBytes)) throw OverLimit(bytes);
}

// Fills in the supernodes and the flops. Returns the vertex of the graph for each column.
Permutation find_structure(const Ordered& ordered, Offset memory_limit, Structure& result,
                           Team& team) {
  Supernodes& supernodes = result.supernodes;
  Permutation order;
  bool is_small = false;
  {
    // The edges of singletons cause no fill.
    const Graph rest =
        ordered.singletons > 0 ? edges_from(ordered.graph, ordered.singletons, team) : Graph();
    const Graph& graph = ordered.singletons > 0 ? rest : ordered.graph;
    Partition partition;
    {
      const CountedTree columns(graph, ordered.kept, team);
      result.flops = columns.flops() - elimination_flops(ordered.kept, 0);
      is_small = columns.entries() < tuning().small_factor;
      partition = find_supernodes(columns, ordered.paired, ordered.singletons, ordered.kept, team);
      supernodes.groups = ceil_div(ordered.singletons, kSingletonsInGroup);
    }
    check_index_bytes(partition.tree, memory_limit);
    Traversal traversal = plan_traversal(partition.tree, !ordered.is_fixed);
    renumber(partition, traversal.position, partition.tree.size());
    result.opens_parent = std::move(traversal.opens_parent);
    order = columns_in_order(partition, supernodes);
    find_rows(supernodes, partition.tree, graph, order, team);
  }

  Permutation refined;
  if (!ordered.is_fixed && !is_small && tuning().partition_refinement)
    refined = refine_partition(supernodes, team);
  if (!refined.empty()) order = compose(order, inverse(refined));
  sort_rows(supernodes, refined, team);
  return order;
}

}  // namespace

Structure analyze(Ordered ordered, Offset memory_limit, Team& team) {
  Structure result;
  result.kept = ordered.kept;
  result.ordering = ordered.name;
  result.scratch_bytes = scratch_bytes(ordered);
  result.scales = std::move(ordered.scales);
  const Offset dense = dense_length(ordered.graph.size(), ordered.graph.start.back());
  for (Index v = 0; v < ordered.graph.size(); ++v)
    result.has_dense_lines |= std::ssize(ordered.graph[v]) >= dense;
  Arrowheads pattern{{}, {}, ordered.singletons};
  const bool is_plain = ordered.singletons == 0 && ordered.kept == 0 && ordered.paired.empty();
  if (std::optional<Band> band = is_plain ? analyze_band(ordered.graph, team) : std::nullopt) {
    pattern.others = std::move(band->others);
    result.supernodes = std::move(band->supernodes);
    result.flops = band->flops;
    result.opens_parent.assign(result.supernodes.size(), 0);
  } else {
    const Permutation order = find_structure(ordered, memory_limit, result, team);
    pattern.others = later_neighbours(ordered.graph, order, team);
    ordered.columns = compose(ordered.columns, order);
  }
  auto columns = std::make_shared<const Numbering>(std::move(ordered.columns));
  pattern.numbering = {columns, columns};
  if (!ordered.row_of.empty()) {
    pattern.numbering[kRows] =
        std::make_shared<const Numbering>(compose(ordered.row_of, columns->order));
  }
  result.pattern = std::make_shared<const Arrowheads>(std::move(pattern));
  return result;
}

Offset Structure::bytes() const {
  return pattern->bytes() + supernodes.indices->bytes() +
         bytes_of(supernodes.parent, supernodes.first, opens_parent, scales[0], scales[1]);
}

Arrowheads widened(const Arrowheads& pattern, const Pattern& a, Team& team) {
  return {pattern.numbering,
          later_neighbours(symmetrized_graph(a, {}, team), pattern.numbering[kRows]->order, team)};
}

Offset count_entries(const Arrowheads& pattern, Team& team) {
  const Graph graph = group_into_lists<Index>(pattern.n(), [&](auto put) {
    for (Index j = pattern.singletons; j < pattern.n(); ++j) {
      for (const Index i : pattern.others[j]) {
        put(i, j);
        put(j, i);
      }
    }
  });
  return CountedTree(graph, 0, team).entries() + pattern.others.start[pattern.singletons];
}

}  // namespace supernodal
