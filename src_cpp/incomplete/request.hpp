// What goes into an incomplete factorization, and what is told of it.
#pragma once

#include "analysis/choose.hpp"

namespace supernodal {

struct IncompleteRequest {
  Kind kind = Kind::kCholesky;  // or kLu
  // Against the scaled matrix: larger entries are kept, and those between the two are carried
  // while their level is factored (Tismenetsky; Scott and Tuma).
  double drop_tolerance = 0;
  double carry_tolerance = 0;
  Offset budget = 0;   // of entries off the diagonal
  double advance = 0;  // the share of it that may be spent ahead of the columns that earn it
  // For Cholesky, the share of a dropped entry that goes to the diagonal: with its sign, which
  // keeps the row sums; and by its size, all of which rules a breakdown out (Ajiz and Jennings).
  double relaxation = 0;
  double compensation = 0;
  double shift = 0;  // of the scaled diagonal
  // A pivot is deferred to the next level if it is under this share of its lines, or if the rows of
  // the inverse factors grow too large (Bollhofer and Saad). With 0, no rows are matched.
  double threshold = 0;
  // kAuto keeps a small envelope, unless minimum degree allows a complete factor with so few flops
  // for each entry. Then the other tolerance holds.
  AnalysisRequest::Method method = AnalysisRequest::Method::kAuto;
  Permutation given;
  double cheap_flops = 0;
  double fine_tolerance = 0;
  bool is_single = false;  // for the values that are kept
  Offset memory_limit = 0;
  Offset other_bytes = 0;  // that count against it
};

struct IncompleteCounts {
  Offset levels = 0;
  Offset dropped = 0;
  Offset cut = 0;  // of those, the ones that only the budget kept out
  Offset deferred = 0;
  Offset replaced = 0;

  void add(const IncompleteCounts& other) {
    dropped += other.dropped;
    cut += other.cut;
    deferred += other.deferred;
    replaced += other.replaced;
  }
};

}  // namespace supernodal
