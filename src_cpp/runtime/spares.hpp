// Buffers that are finished with, kept so that a loop need not allocate, nor touch fresh pages.
#pragma once

#include <array>
#include <bit>

#include "runtime/memory.hpp"
#include "runtime/team.hpp"

namespace supernodal {

// Each thread keeps its own small buffers. Larger ones are shared, within an allowance. The sizes
// that are kept are powers of two.
template <class T>
class Spares {
 public:
  explicit Spares(const Team& team) : own_(team) {}

  // The first `size` elements are zero. There may be more.
  Buffer<T> zeros(Offset size) {
    if (size == 0) return {};
    Buffer<T> buffer;
    if (size <= kLargestOwn) {
      buffer = own_.mine().take(size);
    } else if (is_shared(size)) {
      const std::scoped_lock lock(mutex_);
      buffer = shared_.take(size);
    } else {
      return Buffer<T>::zeros(size);
    }
    if (buffer.size() == 0) buffer = Buffer<T>(Offset{1} << shelf_of(size));
    std::fill_n(buffer.data(), size, T{});
    return buffer;
  }

  // For a buffer that came from `zeros`, on any thread.
  void keep(Buffer<T> buffer) {
    const Offset size = buffer.size();
    if (!std::has_single_bit(static_cast<std::uint64_t>(size))) return;
    if (size <= kLargestOwn) return own_.mine().put(buffer);
    if (!is_shared(size)) return;
    const std::scoped_lock lock(mutex_);
    if (shared_.entries + size <= allowance_) shared_.put(buffer);
  }

  // The shared buffers may from now on hold so many elements, if that is fewer than before.
  void limit(Offset entries) {
    if (entries >= allowance_) return;
    const std::scoped_lock lock(mutex_);
    allowance_ = std::min<Offset>(allowance_, entries);
    for (Offset size = kLargest; shared_.entries > std::max<Offset>(entries, 0);) {
      if (shared_.take(size).size() == 0) size /= 2;
    }
  }

 private:
  // Past the largest, the work on a buffer outweighs its page faults.
  static constexpr Offset kLargest = (Offset{4} << 20) / sizeof(T);
  // Under this the C library reuses a block as well as we would, and without a shared lock.
  static constexpr Offset kLeastShared = (Offset{128} << 10) / sizeof(T);
#ifdef __SANITIZE_ADDRESS__
  static constexpr Offset kLargestOwn = 4;  // the slack would hide overruns from it
#else
  static constexpr Offset kLargestOwn = 2048;
#endif
  // About as many of a size as a subtree holds at once.
  static constexpr int kEach = 6;

  static constexpr int shelf_of(Offset size) {
    return static_cast<int>(std::bit_width(static_cast<std::uint64_t>(size - 1)));
  }

  // For sizes up to `Most`.
  template <Offset Most>
  struct Shelves {
    std::array<std::array<Buffer<T>, kEach>, shelf_of(Most) + 1> buffers;
    std::array<int, shelf_of(Most) + 1> count{};
    Offset entries = 0;

    Buffer<T> take(Offset size) {
      const int k = shelf_of(size);
      if (count[k] == 0) return {};
      entries -= Offset{1} << k;
      return std::move(buffers[k][--count[k]]);
    }
    // Leaves the buffer with the caller if its shelf is full.
    void put(Buffer<T>& buffer) {
      const int k = shelf_of(buffer.size());
      if (count[k] == kEach) return;
      entries += buffer.size();
      buffers[k][count[k]++] = std::move(buffer);
    }
  };

  bool is_shared(Offset size) const {
    return kLeastShared <= size && size <= kLargest && 2 * size <= allowance_;
  }

  PerWorker<Shelves<kLargestOwn>> own_;
  std::mutex mutex_;
  Shelves<kLargest> shared_;
  std::atomic<Offset> allowance_{std::numeric_limits<Offset>::max()};
};

}  // namespace supernodal
