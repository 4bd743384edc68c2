#include "ordering/dissection/level_sets.hpp"

namespace supernodal {
namespace {

// A box has four diagonals.
constexpr int kMostFields = 4;

// Other components follow, level after level.
Field distances_from(const Pattern& graph, Index source, Pace& pace) {
  Field distance(graph.n, kNone);
  Vector<Index> queue(graph.n);
  Index end = 0;
  queue[end++] = source;
  distance[source] = 0;
  for (Index k = 0, unseen = 0; k < graph.n; ++k) {
    if (k == end) {
      while (distance[unseen] != kNone) ++unseen;
      distance[queue[end++] = unseen] = distance[queue[k - 1]] + 1;
    }
    const Index v = queue[k];
    const Index next = distance[v] + 1;
    for (Index u : graph.line(v)) {
      if (distance[u] != kNone) continue;
      distance[u] = next;
      queue[end++] = u;
    }
    pace.spend(std::ssize(graph.line(v)));
  }
  return distance;
}

}  // namespace

// Corners are vertices of least degree. The next one is that farthest from both ends of every
// field so far, since the opposite corner would give the same level sets again.
std::vector<Field> corner_distances(const Pattern& graph, Pace& pace) {
  // A vertex that is alone is no corner.
  const auto degree = [&](Index v) {
    const std::span<const Index> line = graph.line(v);
    return line.empty() || (line.size() == 1 && line[0] == v) ? graph.n + 1 : count_of(line);
  };
  Index least = degree(0);
  for (Index v = 0; v < graph.n; ++v) least = std::min(least, degree(v));
  Vector<Index> corners;
  for (Index v = 0; v < graph.n; ++v) {
    if (degree(v) == least) corners.push_back(v);
  }
  Vector<Index> novelty(corners.size(), graph.n);
  std::vector<Field> fields;
  while (count_of(fields) < kMostFields) {
    const auto next = std::ranges::max_element(novelty);
    if (*next == 0) break;
    const Field& field =
        fields.emplace_back(distances_from(graph, corners[next - novelty.begin()], pace));
    const Index farthest = std::ranges::max(field);
    for (Index k = 0; k < count_of(corners); ++k) {
      novelty[k] = std::min({novelty[k], field[corners[k]], farthest - field[corners[k]]});
    }
  }
  return fields;
}

Separator best_level_set(const WeightedGraph& graph, const std::vector<Field>& fields, Pace& pace) {
  const Field* best_field = nullptr;
  Index best_level = 0;
  double best_cost = kUnusable;
  struct Level {
    Index weight;
    Index load;
  };
  Vector<Level> levels;
  for (const Field& field : fields) {
    Index low = field[0];
    Index high = low;
    for (Index level : field) {
      low = std::min(low, level);
      high = std::max(high, level);
    }
    levels.assign(high - low + 1, {0, 0});
    for (Index v = 0; v < graph.size(); ++v) {
      levels[field[v] - low].weight += graph.weight[v];
      levels[field[v] - low].load += graph.load[v];
    }
    Index before = 0;
    for (Index level = low; level <= high; ++level) {
      const auto [weight, load] = levels[level - low];
      const double cost = separator_cost({before, graph.total - before - load, weight});
      before += load;
      if (cost >= best_cost) continue;
      best_field = &field;
      best_level = level;
      best_cost = cost;
    }
    pace.spend(graph.size());
  }
  if (best_field == nullptr) return {};
  return make_separator(graph, [&](Index v) {
    const Index level = (*best_field)[v];
    return level == best_level ? kBetween : level < best_level ? kLeft : kRight;
  });
}

}  // namespace supernodal
