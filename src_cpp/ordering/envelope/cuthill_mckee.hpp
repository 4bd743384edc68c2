// Orders that keep neighbours close together. On a mesh they fill far more than the others, but
// what they fill is small, which suits an incomplete factor. A ring they fold into a band.
#pragma once

#include "sparse/graph.hpp"
#include "sparse/input.hpp"

namespace supernodal {

// For a symmetric pattern. The vertices with over `dense` neighbours come last.
Permutation reverse_cuthill_mckee(const Pattern& graph, Offset dense, Team& team);

}  // namespace supernodal
