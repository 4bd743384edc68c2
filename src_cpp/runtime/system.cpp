#include "runtime/system.hpp"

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

std::size_t whole_pages(std::size_t bytes) {
  static const auto page = static_cast<std::size_t>(sysconf(_SC_PAGESIZE));
  return round_up(bytes, page);
}

std::size_t distance_to_huge_page(const void* memory) {
  const auto address = reinterpret_cast<std::uintptr_t>(memory);
  return (kHugePageBytes - address % kHugePageBytes) % kHugePageBytes;
}

}  // namespace

void* map_pages(std::size_t bytes) {
  // Huge pages need an aligned start, so map more and cut both ends off.
  const std::size_t length = whole_pages(bytes);
  void* mapping = mmap(nullptr, length + kHugePageBytes, PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (mapping == MAP_FAILED) throw std::bad_alloc();
  const std::size_t head = distance_to_huge_page(mapping);
  char* memory = static_cast<char*>(mapping) + head;
  if (head > 0) munmap(mapping, head);
  munmap(memory + length, kHugePageBytes - head);
#ifdef MADV_HUGEPAGE
  madvise(memory, length, MADV_HUGEPAGE);
#endif
  return memory;
}

void unmap_pages(void* memory, std::size_t bytes) noexcept { munmap(memory, whole_pages(bytes)); }

void discard_pages(void* memory, std::size_t bytes) noexcept {
  const std::size_t head = distance_to_huge_page(memory);
  if (bytes < head + kHugePageBytes) return;
  const std::size_t length = (bytes - head) / kHugePageBytes * kHugePageBytes;
  madvise(static_cast<char*>(memory) + head, length, MADV_DONTNEED);
}

void trim_heap() noexcept {
#ifdef __GLIBC__
  malloc_trim(0);
#endif
}

}  // namespace supernodal::system
