// After each call OpenBLAS's threads spin for a tenth of a second, on the processors that ours are
// about to need: inside `cg`, that is always. So while ours run, they go to sleep when idle.
#pragma once

#include <array>
#include <cstdint>
#include <utility>

namespace supernodal::blas {

// The first guard in shortens the wait, and the last one out restores it. The caller makes sure
// that no two of these functions run at once.
class NoSpinning {
 public:
  // Where a library keeps the wait, in clock ticks.
  static void add(volatile std::uint32_t* timeout) {
    if (count_ < libraries_.size()) libraries_[count_++] = {timeout, *timeout};
  }

  NoSpinning() {
    if (guards_++ > 0) return;
    for (std::size_t k = 0; k < count_; ++k) {
      libraries_[k].usual = *libraries_[k].timeout;
      *libraries_[k].timeout = kShortest;
    }
  }
  NoSpinning(const NoSpinning&) = delete;
  NoSpinning& operator=(const NoSpinning&) = delete;
  ~NoSpinning() {
    if (guards_ > 0 && --guards_ == 0) restore();
  }

  // The threads that held guards do not exist in the child.
  static void after_fork() {
    if (std::exchange(guards_, 0) > 0) restore();
  }

 private:
  // As OPENBLAS_THREAD_TIMEOUT=4 sets it.
  static constexpr std::uint32_t kShortest = 16;

  struct Library {
    volatile std::uint32_t* timeout;
    std::uint32_t usual;
  };

  static void restore() {
    for (std::size_t k = 0; k < count_; ++k) *libraries_[k].timeout = libraries_[k].usual;
  }

  static inline std::array<Library, 4> libraries_{};  // NumPy's and SciPy's, and room to spare
  static inline std::size_t count_ = 0;
  static inline int guards_ = 0;
};

}  // namespace supernodal::blas
