#include "analysis/preprocess.hpp"

#include <algorithm>

#include "analysis/lopsided.hpp"
#include "dense/scalar.hpp"
#include "ordering/matching/matching.hpp"

namespace supernodal {
namespace {

template <class Source>
Matched match_if_weak(const Source& a, Index n, Offset entries, const AnalysisRequest& request,
                      Team& team) {
  Matched result;
  if (request.kind == Kind::kCholesky || request.keeps_diagonal || has_strong_diagonal(a, n))
    return result;
  request.require(kMatchingBytesPerVertex * n + entries * Offset{sizeof(Edge)});
  const Weights weights = weights_of(a, n, request.keep);
  Matching matching = match(weights, team);
  if (request.kind == Kind::kLu) flatten_columns(weights, matching, team);
  if (request.kind == Kind::kLdl) {
    result.pairs = pair_variables(weights, matching);
  } else if (!std::ranges::is_sorted(matching.row_of)) {
    result.row_of = std::move(matching.row_of);
  }
  if (matching.unmatched == kNone) result.scales = std::move(matching.scales);
  result.scratch_bytes = weights.bytes() + kMatchingBytesPerVertex * n;
  return result;
}

void append_with_partners(Ordered& result, std::span<const Index> order, const Pairs& pairs) {
  if (pairs.bound.empty()) {
    result.columns.insert(result.columns.end(), order.begin(), order.end());
    return;
  }
  Vector<Index> follower = pairs.bound;
  Vector<char> is_placed(follower.size(), 0);
  result.paired.assign(follower.size(), 0);
  for (const Index v : order) {
    if (const Index awaited = pairs.awaited[v]; awaited != kNone && is_placed[awaited] == 0) {
      follower[awaited] = v;
      continue;
    }
    is_placed[v] = 1;
    result.columns.push_back(v);
    if (follower[v] == kNone) continue;
    result.paired[result.columns.size() - 1] = 1;
    result.columns.push_back(follower[v]);
  }
}

// Orders all but the vertices in `first` and `last`, with each bound pair as one vertex. The graph
// of a symmetric pattern may be freed, since the pattern can stand in for it.
void order_between(Ordered& result, const Pattern& a, Graph& graph, std::span<const Index> first,
                   std::span<const Index> last, const Pairs& pairs, const AnalysisRequest& request,
                   Team& team) {
  const Index n = graph.size();
  const Vector<Index>& partner = pairs.bound;
  Vector<Index> group(n, 0);
  for (const Index v : first) group[v] = kNone;
  for (const Index v : last) group[v] = kNone;
  result.columns.assign(first.begin(), first.end());
  if (result.is_fixed) {
    result.columns.reserve(n);
    std::ranges::copy_if(request.given, std::back_inserter(result.columns),
                         [&](Index v) { return group[v] != kNone; });
  } else {
    Vector<Index> leader;
    leader.reserve(n);
    for (Index v = 0; v < n; ++v) {
      if (group[v] == kNone) continue;
      const bool follows = !partner.empty() && partner[v] != kNone && partner[v] < v;
      group[v] = follows ? group[partner[v]] : count_of(leader);
      if (!follows) leader.push_back(v);
    }
    const auto free_graph = [&] {
      if (result.is_symmetric) release(graph);
    };
    Ordering ordering;
    if (count_of(leader) == n) {
      release(group, leader);
      ordering = choose_ordering(graph, request, team,
                                 {free_graph, result.is_symmetric && !a.is_half ? &a : nullptr});
      if (pairs.bound.empty()) result.tree = std::move(ordering.tree);
    } else {
      Graph merged = quotient(graph, group, count_of(leader), team);
      release(group);
      free_graph();
      ordering = choose_ordering(merged, request, team, {[&] { release(merged); }});
      for (Index& g : ordering.order) g = leader[g];
    }
    result.columns.reserve(n);
    result.name = std::move(ordering.name);
    result.scratch_bytes = std::max(result.scratch_bytes, ordering.scratch_bytes);
    append_with_partners(result, ordering.order, pairs);
  }
  result.columns.insert(result.columns.end(), last.begin(), last.end());
}

// Blocks this small fill too little to be worth ordering.
constexpr Index kUnorderedBlock = 4;

// Whether some entry lies before the diagonal in its line, or after it.
bool has_entries(const Pattern& a, bool before) {
  for (Index j = 0; j < a.n; ++j) {
    if (!a.line(j).empty() && (before ? a.line(j).front() < j : a.line(j).back() > j)) return true;
  }
  return false;
}

// For a fixed order in which the matrix is triangular as it stands.
bool keep_triangular(Ordered& result, const Pattern& a, const AnalysisRequest& request) {
  if (!result.row_of.empty() || !std::ranges::is_sorted(request.given)) return false;
  if (!has_entries(a, !a.by_rows)) {
    result.blocks = identity(a.n + 1);
  } else if (!has_entries(a, a.by_rows)) {
    result.blocks = {0, a.n};
  } else {
    return false;
  }
  result.columns = request.given;
  result.graph.start.assign(Offset{a.n} + 1, 0);
  return true;
}

// The block of each variable, or nothing if the request cannot use them.
Vector<Index> allowed_blocks(const Pattern& a, std::span<const Index> column_of,
                             const AnalysisRequest& request, Team& team) {
  using enum AnalysisRequest::Columns;
  if (request.columns == kNever || (request.columns == kIfTriangular && !request.given.empty()))
    return {};
  Vector<Index> block = find_blocks(a, column_of, team);
  const Index blocks = std::ranges::max(block) + 1;
  const Index fewest = request.columns == kIfSparse ? 1 : request.columns == kInBlocks ? 2 : a.n;
  // A given order keeps the blocks if it has them in turn, either way, as a reported one does.
  const auto block_of = [&](Index v) { return block[v]; };
  const bool is_in_turn = std::ranges::is_sorted(request.given, {}, block_of) ||
                          std::ranges::is_sorted(request.given, std::greater(), block_of);
  if (blocks < fewest || !is_in_turn) release(block);
  return block;
}

Vector<Index> in_small_blocks(std::span<const Index> block) {
  Vector<Index> size(block.size(), 0);
  for (const Index b : block) ++size[b];
  Vector<Index> vertices;
  vertices.reserve(block.size());
  for (Index v = 0; v < count_of(block); ++v) {
    if (size[block[v]] <= kUnorderedBlock) vertices.push_back(v);
  }
  return vertices;
}

}  // namespace

void group_by_blocks(Ordered& result, std::span<const Index> block) {
  Lists<Index> members = group_into_lists<Index>(std::ranges::max(block) + 1, [&](auto put) {
    for (const Index v : result.columns) put(block[v], v);
  });
  result.columns = std::move(members.items);
  result.tree.reset();
  result.blocks.assign(members.start.begin(), members.start.end());
}

template <class T>
Matched match_values(const Input<T>& a, const AnalysisRequest& request, Team& team) {
  return match_if_weak(a, a.n, a.entries(), request, team);
}

template <class T>
Matched match_values(const Matrix<T>& a, const AnalysisRequest& request, Team& team) {
  Matched result = match_if_weak(a, a.n(), 2 * a.pattern->others.start.back(), request, team);
  release(result.row_of);
  return result;
}

Ordered preprocess(const Pattern& a, bool is_symmetric, const Matched& matched,
                   const AnalysisRequest& request, Team& team) {
  Ordered result;
  result.kept = count_of(request.keep);
  result.is_fixed = request.method == AnalysisRequest::Method::kGiven;
  result.row_of = matched.row_of;
  result.scratch_bytes = matched.scratch_bytes;
  const Permutation column_of = inverse(result.row_of);
  result.is_symmetric = column_of.empty() && (is_symmetric || has_symmetric_pattern(a));
  const bool is_plain = request.kind == Kind::kCholesky && result.is_symmetric &&
                        result.kept == 0 && request.takes_singletons;
  if (std::optional<Ordering> found = is_plain ? order_frugally(a, request, team) : std::nullopt) {
    result.frugal = a;
    result.name = std::move(found->name);
    result.scratch_bytes = found->scratch_bytes;
    result.columns = std::move(found->order);
    result.graph = permuted(a, result.columns, team);
    return result;
  }
  using enum AnalysisRequest::Columns;
  const bool may_reduce = request.kind == Kind::kLu && !result.is_symmetric && result.kept == 0;
  if (may_reduce && request.columns != kNever && result.is_fixed &&
      keep_triangular(result, a, request))
    return result;
  const Vector<Index> block =
      may_reduce ? allowed_blocks(a, column_of, request, team) : Vector<Index>();
  const bool is_reducible = !block.empty() && std::ranges::max(block) > 0;
  const Offset edges = a.entries() - a.n;
  request.require(std::min(symbolic_bytes(result, false, a.n, edges),
                           symbolic_bytes(result, request.kind == Kind::kCholesky, a.n, edges)));

  Vector<Index> first;
  if (is_reducible && !result.is_fixed) {
    first = in_small_blocks(block);
  } else if (may_reduce && !result.is_fixed && !request.keeps_diagonal &&
             request.takes_singletons && request.columns < kInBlocks) {
    first = find_singletons(a, column_of);
    result.singletons = count_of(first);
  }
  Lopsided lopsided(a, column_of, block, request, team);
  Graph graph = result.is_symmetric ? symmetric_graph(a) : lopsided.make_graph();
  if (lopsided.order_if_light(result)) {
    result.graph = std::move(graph);
    return result;
  }
  order_between(result, a, graph, first, request.keep, matched.pairs, request, team);
  if (is_reducible) group_by_blocks(result, block);
  if (graph.size() == a.n && std::ranges::is_sorted(result.columns)) {
    result.graph = std::move(graph);
  } else if (result.is_symmetric) {
    release(graph);
    result.graph = permuted(a, result.columns, team);
  } else {
    result.graph = permuted(graph, result.columns, team);
  }
  lopsided.reorder_if_better(result);
  return result;
}

Offset symbolic_bytes(const Ordered& ordered, bool is_in_place, Offset n, Offset entries) {
  if (ordered.frugal) return 52 * n + 4 * entries;
  if (is_in_place) return 80 * n + 10 * entries;
  // Otherwise the graph was made from repeated edges, or copied without some vertices.
  const bool has_one_graph = ordered.is_symmetric && ordered.paired.empty() && ordered.kept == 0;
  return has_one_graph ? 120 * n + 7 * entries : ordering_bytes(n, entries);
}

#define INSTANTIATE(T)                                                           \
  template Matched match_values(const Input<T>&, const AnalysisRequest&, Team&); \
  template Matched match_values(const Matrix<T>&, const AnalysisRequest&, Team&);
SUPERNODAL_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace supernodal
