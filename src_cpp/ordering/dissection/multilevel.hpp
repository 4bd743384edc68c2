// Finds a separator on a coarse copy of the graph, and improves it on the way back.
#pragma once

#include <cstdint>

#include "ordering/dissection/separator.hpp"
#include "runtime/team.hpp"

namespace supernodal {

// `trials` separators start on the coarsest graph, and the better half goes on at each level.
// The graph must be connected. The cost of the result is kUnusable if none was found.
Separator multilevel_separator(const WeightedGraph& graph, Index trials, std::uint64_t seed,
                               Team& team);

}  // namespace supernodal
