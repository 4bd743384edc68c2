// The light path of the analysis. A full band has no fill and a chain for its tree, so its
// structure can be written down; finding it the general way costs more than factoring it.
#pragma once

#include <optional>

#include "symbolic/supernodes.hpp"

namespace supernodal {

struct Band {
  Lists<Index> others;  // the rows under the diagonal of each column
  Supernodes supernodes;
  double flops = 0;
};

// Empty unless the graph, as numbered, is a full and narrow band. Its width may vary, down to 0.
std::optional<Band> analyze_band(const Graph& graph, Team& team);

}  // namespace supernodal
