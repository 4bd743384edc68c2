#include "runtime/memory.hpp"

#include <atomic>
#include <cstring>
#include <new>

#include "runtime/pool.hpp"
#include "runtime/recycling.hpp"
#include "runtime/system.hpp"

namespace supernodal {
namespace {

// Below a page, aligned allocation costs more than unaligned vectors do.
constexpr std::size_t kAlignedFromBytes = 4096;
#ifdef __SANITIZE_ADDRESS__
constexpr std::size_t kPooledFromBytes = system::kHugePageBytes;  // it guards only its own heap
#else
// Smaller blocks come and go too often to share a lock.
constexpr std::size_t kPooledFromBytes = std::size_t{128} << 10;
#endif
constexpr std::align_val_t kCacheLine{64};

std::atomic<Offset> allocations_until_failure{-1};
// Threads would fight over the count, so it is kept only once a test has asked for it.
std::atomic<bool> is_counting{false};
std::atomic<Offset> live{0};

void* obtain(std::size_t bytes, bool are_zeros) {
  if (bytes >= system::kHugePageBytes) {
    if (void* memory = are_zeros ? nullptr : Recycling::allocate(bytes)) return memory;
    pool::trim(bytes);  // touching those pages again costs about as much as this block does
    return system::map_pages(bytes);
  }
  if (bytes >= kPooledFromBytes) return pool::allocate(bytes);
  return bytes >= kAlignedFromBytes ? ::operator new(bytes, kCacheLine) : ::operator new(bytes);
}

}  // namespace

Offset fail_allocation(Offset countdown) { return allocations_until_failure.exchange(countdown); }

void* allocate_bytes(std::size_t bytes, bool are_zeros) {
  if (allocations_until_failure.load(std::memory_order_relaxed) >= 0 &&
      allocations_until_failure-- == 0) {
    throw std::bad_alloc();
  }
  void* memory = obtain(bytes, are_zeros);
  if (are_zeros && bytes < system::kHugePageBytes) std::memset(memory, 0, bytes);
  if (is_counting) ++live;
  return memory;
}

Offset live_allocations() {
  is_counting = true;
  return live;
}

void trim_heaps() noexcept {
  Recycling::trim();
  pool::trim(std::numeric_limits<std::size_t>::max());
  system::trim_heap();
}

void free_bytes(void* memory, std::size_t bytes) noexcept {
  if (is_counting) --live;
  if (bytes >= system::kHugePageBytes) {
    if (!Recycling::free(memory)) system::unmap_pages(memory, bytes);
  } else if (bytes >= kPooledFromBytes) {
    pool::free(memory, bytes);
  } else if (bytes >= kAlignedFromBytes) {
    ::operator delete(memory, kCacheLine);
  } else {
    ::operator delete(memory);
  }
}

}  // namespace supernodal
