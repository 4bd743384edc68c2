#include "symbolic/elimination_tree.hpp"

namespace supernodal {
namespace {

// Vertices between checks for cancellation.
constexpr Index kNodesPerCheck = 1 << 14;

// The representative of v's set, halving the path on the way.
Index find(Vector<Index>& link, Index v) {
  while (link[v] != v) v = link[v] = link[link[v]];
  return v;
}

// Row i of L is a subtree: the union of the paths from i's earlier neighbours up to i. With +1 at
// each such neighbour, -1 where each meets the one before it in postorder, and -1 above i, the sum
// over the descendants of j is 1 if j is in that subtree and 0 if not (Gilbert, Ng and Peyton).
Vector<Index> column_counts(const Graph& graph, const Forest& parent, const Permutation& postorder,
                            Team& team) {
  const Index n = graph.size();
  Vector<Index> count(n, 0);
  Vector<Index> latest(n, kNone);  // for each row, its neighbour that was seen last
  Vector<Index> link = identity(n);
  for (Index k = 0; k < n; ++k) {
    if (k % kNodesPerCheck == 0) team.checkpoint();
    const Index j = postorder[k];
    // A row's own vertex meets its last neighbour at itself, so it counts only if there is none.
    Index sum = latest[j] == kNone ? 1 : 0;
    for (const Index i : graph[j]) {
      if (i < j) continue;
      ++sum;
      if (const Index before = std::exchange(latest[i], j); before != kNone) {
        --count[find(link, before)];
      }
    }
    count[j] += sum;
    if (parent[j] == kNone) continue;
    count[parent[j]] += count[j] - 1;
    link[j] = parent[j];
  }
  return count;
}

}  // namespace

Forest elimination_tree(const Graph& graph, Team& team) {
  const Index n = graph.size();
  Forest parent(n, kNone);
  Vector<Index> link = identity(n);  // towards the root of each tree so far
  for (Index j = 0; j < n; ++j) {
    if (j % kNodesPerCheck == 0) team.checkpoint();
    for (const Index i : graph[j]) {
      if (i > j) continue;
      const Index root = find(link, i);
      if (root != j) parent[root] = link[root] = j;
    }
  }
  return parent;
}

Permutation postorder_positions(const Forest& parent) {
  const Index n = count_of(parent);
  Vector<Index> size(n, 1);
  for (Index v = 0; v < n; ++v) {
    if (parent[v] != kNone) size[parent[v]] += size[v];
  }
  // Top down, each subtree takes the last free places in its parent's interval. Once a node is
  // placed, its size gives way to the end of those free places.
  Permutation position(n);
  Index free_for_roots = n;
  for (Index v = n - 1; v >= 0; --v) {
    Index& free_end = parent[v] == kNone ? free_for_roots : size[parent[v]];
    position[v] = free_end - 1;
    free_end -= size[v];
    size[v] = position[v];
  }
  return position;
}

CountedTree::CountedTree(const Graph& graph, Index kept, Team& team)
    : parent(elimination_tree(graph, team)) {
  const Index n = graph.size();
  const Index first_kept = n - kept;
  for (Index j = 0; kept > 0 && j + 1 < n; ++j) {
    if (parent[j] == kNone || parent[j] >= first_kept) parent[j] = std::max(first_kept, j + 1);
  }
  postorder = inverse(postorder_positions(parent));
  count = column_counts(graph, parent, postorder, team);
  for (Index j = first_kept; j < n; ++j) count[j] = n - j;
}

CountedTree::CountedTree(Forest parents, Vector<Index> counts)
    : parent(std::move(parents)),
      postorder(inverse(postorder_positions(parent))),
      count(std::move(counts)) {}

Offset CountedTree::entries() const {
  Offset sum = 0;
  for (const Index c : count) sum += c;
  return sum;
}

double CountedTree::flops() const {
  double sum = 0;
  for (const double c : count) sum += c * c;
  return sum;
}

}  // namespace supernodal
