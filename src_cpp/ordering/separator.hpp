// A vertex separator, and what makes one better than another.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <limits>
#include <span>

#include "ordering/graph.hpp"

namespace supernodal {

// A view of a graph with a positive weight on each vertex.
struct WeightedGraph {
  const Graph& graph;
  std::span<const Index> weight;
  Index total;  // of the weights

  Index size() const { return graph.size(); }
};

// Not a character type, so that a store to one aliases nothing else.
enum Side : std::uint8_t { kLeft, kRight, kBetween };

inline Side opposite(Side side) { return side == kLeft ? kRight : kLeft; }

using SideWeights = std::array<Index, 3>;

inline constexpr double kUnusable = std::numeric_limits<double>::infinity();

// Each side must hold this share of the weight, which keeps the dissection shallow.
constexpr double kLeastShare = 0.1;
// At 1 the cost is the ratio cut s / (a b).
constexpr double kImbalancePenalty = 1.0;

// The weight of the separator relative to the sides, raised as these grow unequal.
inline double separator_cost(const SideWeights& weights) {
  const double a = weights[kLeft];
  const double b = weights[kRight];
  const double s = weights[kBetween];
  if (std::min(a, b) < kLeastShare * (a + b + s)) return kUnusable;
  return s * (4 * a * b + kImbalancePenalty * (a - b) * (a - b)) / (4 * a * b * (a + b));
}

// No edge joins the left side to the right.
struct Separator {
  Vector<Side> side;
  Vector<Index> vertices;  // those between the sides
  SideWeights weights{};

  double cost() const { return side.empty() ? kUnusable : separator_cost(weights); }
};

template <class SideOf>
Separator make_separator(const WeightedGraph& graph, SideOf side_of) {
  Separator separator;
  separator.side.resize(graph.size());
  Index left = 0;
  Index between = 0;
  for (Index v = 0; v < graph.size(); ++v) {
    const Side side = separator.side[v] = side_of(v);
    left += side == kLeft ? graph.weight[v] : 0;
    if (side != kBetween) continue;
    between += graph.weight[v];
    separator.vertices.push_back(v);
  }
  separator.weights = {left, graph.total - left - between, between};
  return separator;
}

}  // namespace supernodal
