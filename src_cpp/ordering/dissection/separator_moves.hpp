// Local improvement of a vertex separator, after Fiduccia and Mattheyses, and Ashcraft and Liu.
#pragma once

#include "ordering/common/pace.hpp"
#include "ordering/dissection/separator.hpp"

namespace supernodal {

// Never raises the cost. Given one vertex between an empty side and the rest, it grows that side.
void improve_by_moves(const WeightedGraph& graph, Separator& separator, Pace& pace);

}  // namespace supernodal
