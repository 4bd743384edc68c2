// The greedy ordering: cheap, and the best on small, thin and irregular graphs.
#pragma once

#include <limits>
#include <optional>

#include "ordering/common/compression.hpp"

namespace supernodal {

struct DegreeOrder {
  Permutation order;  // of the reduced graph
  double flops;       // the sum of the squared column counts, taking the dense rows as full
  // The elimination shows these for each column of the expanded order, unless rows were set aside.
  // Where a parent lies within a supernode, that supernode's first column stands for it.
  Vector<Index> parent{};
  Vector<Index> count{};
};

// Gives up as soon as the flops are certain to pass `flop_limit`.
std::optional<DegreeOrder> minimum_degree(
    const Reduced& reduced, Team& team,
    double flop_limit = std::numeric_limits<double>::infinity());

}  // namespace supernodal
