// The choice of a fill-reducing ordering.
#pragma once

#include <string>

#include "ordering/graph.hpp"
#include "runtime/team.hpp"

namespace supernodal {

struct OrderingRequest {
  enum class Method : std::uint8_t { kAuto, kMinimumDegree, kNestedDissection, kMetis, kGiven };

  Method method = Method::kAuto;
  Permutation given;
  std::function<Permutation(const Graph&)> metis;
  // The time of a flop of the analysis, against that in a real Cholesky factorization.
  double flop_cost = 1;
  // A singleton is never delayed, as a null pivot must be.
  bool take_singletons = true;
};

struct Ordering {
  Permutation order;
  std::string name;
};

// For every method but kGiven.
Ordering choose_ordering(const Graph& graph, const OrderingRequest& request, Team& team);

}  // namespace supernodal
