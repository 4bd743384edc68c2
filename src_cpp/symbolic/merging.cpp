#include "symbolic/merging.hpp"

#include <algorithm>

#include "runtime/tuning.hpp"

namespace supernodal {
namespace {

// What a supernode costs besides its entries and flops, in entries of memory: its own records
// and its row indices.
constexpr double kEntriesPerSupernode = 8;
constexpr double kEntriesPerRow = 0.5;
// The same for time, in flops: its calls and loops, the scatter of each entry of its update, and
// the clearing and solving with each entry of its own.
constexpr double kFlopsPerSupernode = 3000;
constexpr double kFlopsPerScatter = 8;
constexpr double kFlopsPerEntry = 40;
constexpr double kFlopsPerCachedEntry = 20;
// In a frugal analysis, a supernode and its rows count for so many times that. On a 3-D grid this
// halves the indices; more would gain little, and add a tenth to the factor.
constexpr double kFrugalWeight = 20;
// From this width the scatter is lost in the GEMM. It then counts only for a child that has most of
// its parent's subtree: another would, once merged, have to wait for its siblings.
constexpr Index kWideEnough = 48;
constexpr double kMostOfSubtree = 0.75;
// A twig has so few rows that its update is nothing beside that of a chain with so many.
constexpr Index kTwigRows = 48;
constexpr Index kChainRows = 4 * kTwigRows;
// Each round admits merges this many times as dear as the one before.
constexpr Offset kRoundRatio = 2;
constexpr Offset kFirstPrice = 4;

Partition fundamental(const CountedTree& columns, std::span<const char> paired, Index singletons,
                      Index kept) {
  const Index n = count_of(columns.parent);
  Vector<Index> children(n, 0);
  for (const Index parent : columns.parent) {
    if (parent != kNone) ++children[parent];
  }
  Partition result;
  AssemblyTree& tree = result.tree;
  result.node_of.resize(n);
  const auto starts_pair = [&](Index j) {
    return !paired.empty() && paired[j] != 0 && columns.parent[j] == j + 1;
  };
  const auto has_parents_rows = [&](Index j) {
    return columns.count[j] == columns.count[columns.parent[j]] + 1;
  };
  Index width = 0;
  for (Index k = 0; k < n; ++k) {
    const Index j = columns.postorder[k];
    const Index up = columns.parent[j];
    result.node_of[j] = tree.size();
    ++width;
    if (j + 1 < singletons && width < kSingletonsInGroup) continue;
    if (up != kNone && up != n - kept) {
      // A pair that brings new rows adds zeros to all before it. A chain of them would be dense.
      const bool ends_chain = width > columns.count[j] && starts_pair(up) && !has_parents_rows(up);
      if (starts_pair(j) || (children[up] == 1 && has_parents_rows(j) && !ends_chain)) continue;
    }
    tree.parent.push_back(up);
    tree.width.push_back(std::exchange(width, 0));
    tree.below.push_back(columns.count[j] - 1);
  }
  for (Index& parent : tree.parent) {
    if (parent != kNone) parent = result.node_of[parent];
  }
  return result;
}

// The entries that merging `child` into `parent` adds, or infinity if it would not save time.
// `subtree` has the columns of each.
double growth(const AssemblyTree& tree, std::span<const Index> subtree, Index child, Index parent,
              double flops_per_entry, double weight) {
  const double width = tree.width[child];
  const double below = tree.below[child];
  const double height = static_cast<double>(tree.width[parent]) + tree.below[parent];
  const double triangle = std::min(tree.width[parent], tuning().panel_width / 2);
  const double entries = width * (height - below + triangle);
  const double added = elimination_flops(width, height) - elimination_flops(width, below);
  const bool saves_scatter =
      width < kWideEnough ||
      subtree[child] >= kMostOfSubtree * (subtree[parent] - tree.width[parent]);
  const double scatter = saves_scatter ? kFlopsPerScatter * below * below : 0;
  if (added + flops_per_entry * entries > weight * (kFlopsPerSupernode + scatter)) {
    return std::numeric_limits<double>::infinity();
  }
  return entries - weight * (kEntriesPerSupernode + kEntriesPerRow * below);
}

// Twigs along a dense chain cut it into many fundamental supernodes, though its rows stay the same.
// Joining those adds no zeros, and leaves one front where each would have passed all on to the
// next.
void join_chains(AssemblyTree& tree, Index frozen, Vector<Index>& merged_into) {
  Vector<Index> tall_children(tree.size(), 0);
  for (Index s = 0; s < tree.size(); ++s) {
    if (tree.below[s] >= kTwigRows) ++tall_children[tree.parent[s]];
  }
  for (Index s = 0; s < tree.size(); ++s) {
    const Index parent = tree.parent[s];
    if (tree.below[s] < kChainRows || parent == frozen || tall_children[parent] > 1) continue;
    if (tree.below[s] < tree.width[parent] + tree.below[parent]) continue;
    tree.width[parent] += tree.width[s];
    merged_into[s] = parent;
  }
}

// Cheapest first, until the budget is spent. Rounds with a rising price do in linear time what a
// heap would do.
void merge(Partition& partition, double entries, Index frozen, double weight, Team& team) {
  const auto small = static_cast<double>(tuning().small_factor);
  const double flops_per_entry = entries < small ? kFlopsPerCachedEntry : kFlopsPerEntry;
  double budget = tuning().merge_growth * std::max(entries, small);
  AssemblyTree& tree = partition.tree;
  Vector<Index> merged_into = identity(tree.size());
  Vector<Index> subtree = tree.width;
  for (Index s = 0; s < tree.size(); ++s) {
    if (tree.parent[s] != kNone) subtree[tree.parent[s]] += subtree[s];
  }
  join_chains(tree, frozen, merged_into);
  Vector<Index> candidates = identity(tree.size());
  // A small factor's budget is ample, so the order does not matter and one round will do.
  for (Offset price = entries < small ? static_cast<Offset>(std::max(budget, 0.0)) : 0;
       !candidates.empty() && static_cast<double>(price) <= budget;
       price = std::max(price * kRoundRatio, kFirstPrice)) {
    team.checkpoint();
    std::erase_if(candidates, [&](Index child) {
      Index parent = tree.parent[child];
      if (parent == kNone || parent == frozen || merged_into[child] != child) return true;
      while (merged_into[parent] != parent) {
        parent = merged_into[parent] = merged_into[merged_into[parent]];
      }
      const double cost = growth(tree, subtree, child, parent, flops_per_entry, weight);
      if (cost > std::min<double>(price, budget)) return cost > budget;  // a cost never falls
      budget -= std::max(cost, 0.0);
      tree.width[parent] += tree.width[child];
      merged_into[child] = parent;
      return true;
    });
  }
  Vector<Index> position(tree.size());
  Index count = 0;
  for (Index s = 0; s < tree.size(); ++s) {
    if (merged_into[s] == s) position[s] = count++;
  }
  for (Index s = tree.size() - 1; s >= 0; --s) position[s] = position[merged_into[s]];
  renumber(partition, position, count);
}

}  // namespace

void renumber(Partition& partition, std::span<const Index> position, Index count) {
  const AssemblyTree& old = partition.tree;
  AssemblyTree tree{Forest(count), Vector<Index>(count), Vector<Index>(count)};
  for (Index s = 0; s < old.size(); ++s) {
    tree.parent[position[s]] = old.parent[s] == kNone ? kNone : position[old.parent[s]];
    tree.width[position[s]] = old.width[s];
    tree.below[position[s]] = old.below[s];
  }
  partition.tree = std::move(tree);
  for (Index& node : partition.node_of) node = position[node];
}

Partition find_supernodes(const CountedTree& columns, std::span<const char> paired,
                          Index singletons, Index kept, bool is_frugal, Team& team) {
  Partition partition = fundamental(columns, paired, singletons, kept);
  const Index frozen = kept > 0 ? partition.tree.size() - 1 : kNone;
  merge(partition, static_cast<double>(columns.entries()), frozen, is_frugal ? kFrugalWeight : 1,
        team);
  return partition;
}

}  // namespace supernodal
