// Every call to the operating system about memory and forks, with portable fallbacks.
#pragma once

#include <cstddef>

namespace supernodal::system {

inline constexpr std::size_t kHugePageBytes = std::size_t{2} << 20;

// Zeroed, page-aligned memory that costs nothing until it is touched. Throws std::bad_alloc.
void* map_pages(std::size_t bytes);
void* map_small_pages(std::size_t bytes);
void unmap_pages(void* memory, std::size_t bytes) noexcept;

// Gives back the whole huge pages inside a part of mapped memory whose contents are dead.
void discard_pages(void* memory, std::size_t bytes) noexcept;
// The same for pages of the usual size.
void discard_small_pages(void* memory, std::size_t bytes) noexcept;

// Has `before` called ahead of each fork, and `after` in both processes. False if that failed.
bool around_fork(void (*before)(), void (*after)()) noexcept;

// Gives back what the C library's heap holds free.
void trim_heap() noexcept;

}  // namespace supernodal::system
