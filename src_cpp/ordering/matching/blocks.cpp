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
  Vector<Index> open;
  Vector<Visit> path;
  Index visited = 0;
  Index blocks = 0;
  const auto enter = [&](Index v) {
    if (visited % kCheckEvery == 0) team.checkpoint();
    const Index line = line_of.empty() ? v : line_of[v];
    low[v] = visited;
    path.push_back({v, visited++, a.start[line], a.start[line + 1]});
    open.push_back(v);
  };
  // In this order of roots, a lower triangular matrix keeps its order.
  for (Index k = 0; k < a.n; ++k) {
    if (const Index root = a.by_rows ? k : a.n - 1 - k; low[root] == kNone) enter(root);
    while (!path.empty()) {
      Visit& top = path.back();
      const Index v = top.vertex;
      Index u = kNone;
      for (; top.next < top.end; ++top.next) {
        u = renames ? column_of[a.indices[top.next]] : a.indices[top.next];
        if (low[u] == kNone) break;
        low[v] = std::min(low[v], low[u]);
      }
      if (top.next < top.end) {
        enter(u);
        continue;
      }
      if (low[v] == top.number) {
        for (u = kNone; u != v; open.pop_back()) {
          u = open.back();
          low[u] = kDone;
          block[u] = blocks;
        }
        ++blocks;
      }
      path.pop_back();
    }
  }
  if (!a.by_rows) {
    for (Index& b : block) b = blocks - 1 - b;
  }
  return block;
}

}  // namespace supernodal
