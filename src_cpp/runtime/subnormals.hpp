// Subnormal numbers can cost a hundred cycles an operation, and fill decays into them.
#pragma once

#include <cstdint>
#include <limits>

#ifdef __SSE2__
#include <xmmintrin.h>
#endif

namespace supernodal {

// Beside a number over this, what flushing loses is far under rounding.
template <class R>
inline constexpr double kFarAboveSubnormal =
    std::numeric_limits<R>::min() /
    (std::numeric_limits<R>::epsilon() * std::numeric_limits<R>::epsilon());

// While it lives, this thread rounds subnormal results to zero. Other processors than x86 handle
// them at full speed and are left alone.
class FlushSubnormals {
 public:
  explicit FlushSubnormals(bool enable) : saved_(mode()) {
    if (enable) set_mode(saved_ | kFlushToZero);
  }
  FlushSubnormals(const FlushSubnormals&) = delete;
  FlushSubnormals& operator=(const FlushSubnormals&) = delete;
  ~FlushSubnormals() { set_mode(saved_); }

#ifdef __SSE2__
  static std::uint32_t mode() { return _mm_getcsr(); }
  static void set_mode(std::uint32_t bits) { _mm_setcsr(bits); }
#else
  static std::uint32_t mode() { return 0; }
  static void set_mode(std::uint32_t) {}
#endif

 private:
  static constexpr std::uint32_t kFlushToZero = 0x8000;
  std::uint32_t saved_;
};

}  // namespace supernodal
