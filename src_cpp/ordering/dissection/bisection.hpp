// Chooses how to look for the separator of one piece, and how hard.
#pragma once

#include <cstdint>

#include "ordering/dissection/nested_dissection.hpp"
#include "ordering/dissection/pieces.hpp"

namespace supernodal {

// What a piece inherits from those that it was cut from.
struct Lineage {
  std::uint64_t seed = 0;
  int depth = 0;             // 0 for a component of the whole graph
  Index component_size = 0;  // the vertices of that component
  int level_set_credit = 0;  // grows while level sets are as good as anything else
};

// The cost of the result is kUnusable if there is none. Leaves in the piece's fields and in
// `lineage` what its parts should inherit.
Separator bisect(Piece& piece, Lineage& lineage, DissectionEffort effort, Team& team);

// The same for a piece of which only the number of its graph's entries is known.
Separator plain_level_set(const VertexData& data, Offset entries, Team& team);

// The cost of that over the cost of what a quick multilevel search finds.
double level_set_excess(const Piece& piece, Team& team);

}  // namespace supernodal
