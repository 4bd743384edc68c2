#include "runtime/memory.hpp"

#include <atomic>
#include <cstring>
#include <new>

#include "runtime/system.hpp"

namespace supernodal {
namespace {

// Below a page, aligned allocation costs more than unaligned vectors do.
constexpr std::size_t kAlignedFromBytes = 4096;
constexpr std::align_val_t kCacheLine{64};

std::atomic<Offset> allocations_until_failure{-1};
// Threads would fight over the count, so it is kept only once a test has asked for it.
std::atomic<bool> is_counting{false};
std::atomic<Offset> live{0};

void* obtain(std::size_t bytes) {
  if (bytes >= system::kHugePageBytes) return system::map_pages(bytes);
  return bytes >= kAlignedFromBytes ? ::operator new(bytes, kCacheLine) : ::operator new(bytes);
}

}  // namespace

Offset fail_allocation(Offset countdown) { return allocations_until_failure.exchange(countdown); }

void* allocate_bytes(std::size_t bytes) {
  if (allocations_until_failure.load(std::memory_order_relaxed) >= 0 &&
      allocations_until_failure-- == 0) {
    throw std::bad_alloc();
  }
  void* memory = obtain(bytes);
  if (is_counting) ++live;
  return memory;
}

Offset live_allocations() {
  is_counting = true;
  return live;
}

void clear_fresh(void* memory, std::size_t bytes) {
  if (bytes < system::kHugePageBytes) std::memset(memory, 0, bytes);
}

void free_bytes(void* memory, std::size_t bytes) noexcept {
  if (is_counting) --live;
  if (bytes >= system::kHugePageBytes) {
    system::unmap_pages(memory, bytes);
  } else if (bytes >= kAlignedFromBytes) {
    ::operator delete(memory, kCacheLine);
  } else {
    ::operator delete(memory);
  }
}

}  // namespace supernodal
