#include "ordering/minimum_degree/minimum_degree.hpp"

#include <algorithm>
#include <numeric>

#include "ordering/minimum_degree/quotient_graph.hpp"

namespace supernodal {
namespace {

// 1^2 + 2^2 + ... + n^2: the flops of a clique.
double clique_flops(double n) { return n * (n + 1) * (2 * n + 1) * (1.0 / 6); }

// The pivots of one step are a chain of columns, and its parent is the first step to take one of
// its element's variables.
class TreeBuilder {
 public:
  explicit TreeBuilder(const Reduced& reduced) : first_column_(reduced.graph.size()) {
    const Index n = reduced.copy ? count_of(reduced.members) : reduced.graph.size();
    count_.reserve(n);
    last_column_.resize(reduced.graph.size());
    reaches.reserve(2 * first_column_.size());
  }

  // The first vertex is the pivot.
  void add(std::span<const Index> vertices, QuotientGraph::Step step) {
    for (const Index v : vertices) first_column_[v] = count_of(count_);
    for (Index k = step.width; k > 0; --k) count_.push_back(step.height + k);
    last_column_[vertices.front()] = count_of(count_) - 1;
    pivots_.push_back(vertices.front());
  }

  void finish(DegreeOrder& result) {
    const Index n = count_of(count_);
    Vector<Index>& parent = result.parent;
    parent.resize(n);
    std::iota(parent.begin(), parent.end(), 1);
    for (const Index pivot : pivots_) parent[last_column_[pivot]] = n;
    for (const auto [element, v] : reaches) {
      Index& up = parent[last_column_[element]];
      up = std::min(up, first_column_[v]);
    }
    std::ranges::replace(parent, n, kNone);
    result.count = std::move(count_);
  }

  Vector<QuotientGraph::Reach> reaches;

 private:
  Vector<Index> first_column_;  // of each vertex's step
  Vector<Index> last_column_;   // of each pivot's
  Vector<Index> pivots_;
  Vector<Index> count_;
};

}  // namespace

std::optional<DegreeOrder> minimum_degree(const Reduced& reduced, Team& team, double flop_limit) {
  Pace pace(team);
  QuotientGraph quotient;
  quotient.load(reduced.graph, reduced.weight, reduced.graph.size(), pace);
  std::optional<TreeBuilder> tree;
  if (reduced.dense.empty()) quotient.record(&tree.emplace(reduced).reaches);
  // Beyond this it would need more memory than the graph does.
  const Offset most_reaches = 2 * Offset{reduced.graph.size()} + reduced.graph.start.back() / 4;
  const double dense = count_of(reduced.dense);
  double flops = 0;
  while (!quotient.finished()) {
    const std::size_t done = quotient.order().size();
    const auto [width, height] = quotient.eliminate_next(pace);
    // The rows below the pivots are now a clique, which has yet to be factored.
    const double certain = flops + clique_flops(dense + height + width);
    if (certain > flop_limit) return std::nullopt;
    flops = certain - clique_flops(dense + height);
    if (tree && std::ssize(tree->reaches) > most_reaches) {
      quotient.record(nullptr);
      tree.reset();
    }
    if (tree) tree->add(std::span(quotient.order()).subspan(done), {width, height});
  }
  flops += clique_flops(dense);
  if (flops > flop_limit) return std::nullopt;
  DegreeOrder result{std::move(quotient.order()), flops};
  if (tree) tree->finish(result);
  return result;
}

}  // namespace supernodal
