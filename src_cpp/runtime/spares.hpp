// Small buffers that one thread has finished with, kept so that its loop need not allocate.
#pragma once

#include <array>
#include <bit>

#include "runtime/memory.hpp"

namespace supernodal {

template <class T>
class Spares {
 public:
  // The first `size` elements are zero. There may be more.
  Buffer<T> zeros(Offset size) {
    if (size == 0 || size > kLargest) return Buffer<T>::zeros(size);
    const int k = shelf_of(size);
    Buffer<T> buffer =
        count_[k] > 0 ? std::move(shelves_[k][--count_[k]]) : Buffer<T>(Offset{1} << k);
    std::fill_n(buffer.data(), size, T{});
    return buffer;
  }

  // For a buffer that came from `zeros`, on any thread.
  void keep(Buffer<T> buffer) {
    if (buffer.size() == 0 || buffer.size() > kLargest) return;
    const int k = shelf_of(buffer.size());
    if (count_[k] < kEach) shelves_[k][count_[k]++] = std::move(buffer);
  }

 private:
  // Sizes are powers of two. Past the largest, allocating is nothing beside the work on a buffer.
  static constexpr int kShelves = 12;
#ifdef __SANITIZE_ADDRESS__
  static constexpr Offset kLargest = 4;  // the slack would hide overruns from it
#else
  static constexpr Offset kLargest = Offset{1} << (kShelves - 1);
#endif
  // About as many as a subtree of small fronts holds at once.
  static constexpr int kEach = 6;

  static int shelf_of(Offset size) {
    return static_cast<int>(std::bit_width(static_cast<std::uint64_t>(size - 1)));
  }

  std::array<std::array<Buffer<T>, kEach>, kShelves> shelves_;
  std::array<int, kShelves> count_{};
};

}  // namespace supernodal
