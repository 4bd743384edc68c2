// Minimum degree without symmetry: Markowitz's rule, with the pivots on the diagonal. Where most
// entries have no mirror image, B + B^T foresees fill that never comes, and hides cheap pivots.
#pragma once

#include "runtime/team.hpp"
#include "sparse/graph.hpp"

namespace supernodal {

// Work is counted in multiplications by columns. Large panels do so many in the time of one.
inline constexpr double kPanelSpeed = 64;

// The work that takes as long as factoring a dense core.
double dense_work(double order);

struct MarkowitzOrder {
  Permutation order;    // short, if it gave up
  Vector<Index> cores;  // how many variables at the end of each block are dense
  Offset work = 0;      // multiplications, without the cores
  Offset entries = 0;   // off the diagonal of L and U, likewise
  Offset bytes = 0;     // that the fill took at once
};

// `block` is that of each variable, and no edge leaves one. An order that is `given` is only
// counted. The fill is made entry by entry, so this gives up before it would pass `most_work`, and
// throws OverLimit before `most_bytes`.
MarkowitzOrder markowitz(std::span<const DirectedEdge> edges, std::span<const Index> block,
                         std::span<const Index> given, double most_work, Offset most_bytes,
                         Team& team);

}  // namespace supernodal
