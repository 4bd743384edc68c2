// Replaces a separator by the lightest one in a band around it.
#pragma once

#include "ordering/common/pace.hpp"
#include "ordering/dissection/separator.hpp"

namespace supernodal {

// Returns whether the cost fell; if not, the separator is as it was.
bool improve_in_band(const WeightedGraph& graph, Separator& separator, Pace& pace);

}  // namespace supernodal
