// Nested dissection: the ordering for large meshes.
#pragma once

#include <functional>
#include <optional>

#include "ordering/common/compression.hpp"

namespace supernodal {

// Low effort makes fewer trials and minimum cuts, for some 4% more flops. High effort searches
// three times for each large separator, for some 5% fewer. Neither matters on a regular grid.
enum class DissectionEffort { kLow, kNormal, kHigh };

// Processes that have the same graph may share its pieces out.
struct Sharing {
  Index process = 0;
  Index processes = 1;
  // Leaves in each place the bitwise or of what all of them have there.
  std::function<void(std::span<Index>)> merge{};
};

struct DissectionOptions {
  Index leaf_size = 300;  // pieces of at most this many vertices are ordered by minimum degree
  DissectionEffort effort = DissectionEffort::kNormal;
  Sharing sharing{};
};

// An order of the reduced graph. It does not depend on the number of threads or processes.
// whole() gives a pattern with the same edges, and may free the graph.
Permutation nested_dissection(const Reduced& reduced, const std::function<Pattern()>& whole,
                              Team& team, const DissectionOptions& options);

struct SlicedOrder {
  Permutation order;
  Index most_vertices = 0;  // in a slice
  Offset most_entries = 0;
};

// Of a symmetric pattern, in a fraction of the memory: see slices.hpp. Its first separators are
// plain level sets. Nothing, if those are poor ones.
std::optional<SlicedOrder> sliced_dissection(const Pattern& a, Team& team,
                                             const DissectionOptions& options);

}  // namespace supernodal
