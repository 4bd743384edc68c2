// Freed small blocks, kept for the next call. A matrix of order 100 needs over a hundred, and the C
// library's own cache has room for too few of a size.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <new>
#include <thread>

namespace supernodal {

// Only the thread that made it keeps and takes blocks, so there is no lock, and nothing to clear
// when a thread ends. Any thread may free a block that another allocated.
class SmallBlocks {
 public:
#ifdef __SANITIZE_ADDRESS__
  static constexpr std::size_t kLargest = 0;  // reuse and slack would hide faults from it
#else
  static constexpr std::size_t kLargest = 2048;
#endif

  void* allocate(std::size_t bytes) {
    const int k = shelf_of(bytes);
    if (!is_mine() || count_[k] == 0) return ::operator new(std::size_t{1} << k);
    return blocks_[k][--count_[k]];
  }

  void free(void* memory, std::size_t bytes) noexcept {
    const int k = shelf_of(bytes);
    if (!is_mine() || count_[k] == kEach) return ::operator delete(memory);
    blocks_[k][count_[k]++] = memory;
  }

 private:
  // About as many of a size as a small factorization holds at once: 128 kB in all, at most.
  static constexpr int kEach = 32;
  static constexpr std::size_t kSmallest = 16;
  static constexpr int kShelves = std::bit_width(std::max(kLargest, kSmallest));

  static int shelf_of(std::size_t bytes) {
    return static_cast<int>(std::bit_width(std::max(bytes, kSmallest) - 1));
  }
  bool is_mine() const { return std::this_thread::get_id() == owner_; }

  std::thread::id owner_ = std::this_thread::get_id();
  // Off the cache line that the other threads read.
  alignas(64) std::array<int, kShelves> count_{};
  std::array<std::array<void*, kEach>, kShelves> blocks_{};
};

}  // namespace supernodal
