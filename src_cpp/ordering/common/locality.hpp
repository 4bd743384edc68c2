// Renumbers a graph whose neighbours lie far apart in memory.
#pragma once

#include "ordering/common/pace.hpp"
#include "sparse/graph.hpp"
#include "sparse/input.hpp"

namespace supernodal {

// Whether the graph is too large for the cache and most of its edges span a large part of it.
bool is_scattered(const Graph& graph);

// A copy numbered breadth first. Vertex v becomes `number[v]`.
Graph breadth_first_copy(const Graph& graph, Vector<Index>& number, Pace& pace);

// Fetches the lists that a walk along `queue` will soon need: first where they start, then them.
inline void prefetch_lists(const Pattern& graph, const Index* queue, Index waiting) {
  constexpr Index kAhead = 6;  // visits that take about as long as one miss
  if (waiting <= 2 * kAhead) return;
  __builtin_prefetch(&graph.start[queue[2 * kAhead]]);
  __builtin_prefetch(graph.line(queue[kAhead]).data());
}

}  // namespace supernodal
