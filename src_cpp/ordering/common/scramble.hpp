// Hashes and pseudo-random choices that are the same on every platform.
#pragma once

#include <cstdint>

#include "runtime/types.hpp"

namespace supernodal {

// Fibonacci hashing, folded so that sums of results do not collide when sums of arguments do.
inline std::uint64_t scramble(std::uint64_t x) {
  constexpr std::uint64_t kGoldenRatio = 0x9e3779b97f4a7c15;
  x = (x + 1) * kGoldenRatio;
  return (x ^ (x >> 32)) * kGoldenRatio;
}

// A number in [0, bound) from the high bits of a hash.
inline Index below(Index bound, std::uint64_t hash) {
  return static_cast<Index>(((hash >> 32) * static_cast<std::uint64_t>(bound)) >> 32);
}

}  // namespace supernodal
