// The integer types of the whole library, and arithmetic on them.
#pragma once

#include <cstddef>
#include <cstdint>
#include <iterator>
#include <limits>
#include <stdexcept>

namespace supernodal {

using Index = std::int32_t;   // a row, column, vertex, supernode or panel
using Offset = std::int64_t;  // a count of entries or bytes, or a position among them

inline constexpr Index kNone = -1;

inline Index to_index(Offset value) {
  if (value > std::numeric_limits<Index>::max()) {
    throw std::length_error("a count exceeds 2^31 - 1");
  }
  return static_cast<Index>(value);
}

template <class Container>
Index count_of(const Container& container) {
  return static_cast<Index>(std::size(container));
}

template <class Integer>
constexpr Integer ceil_div(Integer a, Integer b) {
  if (0 < a && a <= b) return 1;  // the usual case, and a division is slow
  return a / b + (a % b != 0 ? 1 : 0);
}

template <class Integer>
constexpr Integer round_up(Integer a, Integer multiple) {
  return ceil_div(a, multiple) * multiple;
}

// The half-open interval [begin, end).
struct Range {
  Index begin = 0;
  Index end = 0;

  Index size() const { return end - begin; }
  bool empty() const { return end <= begin; }
  bool contains(Index i) const { return begin <= i && i < end; }
};

}  // namespace supernodal
