#include "symbolic/traversal.hpp"

#include <algorithm>

#include "runtime/tuning.hpp"

namespace supernodal {
namespace {

// A stack of so few entries is no reason to depart from an order that the caller gave.
constexpr Offset kHarmlessPeak = Offset{1} << 18;

struct Split {
  Index waiting;  // children that are stacked before the front is opened
  Offset peak;
};

// Before the split the children pile up; after it, each runs on top of the open front.
Split best_split(std::span<const Index> children, Offset front, const Vector<Offset>& peak,
                 const Vector<Offset>& block, Vector<Offset>& later_peak) {
  const Index count = count_of(children);
  if (count == 0) return {0, front};
  later_peak.assign(count + 1, 0);
  for (Index k = count - 1; k >= 0; --k)
    later_peak[k] = std::max(later_peak[k + 1], peak[children[k]]);
  Split best{0, front};
  Offset stacked = 0;
  Offset so_far = 0;
  for (Index k = 0; k < count; ++k) {
    so_far = std::max(so_far, stacked + peak[children[k]]);
    stacked += block[children[k]];
    const Offset total = std::max(so_far, front + std::max(stacked, later_peak[k + 1]));
    if (k == 0 || total <= best.peak) best = {k + 1, total};
  }
  return best;
}

}  // namespace

Offset contribution_entries(Index order, Index block_width) {
  if (order <= block_width) return Offset{order} * order;
  const Offset full = order / block_width;
  const Offset rest = order % block_width;
  return block_width * (full * order - block_width * full * (full - 1) / 2) + rest * rest;
}

Traversal plan_traversal(const AssemblyTree& tree, bool reorder) {
  const Index n = tree.size();
  Lists<Index> children = group_into_lists<Index>(n + 1, [&](auto put) {
    for (Index s = 0; s < n; ++s) put(tree.parent[s] == kNone ? n : tree.parent[s], s);
  });
  Vector<Offset> peak(n);
  Vector<Offset> block(n);
  Vector<Offset> scratch;
  Vector<Index> waiting(n + 1, n);
  Vector<Index> size(n, 1);
  for (Index s = 0; s < n; ++s) {
    const auto is_large = [&](Index child) { return peak[child] > kHarmlessPeak; };
    if (children[s].size() > 1 && (reorder || std::ranges::any_of(children[s], is_large))) {
      std::sort(children.items.begin() + children.start[s],
                children.items.begin() + children.start[s + 1], [&](Index a, Index b) {
                  return std::pair(block[a] - peak[a], a) < std::pair(block[b] - peak[b], b);
                });
    }
    block[s] = contribution_entries(tree.below[s], tuning().contribution_width);
    const Offset front = block[s] + Offset{tree.width[s]} * (tree.width[s] + tree.below[s]);
    const Split split = best_split(children[s], front, peak, block, scratch);
    peak[s] = split.peak;
    if (split.waiting < count_of(children[s])) waiting[s] = split.waiting - 1;
    if (tree.parent[s] != kNone) size[tree.parent[s]] += size[s];
  }

  Traversal result{Permutation(n), Vector<char>(n)};
  for (Index s = n; s >= 0; --s) {
    Index next = s == n ? 0 : result.position[s] + 1 - size[s];
    Index rank = 0;
    for (const Index child : children[s]) {
      next += size[child];
      result.position[child] = next - 1;
      result.opens_parent[next - 1] = rank++ >= waiting[s] ? 1 : 0;
    }
  }
  return result;
}

}  // namespace supernodal
