// Nested dissection: the ordering for large meshes.
#pragma once

#include "ordering/compression.hpp"

namespace supernodal {

// Low effort saves about a fifth of the time. High effort doubles the time to save some 5% of the
// flops. Neither matters much on a regular grid.
enum class DissectionEffort { kLow, kNormal, kHigh };

struct DissectionOptions {
  Index leaf_size = 300;  // pieces of at most this many vertices are ordered by minimum degree
  DissectionEffort effort = DissectionEffort::kNormal;
};

// An order of the reduced graph. It does not depend on the number of threads.
Permutation nested_dissection(const Reduced& reduced, Team& team, DissectionOptions options = {});

}  // namespace supernodal
