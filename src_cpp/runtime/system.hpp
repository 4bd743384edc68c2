// Every call to the operating system about memory and forks. Each kind of system has a source file
// for it.
#pragma once

#include <cstddef>
#include <cstdint>
#include <exception>
#include <span>

namespace supernodal::system {

inline constexpr std::size_t kHugePageBytes = std::size_t{2} << 20;

// Zeroed, page-aligned memory that costs nothing until it is touched. Throws std::bad_alloc.
void* map_pages(std::size_t bytes);
void* map_small_pages(std::size_t bytes);
void unmap_pages(void* memory, std::size_t bytes) noexcept;

inline std::size_t distance_to_page(const void* memory, std::size_t page) {
  return (page - reinterpret_cast<std::uintptr_t>(memory) % page) % page;
}

inline std::span<char> pages_within(void* memory, std::size_t bytes, std::size_t page) {
  const std::size_t head = distance_to_page(memory, page);
  if (bytes < head + page) return {};
  return {static_cast<char*>(memory) + head, (bytes - head) / page * page};
}

// Gives back the whole huge pages inside a part of mapped memory whose contents are dead.
void discard_pages(void* memory, std::size_t bytes) noexcept;
// The same for pages of the usual size.
void discard_small_pages(void* memory, std::size_t bytes) noexcept;

// What RLIMIT_AS and RLIMIT_DATA still let the process map, or on Windows what it can still commit.
// With no limit, the largest size.
std::size_t spare_address_space() noexcept;

// The machine's memory that is free or would give way. Where no call tells that, all of it.
std::size_t free_memory() noexcept;

// Our mappings leave this much of it for what cannot fail cleanly: a stack that grows, thread-local
// storage, and the BLAS's own calls of malloc.
inline constexpr std::size_t kMarginBytes = std::size_t{2} << 20;

// The spare address space that a call's further thread of this number, from 1, needs to start. Each
// maps a stack and a heap of the C library's, and together they should leave half for the work.
constexpr std::size_t room_for(int thread) {
  constexpr std::size_t kStackAndHeapBytes = std::size_t{72} << 20;
  return (static_cast<std::size_t>(thread) + 1) * kStackAndHeapBytes;
}

// A thread's first exception allocates thread-local storage, and aborts if it cannot. This does so
// while there is memory.
inline void prepare_to_throw() noexcept {
  [[maybe_unused]] const volatile int in_flight = std::uncaught_exceptions();
}

// Has `before` called ahead of each fork, and the others after it. False if that failed.
bool around_fork(void (*before)(), void (*in_parent)(), void (*in_child)()) noexcept;

// So that a child does not inherit the lock from a thread that it does not have.
template <auto& mutex>
bool lock_around_fork() noexcept {
  const auto unlock = [] { mutex.unlock(); };
  return around_fork([] { mutex.lock(); }, unlock, unlock);
}

// Gives back what the C library's heap holds free.
void trim_heap() noexcept;

}  // namespace supernodal::system
