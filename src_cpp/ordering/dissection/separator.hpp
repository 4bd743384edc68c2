// A vertex separator, what makes one better than another, and the ways to find and improve one.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <limits>
#include <span>

#include "ordering/common/pace.hpp"
#include "sparse/graph.hpp"

namespace supernodal {

// Not a character type, so that a store to one aliases nothing else.
enum Side : std::uint8_t { kLeft, kRight, kBetween };

inline Side opposite(Side side) { return side == kLeft ? kRight : kLeft; }

// A view of a graph to be split. A vertex counts for its weight in the separator, and for its
// load on a side.
struct WeightedGraph {
  const Graph& graph;
  std::span<const Index> weight;
  std::span<const Index> load;
  Index total;  // of the loads

  Index size() const { return count_of(weight); }
  Index weight_on(Side side, Index v) const { return side == kBetween ? weight[v] : load[v]; }
};

// The loads of the two sides, and the weight between them.
using SideWeights = std::array<Index, 3>;

inline constexpr double kUnusable = std::numeric_limits<double>::infinity();

// Each side must hold this share of the load, which keeps the dissection shallow.
constexpr double kLeastShare = 0.1;
// The price of imbalance. (1, 0) would give the ratio cut s / (a b), which is too strict near an
// even split and too fond of cutting off corners.
constexpr double kImbalancePenalty = 0.7;
constexpr double kSquaredImbalancePenalty = 1.5;

// The weight of the separator relative to the sides, raised as these grow unequal.
inline double separator_cost(const SideWeights& weights) {
  const double a = weights[kLeft];
  const double b = weights[kRight];
  const double s = weights[kBetween];
  if (std::min(a, b) < kLeastShare * (a + b + s)) return kUnusable;
  const double imbalance = (a - b) * (a - b) / (4 * a * b);
  return s * (1 + imbalance * (kImbalancePenalty + kSquaredImbalancePenalty * imbalance)) / (a + b);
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
  Index sides = graph.total;
  Index between = 0;
  for (Index v = 0; v < graph.size(); ++v) {
    const Side side = separator.side[v] = side_of(v);
    left += side == kLeft ? graph.load[v] : 0;
    if (side != kBetween) continue;
    sides -= graph.load[v];
    between += graph.weight[v];
    separator.vertices.push_back(v);
  }
  separator.weights = {left, sides - left, between};
  return separator;
}

// `trials` separators start on the coarsest graph, and the better half goes on at each level.
// The graph must be connected. The cost of the result is kUnusable if none was found.
Separator multilevel_separator(const WeightedGraph& graph, Index trials, std::uint64_t seed,
                               Team& team);

// Never raises the cost. Given one vertex between an empty side and the rest, it grows that side.
void improve_by_moves(const WeightedGraph& graph, Separator& separator, Pace& pace);

// Returns whether the cost fell; if not, the separator is as it was.
bool improve_in_band(const WeightedGraph& graph, Separator& separator, Pace& pace);

}  // namespace supernodal
