// Failures that the Python layer words for the user. Plain bad input is std::invalid_argument.
#pragma once

#include <stdexcept>

#include "runtime/types.hpp"

namespace supernodal {

// The factorization broke down at a variable, given in the caller's numbering.
struct Breakdown : std::exception {
  enum class Cause : std::uint8_t {
    kNotPositiveDefinite,
    kSingular,   // a column came out as zero
    kUnmatched,  // the pattern is singular, whatever its values
    kOverflow,
    kGrowth,
    kPileUp,   // of delayed pivots
    kDeclined  // another engine or ordering should take the matrix
  };

  explicit Breakdown(Cause why = {}, Index where = kNone) : cause(why), index(where) {}

  Cause cause;
  Index index;
};

// The memory limit is too small. `needed` bytes would do, unless delayed pivots are the cause: then
// later ones may need more.
struct OverLimit : std::runtime_error {
  explicit OverLimit(Offset bytes, bool delays = false)
      : std::runtime_error("over the memory limit"), needed(bytes), by_delays(delays) {}

  Offset needed;
  bool by_delays;
};

// Elements cannot go straight into a Cholesky factor, and their sum must be looked at first.
struct NeedsAssembly : std::exception {};

}  // namespace supernodal
