// Searches in ascending lists of indices.
#pragma once

#include <span>

#include "runtime/types.hpp"

namespace supernodal {

// The first place that holds at least `value`, found without branches.
inline const Index* first_at_least(std::span<const Index> list, Index value) {
  const Index* base = list.data();
  std::size_t size = list.size();
  for (; size > 1; size -= size / 2) base += base[size / 2 - 1] < value ? size / 2 : 0;
  return base + (size == 1 && *base < value ? 1 : 0);
}

// The position of `value` in items[begin, end), or kNone.
inline Offset find_in(const Index* items, Offset begin, Offset end, Index value) {
  // Every short list takes the same number of steps, which the processor can foresee.
  constexpr int kLeastSteps = 3;
  if (begin == end) return kNone;
  Offset size = end - begin;
  const auto halve = [&] {
    const Offset half = size >> 1;
    begin += half & -static_cast<Offset>(items[begin + half] <= value);
    size -= half;
  };
  while (size > 1 << kLeastSteps) halve();
#pragma GCC unroll 3
  for (int step = 0; step < kLeastSteps; ++step) halve();
  return items[begin] == value ? begin : kNone;
}

// places[i] = base + the position of subset[i] in `list`. Most follow the one before directly.
inline void locate_all(std::span<const Index> subset, std::span<const Index> list, Index base,
                       Index* places) {
  const Index* next = list.data();
  for (const Index value : subset) {
    if (*next != value) next = first_at_least({next, list.data() + list.size()}, value);
    *places++ = base + static_cast<Index>(next++ - list.data());
  }
}

}  // namespace supernodal
