#include "ordering/minimum_degree/minimum_degree.hpp"

#include "ordering/minimum_degree/quotient_graph.hpp"

namespace supernodal {
namespace {

// 1^2 + 2^2 + ... + n^2: the flops of a clique.
double clique_flops(double n) { return n * (n + 1) * (2 * n + 1) * (1.0 / 6); }

}  // namespace

std::optional<DegreeOrder> minimum_degree(const Reduced& reduced, Team& team, double flop_limit) {
  Pace pace(team);
  QuotientGraph quotient;
  quotient.load(reduced.graph, reduced.weight, reduced.graph.size(), pace);
  const double dense = count_of(reduced.dense);
  double flops = 0;
  while (!quotient.finished()) {
    const auto [width, height] = quotient.eliminate_next(pace);
    // The rows below the pivots are now a clique, which has yet to be factored.
    const double certain = flops + clique_flops(dense + height + width);
    if (certain > flop_limit) return std::nullopt;
    flops = certain - clique_flops(dense + height);
  }
  flops += clique_flops(dense);
  if (flops > flop_limit) return std::nullopt;
  return DegreeOrder{std::move(quotient.order()), flops};
}

}  // namespace supernodal
