#include "runtime/system.hpp"

#include <pthread.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cstdint>
#include <new>

#include "runtime/types.hpp"

#ifdef __GLIBC__
#include <malloc.h>
#endif

namespace supernodal::system {
namespace {

std::size_t page_bytes() {
  static const auto page = static_cast<std::size_t>(sysconf(_SC_PAGESIZE));
  return page;
}

std::size_t whole_pages(std::size_t bytes) { return round_up(bytes, page_bytes()); }

std::size_t distance_to_page(const void* memory, std::size_t page) {
  return (page - reinterpret_cast<std::uintptr_t>(memory) % page) % page;
}

void* map(std::size_t bytes) {
  void* mapping = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (mapping == MAP_FAILED) throw std::bad_alloc();
  return mapping;
}

void discard(void* memory, std::size_t bytes, std::size_t page) {
  const std::size_t head = distance_to_page(memory, page);
  if (bytes < head + page) return;
  madvise(static_cast<char*>(memory) + head, (bytes - head) / page * page, MADV_DONTNEED);
}

}  // namespace

void* map_pages(std::size_t bytes) {
  // Huge pages need an aligned start, so map more and cut both ends off.
  const std::size_t length = whole_pages(bytes);
  void* mapping = map(length + kHugePageBytes);
  const std::size_t head = distance_to_page(mapping, kHugePageBytes);
  char* memory = static_cast<char*>(mapping) + head;
  if (head > 0) munmap(mapping, head);
  munmap(memory + length, kHugePageBytes - head);
#ifdef MADV_HUGEPAGE
  madvise(memory, length, MADV_HUGEPAGE);
#endif
  return memory;
}

void* map_small_pages(std::size_t bytes) {
  void* memory = map(bytes);
#ifdef MADV_NOHUGEPAGE
  madvise(memory, bytes, MADV_NOHUGEPAGE);
#endif
  return memory;
}

void unmap_pages(void* memory, std::size_t bytes) noexcept { munmap(memory, whole_pages(bytes)); }

void discard_pages(void* memory, std::size_t bytes) noexcept {
  discard(memory, bytes, kHugePageBytes);
}

void discard_small_pages(void* memory, std::size_t bytes) noexcept {
  discard(memory, bytes, page_bytes());
}

bool around_fork(void (*before)(), void (*after)()) noexcept {
  return pthread_atfork(before, after, after) == 0;
}

void trim_heap() noexcept {
#ifdef __GLIBC__
  malloc_trim(0);
#endif
}

}  // namespace supernodal::system
