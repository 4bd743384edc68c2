// The form of a panel on disk, in scratch files and saved factors alike: strips of rows from top
// to bottom, each column-major and followed by its checksum. So the rows from any point down can
// be read, and checked, in one piece. docs/file-format.md specifies it; it must not change.
#pragma once

#include <array>
#include <span>

#include "dense/view.hpp"

namespace supernodal {

inline constexpr Offset kStripBytes = 65536;
inline constexpr Offset kChecksumBytes = 8;
// So that a strip holds a row of any scalar type.
inline constexpr Index kWidestPanel = 4096;

// Of bytes that come in pieces: all but the last a multiple of 32 long.
class Checksum {
 public:
  void add(std::span<const std::byte> bytes);
  std::uint64_t result(std::uint64_t seed) const;

 private:
  // Four, because a multiplication takes about four cycles and one can start in each.
  using Words = std::array<std::uint64_t, 4>;
  Words lanes_{1, 2, 3, 4};
  std::uint64_t length_ = 0;
};

inline std::uint64_t checksum(std::span<const std::byte> bytes, std::uint64_t seed) {
  Checksum sum;
  sum.add(bytes);
  return sum.result(seed);
}

struct Strips {
  Index rows = 0;
  Index columns = 1;
  Offset scalar_bytes = 1;

  Offset row_bytes() const { return columns * scalar_bytes; }
  Index rows_each() const { return static_cast<Index>(kStripBytes / row_bytes()); }
  Index count() const { return ceil_div(rows, rows_each()); }
  Index first_row(Index strip) const {
    return static_cast<Index>(std::min<Offset>(rows, Offset{strip} * rows_each()));
  }
  Offset start(Index strip) const {
    return first_row(strip) * row_bytes() + strip * kChecksumBytes;
  }
  Offset bytes() const { return start(count()); }

  // `values` is the strip's first entry in a column-major matrix whose columns are `stride` apart.
  void pack(Index strip, const void* values, Offset stride, std::byte* out) const;
  // Throws Damaged if the checksum is wrong.
  void unpack(Index strip, const std::byte* in, void* values, Offset stride) const;
};

template <class T>
Strips strips_of(View<T> panel) {
  return {panel.rows, panel.columns, sizeof(T)};
}

}  // namespace supernodal
