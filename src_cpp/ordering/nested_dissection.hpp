// Nested dissection: the ordering for large meshes.
#pragma once

#include "ordering/compression.hpp"

namespace supernodal {

enum class DissectionEffort { kLow, kNormal, kHigh };

struct DissectionOptions {
  Index leaf_size = 200;  // pieces of at most this many vertices are ordered by minimum degree
  DissectionEffort effort = DissectionEffort::kNormal;
};

// An order of the reduced graph. It does not depend on the number of threads.
Permutation nested_dissection(const Reduced& reduced, Team& team, DissectionOptions options = {});

}  // namespace supernodal
