#include "analysis/lopsided.hpp"

#include <cmath>

#include "analysis/structure.hpp"
#include "ordering/minimum_degree/markowitz.hpp"

namespace supernodal {
namespace {

// With a larger share of edges that have a mirror image, B + B^T foresees the fill well.
constexpr double kMostMirrored = 0.4;
// With more edges for each variable, a network is soon dense in any order.
constexpr Offset kMostDegree = 8;
// A graph with more levels for each doubling of its order is a mesh, on which the rule's greed
// costs more than it saves.
constexpr double kLevelsPerDoubling = 2;
// Minimum degree takes about as long as the rule does for this much work.
constexpr double kLightWorkPerEdge = 64;
// The rule then takes at most about a third of the time of the flops in panels.
constexpr double kFlopsPerWork = 1000;
// The rule needs a limit of so many times its bytes, or one that failed could leave none that
// works.
constexpr double kLimitPerByte = 1.5;

// Dense lines are left out: a row of ones makes a mesh no less of one.
bool is_small_world(const Graph& graph) {
  // The owner of the middle edge is likely to be in the largest block.
  const auto after = std::ranges::upper_bound(graph.start, graph.start.back() / 2);
  const Offset dense = dense_length(graph.size(), graph.start.back());
  auto root = static_cast<Index>(after - graph.start.begin() - 1);
  if (std::ssize(graph[root]) > dense) root = graph[root][graph[root].size() / 2];
  const Levels levels = levels_from(graph, root, {}, dense);
  return count_of(levels.widths) <= kLevelsPerDoubling * std::log2(graph.size());
}

}  // namespace

Graph Lopsided::make_graph() {
  using enum AnalysisRequest::Method;
  Vector<DirectedEdge> edges = directed_edges(a_, column_of_, team_, block_);
  edges_ = std::ssize(edges);
  Graph graph = symmetrized_graph(a_.n, std::move(edges), team_);
  const auto mirrored = static_cast<double>(2 * edges_ - graph.start.back());
  may_win_ = !block_.empty() && request_.columns == AnalysisRequest::Columns::kIfSparse &&
             request_.method != kNestedDissection && request_.method != kMetis &&
             request_.method != kEnvelope &&
             mirrored < kMostMirrored * static_cast<double>(edges_) &&
             edges_ <= kMostDegree * a_.n &&
             !needs_no_ordering(pattern_of(graph), graph.start.back()) && is_small_world(graph);
  return graph;
}

bool Lopsided::order_if_light(Ordered& result) const {
  return may_win_ && order(result, kLightWorkPerEdge * static_cast<double>(edges_),
                           std::numeric_limits<double>::infinity());
}

void Lopsided::reorder_if_better(Ordered& result) const {
  if (!may_win_) return;
  if (!result.tree) result.tree.emplace(result.graph, 0, team_);
  const double flops = result.tree->flops();
  if (flops / kFlopsPerWork > 2 * kLightWorkPerEdge * static_cast<double>(edges_))
    order(result, flops / kFlopsPerWork, flops / kPanelSpeed);
}

// Changes the order only if the sparse part takes at most `most_work`, and the whole
// `work_to_beat`.
bool Lopsided::order(Ordered& result, double most_work, double work_to_beat) const {
  const Offset beside = ordering_bytes(a_.n, 2 * edges_);
  const auto room = static_cast<Offset>(static_cast<double>(request_.memory_limit) / kLimitPerByte);
  MarkowitzOrder found;
  try {
    found = markowitz(directed_edges(a_, column_of_, team_, block_), block_, request_.given,
                      most_work, room - beside, team_);
  } catch (const OverLimit&) {
    result.scratch_bytes = std::max(result.scratch_bytes, room);
    result.is_cramped = true;
    return false;
  }
  const double needed = kLimitPerByte * static_cast<double>(beside + found.bytes + 1);
  result.scratch_bytes = std::max(result.scratch_bytes, static_cast<Offset>(needed));
  if (count_of(found.order) < a_.n) return false;
  auto work = static_cast<double>(found.work);
  for (const Index core : found.cores) work += dense_work(core);
  if (work > work_to_beat) return false;

  result.columns = std::move(found.order);
  if (!result.is_fixed) result.name = "amd";
  group_by_blocks(result, block_);
  SparsePart& part = result.part.emplace();
  part.flops = static_cast<double>(found.work + found.entries + a_.n);
  part.entries = found.entries / 2 + a_.n;
  for (Index b = 0; b < count_of(found.cores); ++b) {
    const Index end = result.blocks[b + 1];
    const Index core = found.cores[b];
    if (core > 0) part.cores.push_back({{end - core, end}, false});
  }
  return true;
}

}  // namespace supernodal
