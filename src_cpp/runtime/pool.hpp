// One heap for all threads, for blocks too small for huge pages. The C library would keep a heap
// for each thread, and cannot be made to give the top of one back: tens of megabytes a thread,
// which no memory limit could allow for.
#pragma once

#include <cstddef>

namespace supernodal::pool {

// Starts on a cache line. Throws std::bad_alloc.
void* allocate(std::size_t bytes);
void free(void* memory, std::size_t bytes) noexcept;

// Gives the free pages back to the system, if they are at most so many bytes.
void trim(std::size_t most_bytes) noexcept;

}  // namespace supernodal::pool
