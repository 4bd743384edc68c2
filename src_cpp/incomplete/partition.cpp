#include "incomplete/partition.hpp"

#include <bit>
#include <cmath>

#include "analysis/structure.hpp"
#include "ordering/common/scramble.hpp"
#include "ordering/envelope/cuthill_mckee.hpp"
#include "runtime/tuning.hpp"
#include "symbolic/elimination_tree.hpp"

namespace supernodal {
namespace {

// More blocks than this would gain nothing: so many threads fill the memory's bandwidth.
constexpr Offset kMostBlocks = 32;

// Separators slow the iteration down, so they should hold no more than this share.
constexpr double kOuterShare = 0.08;
// A cube that is numbered plane by plane has a width of n^(2/3), and somewhat more with several
// unknowns at each point.
constexpr double kNaturalWidth = 2;

Offset most_blocks(Index n, Offset entries) {
  const Offset repaid = (entries + n) / tuning().least_block_entries;
  return std::clamp<Offset>(std::min<Offset>(repaid, n), 1, kMostBlocks);
}

// The mean distance from a vertex to its furthest neighbour, by a sample.
template <class Position>
double mean_width(const Pattern& graph, Offset dense, Position position) {
  constexpr Index kSamples = 512;
  double sum = 0;
  for (Index k = 0; k < std::min(kSamples, graph.n); ++k) {
    const Index v = graph.n <= kSamples ? k : below(graph.n, scramble(k));
    if (std::ssize(graph.line(v)) > dense) continue;
    Index furthest = 0;
    for (const Index u : graph.line(v)) {
      if (std::ssize(graph.line(u)) <= dense)
        furthest = std::max(furthest, std::abs(position(u) - position(v)));
    }
    sum += furthest;
  }
  return sum / std::clamp(graph.n, 1, kSamples);
}

// block[v] is `count` for an outer variable.
Blocks grouped(const Permutation& order, const Vector<Index>& block, Index count) {
  Lists<Index> members = group_into_lists<Index>(count + 1, [&](auto put) {
    for (const Index v : order) put(block[v], v);
  });
  return {std::move(members.items), {members.start.begin(), members.start.end() - 1}};
}

Blocks whole(const Permutation& order) { return {order, {0, count_of(order)}}; }

}  // namespace

Permutation envelope_order(const Pattern& graph, Team& team) {
  const Offset dense = dense_length(graph.n, graph.entries());
  if (mean_width(graph, dense, [](Index v) { return v; }) >
      kNaturalWidth * std::pow(graph.n, 2.0 / 3)) {
    return reverse_cuthill_mckee(graph, dense, team);
  }
  Permutation order = identity(graph.n);
  std::ranges::stable_partition(order, [&](Index v) { return std::ssize(graph.line(v)) <= dense; });
  return order;
}

// A variable is outer if it touches an earlier slab. Dense rows would make all the others so.
Blocks cut_into_slabs(const Pattern& graph, const Permutation& order, Team& team) {
  const Index n = graph.n;
  const Offset most = most_blocks(n, graph.entries());
  if (most == 1) return whole(order);
  const Offset dense = dense_length(n, graph.entries());
  const Permutation position = inverse(order);
  const double width = 1 + mean_width(graph, dense, [&](Index v) { return position[v]; });
  const auto count = static_cast<Index>(std::bit_floor(static_cast<std::uint64_t>(
      std::min(static_cast<double>(most), 1 + kOuterShare * n / width))));
  // A full band has an exact factor, which cuts would spoil.
  if (count == 1 || width * n <= static_cast<double>(graph.entries())) return whole(order);
  const Index length = ceil_div(n, count);
  Vector<Index> block(n);
  for_ranges(team, n, graph.entries(), [&](Range range) {
    for (Index v = range.begin; v < range.end; ++v) {
      const Index slab = position[v] / length;
      Index first = n;
      for (const Index u : graph.line(v)) first = std::min(first, position[u]);
      block[v] = first < slab * length || std::ssize(graph.line(v)) > dense ? count : slab;
    }
  });
  Blocks blocks = grouped(order, block, count);
  return 2 * Offset{blocks.inner()} > n ? blocks : whole(order);
}

Blocks cut_into_subtrees(const Graph& graph, const Permutation& order, Team& team) {
  const Index n = graph.size();
  const auto most = static_cast<Index>(most_blocks(n, graph.start.back()));
  if (most == 1) return whole(order);
  const Forest parent = elimination_tree(permuted(graph, order, team), team);
  Vector<Index> size(n, 1);
  for (Index k = 0; k < n; ++k) {
    if (parent[k] != kNone) size[parent[k]] += size[k];
  }
  const Index length = ceil_div(n, most);
  Vector<Index> block(n);
  for (Index k = n - 1, taken = 0; k >= 0; --k) {
    if (size[k] > length) {
      block[order[k]] = most;
    } else if (parent[k] != kNone && size[parent[k]] <= length) {
      block[order[k]] = block[order[parent[k]]];
    } else {
      block[order[k]] = std::exchange(taken, taken + size[k]) / length;
    }
  }
  Blocks blocks = grouped(order, block, most);
  return 2 * Offset{blocks.inner()} > n ? blocks : whole(order);
}

}  // namespace supernodal
