#include "ordering/envelope/cuthill_mckee.hpp"

#include "ordering/common/pace.hpp"

namespace supernodal {

// Each component is searched twice: the first search ends far out, where the second starts.
// Neighbours are not sorted by degree, which costs more than it gains an incomplete factor.
Permutation reverse_cuthill_mckee(const Pattern& graph, Offset dense, Team& team) {
  constexpr std::uint8_t kSearches = 2;
  constexpr Index kAhead = 6;  // visits that take about as long as one miss
  Vector<std::uint8_t> searched(graph.n);
  const auto is_dense = [&](Index v) { return std::ssize(graph.line(v)) > dense; };
  for (Index v = 0; v < graph.n; ++v) searched[v] = is_dense(v) ? kSearches : 0;
  Permutation queue(Offset{graph.n} + 1);
  Pace pace(team);
  const auto search = [&](Index root, Index begin, std::uint8_t number) {
    Index end = begin;
    searched[queue[end++] = root] = number;
    for (Index k = begin; k < end; ++k) {
      if (k + 2 * kAhead < end) {
        __builtin_prefetch(graph.start + queue[k + 2 * kAhead]);
        __builtin_prefetch(graph.line(queue[k + kAhead]).data());
      }
      const std::span<const Index> neighbours = graph.line(queue[k]);
      for (const Index u : neighbours) {
        queue[end] = u;
        end += searched[u] < number ? 1 : 0;
        searched[u] = std::max(searched[u], number);
      }
      pace.spend(std::ssize(neighbours));
    }
    return end;
  };
  Index done = 0;
  for (Index v = 0; v < graph.n; ++v) {
    if (searched[v] == 0) done = search(queue[search(v, done, 1) - 1], done, kSearches);
  }
  queue.resize(done);
  std::ranges::reverse(queue);
  for (Index v = 0; count_of(queue) < graph.n; ++v) {
    if (is_dense(v)) queue.push_back(v);
  }
  return queue;
}

}  // namespace supernodal
