// Failures that the Python layer words for the user. Plain bad input is std::invalid_argument.
#pragma once

#include <stdexcept>

#include "runtime/types.hpp"

namespace supernodal {

// The factorization broke down at a variable, given in the caller's numbering.
struct Breakdown : std::runtime_error {
  enum class Cause : std::uint8_t { kNotPositiveDefinite, kSingular, kOverflow };

  Breakdown(Cause why, Index where)
      : std::runtime_error("the factorization broke down"), cause(why), index(where) {}

  Cause cause;
  Index index;
};

// The memory limit is too small, and `needed` bytes would do.
struct OverLimit : std::runtime_error {
  explicit OverLimit(Offset bytes) : std::runtime_error("over the memory limit"), needed(bytes) {}

  Offset needed;
};

// Elements cannot go straight into a Cholesky factor, and their sum must be looked at first.
struct NeedsAssembly : std::exception {};

}  // namespace supernodal
