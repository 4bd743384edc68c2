// Which part of a factor is so sparse that it is best made and kept by columns.
#pragma once

#include "analysis/preprocess.hpp"
#include "symbolic/elimination_tree.hpp"

namespace supernodal {

// From the column counts of the ordered graph. Nothing, if panels suit the whole factor.
std::optional<SparsePart> find_sparse_part(const Pattern& a, const Ordered& ordered,
                                           std::span<const Index> counts,
                                           const AnalysisRequest& request);

}  // namespace supernodal
