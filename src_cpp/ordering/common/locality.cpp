#include "ordering/common/locality.hpp"

#include <cstdlib>

#include "ordering/common/scramble.hpp"

namespace supernodal {
namespace {

// The orderings keep about a hundred bytes for a vertex, so this many fill a last-level cache.
constexpr Index kFitsInCache = 100000;
// An edge is long if it spans more than this share of the vertices. Three in four are when the
// numbering is random, and none of a grid's.
constexpr Index kLongEdgeDivisor = 8;
constexpr Index kSamples = 256;

}  // namespace

bool is_scattered(const Graph& graph) {
  if (graph.size() <= kFitsInCache) return false;
  Index long_edges = 0;
  for (Index k = 0; k < kSamples; ++k) {
    const Index v = below(graph.size(), scramble(k));
    if (graph[v].empty()) continue;
    const Index u = graph[v][k % graph[v].size()];
    long_edges += std::abs(u - v) > graph.size() / kLongEdgeDivisor;
  }
  return 2 * long_edges > kSamples;
}

Graph breadth_first_copy(const Graph& graph, Vector<Index>& number, Pace& pace) {
  const Index n = graph.size();
  number.assign(n, kNone);
  Vector<Index> queue(n);
  Graph copy;
  copy.start.resize(Offset{n} + 1);
  copy.items.resize(graph.items.size());
  Index end = 0;
  Index root = 0;
  const auto number_of = [&](Index v) {
    if (number[v] == kNone) queue[number[v] = end++] = v;
    return number[v];
  };
  for (Index k = 0; k < n; ++k) {
    while (k == end) number_of(root++);
    prefetch_lists(pattern_of(graph), &queue[k], end - k);
    Offset place = copy.start[k];
    for (Index u : graph[queue[k]]) copy.items[place++] = number_of(u);
    copy.start[k + 1] = place;
    pace.spend(place - copy.start[k]);
  }
  return copy;
}

}  // namespace supernodal
