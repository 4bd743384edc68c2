#include "symbolic/supernodes.hpp"

#include <algorithm>

namespace supernodal {

void find_rows(Supernodes& supernodes, const AssemblyTree& tree, const Graph& graph,
               std::span<const Index> order, Team& team) {
  constexpr Index kCheckEvery = 1 << 8;
  const Permutation position = inverse(order);
  supernodes.indices = std::make_shared<Lists<Index>>();
  Lists<Index>& indices = *supernodes.indices;
  indices.start.resize(Offset{tree.size()} + 1);
  for (Index s = 0; s < tree.size(); ++s) {
    indices.start[s + 1] = indices.start[s] + tree.width[s] + tree.below[s];
  }
  // One to spare: a row is written first, and kept only if it is new.
  indices.items.resize(indices.start.back() + 1);

  Vector<Index> seen_by(graph.size(), kNone);
  Vector<Index> unclaimed;  // in postorder a node's children are on top of this stack
  for (Index s = 0; s < tree.size(); ++s) {
    if (s % kCheckEvery == 0) team.checkpoint();
    const Range columns = supernodes.columns(s);
    Index* out = indices.items.data() + indices.start[s];
    for (Index j = columns.begin; j < columns.end; ++j) *out++ = j;
    const auto add = [&](Index i) {
      *out = i;
      out += static_cast<int>(i >= columns.end) & static_cast<int>(seen_by[i] != s);
      seen_by[i] = s;
    };
    for (; !unclaimed.empty() && tree.parent[unclaimed.back()] == s; unclaimed.pop_back()) {
      for (const Index i : supernodes.rows(unclaimed.back())) add(i);
    }
    // The first columns often bring all the rows.
    const Index* const full = indices.items.data() + indices.start[s + 1];
    for (Index j = columns.begin; j < columns.end && out != full; ++j) {
      for (const Index v : graph[order[j]]) add(position[v]);
    }
    unclaimed.push_back(s);
  }
  indices.items.pop_back();
}

void sort_rows(Supernodes& supernodes, std::span<const Index> position, Team& team) {
  Lists<Index>& indices = *supernodes.indices;
  for_ranges(team, supernodes.size(), indices.start.back(), [&](Range range) {
    for (Index s = range.begin; s < range.end; ++s) {
      Index* end = indices.items.data() + indices.start[s + 1];
      const std::span rows(end - supernodes.rows(s).size(), end);
      if (!position.empty()) {
        for (Index& i : rows) i = position[i];
      }
      std::ranges::sort(rows);
    }
  });
}

}  // namespace supernodal
