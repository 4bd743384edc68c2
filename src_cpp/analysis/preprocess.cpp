#include "analysis/preprocess.hpp"

#include <algorithm>

#include "dense/scalar.hpp"
#include "ordering/matching/matching.hpp"

namespace supernodal {
namespace {

template <class T>
Weights weights_of(const Input<T>& a, std::span<const Index> keep) {
  Vector<char> is_kept(a.n, 0);
  for (const Index j : keep) is_kept[j] = 1;
  return group_into_lists<Edge>(a.n, [&](auto put) {
    for (Index line = 0; line < a.n; ++line) {
      if (is_kept[line] != 0) {
        put(line, Edge{line, 0});
        continue;
      }
      for (Offset e = a.start[line]; e < a.start[line + 1]; ++e) {
        const Index index = a.indices[e];
        if (a.values[e] == T{} || is_kept[index] != 0) continue;
        put(a.by_rows ? index : line,
            Edge{a.by_rows ? line : index, coarse_log(magnitude(a.values[e]))});
      }
    }
  });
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

// Orders all but the vertices in `first` and `last`, with each bound pair as one vertex.
void order_between(Ordered& result, const Graph& graph, std::span<const Index> first,
                   std::span<const Index> last, const Pairs& pairs, const AnalysisRequest& request,
                   Team& team) {
  const Index n = graph.size();
  const Vector<Index>& partner = pairs.bound;
  Vector<Index> group(n, 0);
  for (const Index v : first) group[v] = kNone;
  for (const Index v : last) group[v] = kNone;
  result.columns.assign(first.begin(), first.end());
  result.columns.reserve(n);
  if (result.is_fixed) {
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
    Ordering ordering =
        count_of(leader) == n
            ? choose_ordering(graph, request, team)
            : choose_ordering(quotient(graph, group, count_of(leader), team), request, team);
    result.name = std::move(ordering.name);
    for (Index& g : ordering.order) g = leader[g];
    append_with_partners(result, ordering.order, pairs);
  }
  result.columns.insert(result.columns.end(), last.begin(), last.end());
}

}  // namespace

template <class T>
Ordered preprocess(const Input<T>& a, const Inspection& inspection, const AnalysisRequest& request,
                   Team& team) {
  const Kind kind = request.keeps_diagonal ? Kind::kCholesky : request.kind;
  const Vector<Index>& keep = request.keep;
  Ordered result;
  result.kept = count_of(keep);
  result.is_fixed = request.method == AnalysisRequest::Method::kGiven;
  Pairs pairs;
  if (kind != Kind::kCholesky && !has_strong_diagonal(a)) {
    const Weights weights = weights_of(a, keep);
    Matching matching = match(weights, team);
    if (kind == Kind::kLdl) {
      pairs = pair_variables(weights, matching);
    } else if (!std::ranges::is_sorted(matching.row_of)) {
      result.row_of = std::move(matching.row_of);
    }
    if (matching.unmatched == kNone) result.scales = std::move(matching.scales);
  }

  const Permutation column_of = inverse(result.row_of);
  const bool symmetric =
      column_of.empty() && (inspection.symmetric_pattern || has_symmetric_pattern(a));
  Vector<Index> singletons;
  if (kind == Kind::kLu && !symmetric && !result.is_fixed && keep.empty() &&
      request.takes_singletons) {
    singletons = find_singletons(a, column_of);
    result.singletons = count_of(singletons);
  }
  Graph graph = symmetric ? symmetric_graph(a) : symmetrized_graph(a, column_of, team);
  order_between(result, graph, singletons, keep, pairs, request, team);
  result.graph = std::ranges::is_sorted(result.columns) ? std::move(graph)
                                                        : permuted(graph, result.columns, team);
  return result;
}

#define INSTANTIATE(T) \
  template Ordered preprocess(const Input<T>&, const Inspection&, const AnalysisRequest&, Team&);
SUPERNODAL_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace supernodal
