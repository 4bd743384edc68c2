#include "symbolic/panels.hpp"

#include <algorithm>

#include "dense/view.hpp"

namespace supernodal {

Index Panels::panel_of(Index column) const {
  return static_cast<Index>(std::ranges::upper_bound(first, column) - first.begin() - 1);
}

Index Panels::tallest() const {
  Index most = 0;
  for (Index p = 0; p < size(); ++p) most = std::max(most, height(p));
  return most;
}

Offset Panels::total_entries() const {
  Offset sum = 0;
  for (Index p = 0; p < size(); ++p) sum += entries(p);
  return sum;
}

Panels cut_panels(const Supernodes& supernodes, Index width) {
  Panels panels;
  panels.indices = {supernodes.indices, &supernodes.indices->items};
  panels.reserve(supernodes.size() + supernodes.first.back() / width);
  for (Index s = 0; s < supernodes.size(); ++s) {
    const Index columns = supernodes.columns(s).size();
    const Index pieces = columns <= width ? 1 : ceil_div(columns, width);
    for (Index k = 0, begin = 0; k < pieces; ++k) {
      Index end = piece_of(columns, pieces, k).end;
      if (!supernodes.starts_pair.empty())
        end += supernodes.starts_pair[supernodes.first[s] + end - 1];
      if (end <= begin) continue;
      panels.add(end - std::exchange(begin, end), supernodes.indices->start[s] + end,
                 count_of(supernodes.front(s)) - end);
    }
  }
  return panels;
}

Vector<Index> cut_into_tasks(const Forest& parent, std::span<const double> weight, double grain) {
  // Work this much below the grain joins any task, though it may then wait for no reason.
  constexpr double kNegligible = 1.0 / 16;
  const Index n = count_of(parent);
  Vector<double> subtree(weight.begin(), weight.end());
  for (Index v = 0; v < n; ++v) {
    if (parent[v] != kNone) subtree[parent[v]] += subtree[v];
  }
  // The units are the largest subtrees within the grain, and the nodes above them. Subtrees join
  // subtrees, which need nothing else, and nodes join nodes, which needed them anyway.
  Vector<Index> cuts;
  double load = 0;
  bool only_subtrees = false;
  Index unit_start = 0;
  for (Index v = 0; v < n; ++v) {
    const bool is_subtree = subtree[v] <= grain;
    if (is_subtree && parent[v] != kNone && subtree[parent[v]] <= grain) continue;
    const double unit = is_subtree ? subtree[v] : weight[v];
    const bool joins =
        is_subtree == only_subtrees || (is_subtree ? unit : load) <= kNegligible * grain;
    if (cuts.empty() || !joins || load + unit > grain) {
      cuts.push_back(unit_start);
      load = 0;
      only_subtrees = true;
    }
    load += unit;
    only_subtrees &= is_subtree;
    unit_start = v + 1;
  }
  cuts.push_back(n);
  return cuts;
}

}  // namespace supernodal
