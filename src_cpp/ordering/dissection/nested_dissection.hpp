// Nested dissection: the ordering for large meshes.
#pragma once

#include "ordering/common/compression.hpp"

namespace supernodal {

// Low effort makes fewer trials and minimum cuts, for some 4% more flops. High effort searches
// three times for each large separator, for some 5% fewer. Neither matters on a regular grid.
enum class DissectionEffort { kLow, kNormal, kHigh };

struct DissectionOptions {
  Index leaf_size = 300;  // pieces of at most this many vertices are ordered by minimum degree
  DissectionEffort effort = DissectionEffort::kNormal;
};

// An order of the reduced graph. It does not depend on the number of threads.
Permutation nested_dissection(const Reduced& reduced, Team& team, DissectionOptions options = {});

}  // namespace supernodal
