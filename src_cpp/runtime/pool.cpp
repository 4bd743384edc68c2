#include "runtime/pool.hpp"

#include <algorithm>
#include <functional>
#include <mutex>
#include <new>

#include "runtime/system.hpp"
#include "runtime/types.hpp"

namespace supernodal::pool {
namespace {

constexpr std::size_t kCacheLineBytes = 64;
// Address space is taken in regions that hold several of the largest blocks.
constexpr std::size_t kRegionBytes = 4 * system::kHugePageBytes;
// Free pages are kept for reuse up to this much, and not worth a call to the system under that.
constexpr std::size_t kMostIdleBytes = std::size_t{64} << 20;
constexpr std::size_t kLeastIdleBytes = std::size_t{256} << 10;

// Written at the start of each free extent.
struct Extent {
  std::size_t bytes;
  Extent* next;

  char* begin() { return reinterpret_cast<char*>(this); }

  char* end() { return begin() + bytes; }
};

std::mutex mutex;
// From the top down, as the system hands out regions: so first fit reuses the touched pages.
Extent* extents = nullptr;
std::size_t idle_bytes = 0;  // freed, and neither taken again nor given back

[[maybe_unused]] const bool survives_fork = system::lock_around_fork<mutex>();

// If the extent after this link lies just under the one at it, it takes that one in.
void join(Extent** link) {
  Extent* lower = (*link)->next;
  if (lower == nullptr || lower->end() != (*link)->begin()) return;
  lower->bytes += (*link)->bytes;
  *link = lower;
}

void insert(void* memory, std::size_t bytes) {
  Extent** higher = nullptr;
  Extent** link = &extents;
  for (; *link != nullptr && std::greater<void*>()(*link, memory); link = &(*link)->next)
    higher = link;
  *link = new (memory) Extent{bytes, *link};
  join(link);
  if (higher != nullptr) join(higher);
}

void* take_first_fit(std::size_t bytes) {
  Extent** link = &extents;
  while (*link != nullptr && (*link)->bytes < bytes) link = &(*link)->next;
  Extent* found = *link;
  if (found == nullptr) return nullptr;
  found->bytes -= bytes;
  if (found->bytes == 0) *link = found->next;
  return found->end();
}

void give_back() {
  for (Extent* extent = extents; extent != nullptr; extent = extent->next)
    system::discard_small_pages(extent + 1, extent->bytes - sizeof(Extent));
  idle_bytes = 0;
}

}  // namespace

void* allocate(std::size_t bytes) {
  bytes = round_up(bytes, kCacheLineBytes);
  const std::scoped_lock held(mutex);
  if (void* memory = take_first_fit(bytes)) {
    idle_bytes -= std::min(idle_bytes, bytes);
    return memory;
  }
  insert(system::map_small_pages(kRegionBytes), kRegionBytes);
  return take_first_fit(bytes);
}

void free(void* memory, std::size_t bytes) noexcept {
  bytes = round_up(bytes, kCacheLineBytes);
  const std::scoped_lock held(mutex);
  insert(memory, bytes);
  idle_bytes += bytes;
  if (idle_bytes > kMostIdleBytes) give_back();
}

void trim(std::size_t most_bytes) noexcept {
  const std::scoped_lock held(mutex);
  if (kLeastIdleBytes <= idle_bytes && idle_bytes <= most_bytes) give_back();
}

}  // namespace supernodal::pool
