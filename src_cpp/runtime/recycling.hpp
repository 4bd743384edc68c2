// Large blocks whose size comes up again and again, as in a loop of factorizations or solves. The
// system would clear their pages each time, which takes a fifth as long as the factorization.
#pragma once

#include <cstddef>

#include "runtime/types.hpp"

namespace supernodal {

// While one lives, this thread's large blocks may be kept when they are freed. It has no effect
// unless the memory limit leaves so much to spare that they cannot matter.
class Recycling {
 public:
  explicit Recycling(Offset spare_bytes);
  Recycling(const Recycling&) = delete;
  Recycling& operator=(const Recycling&) = delete;
  ~Recycling();

  // For the allocator. Null if the block is not one to keep.
  static void* allocate(std::size_t bytes);
  // False if it did not come from allocate().
  static bool free(void* memory) noexcept;
  static void trim() noexcept;

 private:
  const bool was_on_;
};

}  // namespace supernodal
