// runtime/system.hpp on Linux and macOS.
#ifndef _WIN32
#include <fcntl.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdint>
#include <cstdlib>
#include <limits>
#include <new>

#include "runtime/kept_stack.hpp"
#include "runtime/system.hpp"
#include "runtime/types.hpp"

#ifdef __GLIBC__
#include <malloc.h>
#endif
#ifdef __APPLE__
#include <mach/mach.h>
#include <malloc/malloc.h>
#endif

namespace supernodal::system {
namespace {

std::size_t page_bytes() {
  static const auto page = static_cast<std::size_t>(sysconf(_SC_PAGESIZE));
  return page;
}

std::size_t whole_pages(std::size_t bytes) { return round_up(bytes, page_bytes()); }

void* map(std::size_t bytes) {
  void* mapping = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (mapping == MAP_FAILED) throw std::bad_alloc();
  return mapping;
}

void discard(void* memory, std::size_t bytes, std::size_t page) {
  const std::span<char> pages = pages_within(memory, bytes, page);
  if (pages.empty()) return;
#ifdef __linux__
  madvise(pages.data(), pages.size(), MADV_DONTNEED);
#else
  // Elsewhere advice only marks pages, which stay until memory is short. A new mapping frees them.
  mmap(pages.data(), pages.size(), PROT_READ | PROT_WRITE, MAP_FIXED | MAP_PRIVATE | MAP_ANONYMOUS,
       -1, 0);
#endif
}

struct Mapped {
  std::size_t all = 0;
  std::size_t data = 0;
};

// Allocates nothing, since nothing may be left. Zeros where the system does not tell.
Mapped mapped_bytes() {
  std::array<char, 256> text{};
  const int file = open("/proc/self/statm", O_RDONLY | O_CLOEXEC);
  if (file < 0) return {};
  const bool was_read = read(file, text.data(), text.size() - 1) > 0;
  close(file);
  if (!was_read) return {};
  std::array<std::size_t, 6> pages{};  // size, resident, shared, text, libraries, data
  char* next = text.data();
  for (std::size_t& count : pages) count = std::strtoull(next, &next, 10);
  return {pages.front() * page_bytes(), pages.back() * page_bytes()};
}

void stay_for_good(void*) {
  for (;;) pause();
}

// Its destructor runs on a thread that ends while it has a value.
pthread_key_t ending_key;
const bool has_ending_key = pthread_key_create(&ending_key, stay_for_good) == 0;

}  // namespace

void* KeptStack::exchange(void* innermost) noexcept {
  if (!has_ending_key) return nullptr;
  void* outer = pthread_getspecific(ending_key);
  pthread_setspecific(ending_key, innermost);
  return outer;
}

void* map_pages(std::size_t bytes) {
  static_assert(kHugePageBytes >= kMarginBytes);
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
  void* memory = map(whole_pages(bytes) + kMarginBytes);
  munmap(static_cast<char*>(memory) + whole_pages(bytes), kMarginBytes);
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

std::size_t spare_address_space() noexcept {
  rlimit all{RLIM_INFINITY, RLIM_INFINITY};
  rlimit data = all;
  getrlimit(RLIMIT_AS, &all);
  getrlimit(RLIMIT_DATA, &data);
  if (all.rlim_cur == RLIM_INFINITY && data.rlim_cur == RLIM_INFINITY)
    return std::numeric_limits<std::size_t>::max();
  const auto left = [](std::size_t limit, std::size_t used) {
    return limit - std::min(limit, used);
  };
  const Mapped mapped = mapped_bytes();
  return std::min(left(all.rlim_cur, mapped.all), left(data.rlim_cur, mapped.data));
}

std::size_t free_memory() noexcept {
#ifdef __APPLE__
  const mach_port_t host = mach_host_self();
  vm_statistics64_data_t pages{};
  mach_msg_type_number_t count = HOST_VM_INFO64_COUNT;
  const kern_return_t result =
      host_statistics64(host, HOST_VM_INFO64, reinterpret_cast<host_info64_t>(&pages), &count);
  mach_port_deallocate(mach_task_self(), host);
  // Speculative pages are counted among the free ones.
  if (result == KERN_SUCCESS)
    return (std::size_t{pages.free_count} + pages.inactive_count) * vm_kernel_page_size;
#endif
  return static_cast<std::size_t>(sysconf(_SC_PHYS_PAGES)) * page_bytes();
}

bool around_fork(void (*before)(), void (*in_parent)(), void (*in_child)()) noexcept {
  return pthread_atfork(before, in_parent, in_child) == 0;
}

void trim_heap() noexcept {
#if defined(__GLIBC__)
  malloc_trim(0);
#elif defined(__APPLE__)
  malloc_zone_pressure_relief(nullptr, 0);
#endif
}

}  // namespace supernodal::system
#endif
