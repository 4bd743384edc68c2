// The block triangular form: the strongly connected components, by Tarjan's search.
#include "ordering/matching/matching.hpp"

namespace supernodal {

Vector<Index> find_blocks(const Pattern& a, std::span<const Index> column_of, Team& team) {
  constexpr Index kCheckEvery = 1 << 14;
  constexpr Index kDone = std::numeric_limits<Index>::max();
  struct Visit {
    Index vertex;
    Index number;
    Offset next;
    Offset end;
  };
  const Permutation line_of = a.by_rows ? inverse(column_of) : Permutation();
  const bool renames = !a.by_rows && !column_of.empty();
  // The lowest number that a vertex is known to reach among those that are still open.
  Vector<Index> low(a.n, kNone);
  Vector<Index> block(a.n);
  // Only as much of these is touched as the search needs.
  const Buffer<Index> open(a.n);
  const Buffer<Visit> path(a.n);
  Index opened = 0;
  Index depth = 0;
  Index visited = 0;
  Index blocks = 0;
  const auto enter = [&](Index v) {
    if ((visited + 1) % kCheckEvery == 0) team.checkpoint();
    const Index line = line_of.empty() ? v : line_of[v];
    low[v] = visited;
    open[opened++] = v;
    return Visit{v, visited++, a.start[line], a.start[line + 1]};
  };
  // In this order of roots, a lower triangular matrix keeps its order.
  for (Index k = 0; k < a.n; ++k) {
    const Index root = a.by_rows ? k : a.n - 1 - k;
    if (low[root] != kNone) continue;
    for (Visit top = enter(root);;) {
      const Index v = top.vertex;
      Index lowest = low[v];
      Index u = kNone;
      for (; top.next < top.end; ++top.next) {
        u = renames ? column_of[a.indices[top.next]] : a.indices[top.next];
        if (low[u] == kNone) break;
        lowest = std::min(lowest, low[u]);
      }
      low[v] = lowest;
      if (top.next < top.end) {
        path[depth++] = std::exchange(top, enter(u));
        continue;
      }
      if (lowest == top.number) {
        for (u = kNone; u != v;) {
          u = open[--opened];
          low[u] = kDone;
          block[u] = blocks;
        }
        ++blocks;
      }
      if (depth == 0) break;
      top = path[--depth];
    }
  }
  if (!a.by_rows) {
    for (Index& b : block) b = blocks - 1 - b;
  }
  return block;
}

}  // namespace supernodal
