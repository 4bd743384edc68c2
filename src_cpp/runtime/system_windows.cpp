// runtime/system.hpp on Windows.
#ifdef _WIN32
#include <malloc.h>

#include <algorithm>
#include <cstdint>
#include <limits>
#include <new>

#include "runtime/kept_stack.hpp"
#include "runtime/system.hpp"
#include "runtime/windows.hpp"

namespace supernodal::system {
namespace {

constexpr std::size_t kPageBytes = 4096;

MEMORYSTATUSEX memory_status() {
  MEMORYSTATUSEX status{};
  status.dwLength = sizeof status;
  if (!GlobalMemoryStatusEx(&status))
    status.ullAvailPhys = status.ullAvailPageFile = std::numeric_limits<std::size_t>::max();
  return status;
}

// A job is what a container or a scheduler limits. What its other processes hold is not told.
std::size_t spare_in_job() {
  std::size_t limit = std::numeric_limits<std::size_t>::max();
  JOBOBJECT_EXTENDED_LIMIT_INFORMATION job{};
  if (!QueryInformationJobObject(nullptr, JobObjectExtendedLimitInformation, &job, sizeof job,
                                 nullptr))
    return limit;
  const DWORD flags = job.BasicLimitInformation.LimitFlags;
  if (flags & JOB_OBJECT_LIMIT_PROCESS_MEMORY) limit = job.ProcessMemoryLimit;
  if (flags & JOB_OBJECT_LIMIT_JOB_MEMORY) limit = std::min<std::size_t>(limit, job.JobMemoryLimit);
  PROCESS_MEMORY_COUNTERS own{};
  if (flags & (JOB_OBJECT_LIMIT_PROCESS_MEMORY | JOB_OBJECT_LIMIT_JOB_MEMORY))
    GetProcessMemoryInfo(GetCurrentProcess(), &own, sizeof own);
  return limit - std::min<std::size_t>(limit, own.PagefileUsage);
}

void discard(void* memory, std::size_t bytes, std::size_t page) {
  const std::span<char> pages = pages_within(memory, bytes, page);
  // The pool joins neighbouring mappings, but a call must stay within one.
  for (std::size_t done = 0; done < pages.size();) {
    MEMORY_BASIC_INFORMATION region;
    if (VirtualQuery(&pages[done], &region, sizeof region) == 0) return;
    const std::size_t length = std::min<std::size_t>(region.RegionSize, pages.size() - done);
    VirtualAlloc(&pages[done], length, MEM_RESET, PAGE_READWRITE);
    VirtualUnlock(&pages[done], length);  // of unlocked pages, takes them out of the working set
    done += length;
  }
}

// To wait here would keep locks that the exit needs. So the thread ends, but with no stack to free:
// its environment block has the address of that, where libraries of fibers also change it.
void WINAPI disown_stack(void* innermost) {
  constexpr std::size_t kDeallocationStack = 0x1478;
  if (innermost == nullptr) return;
  *reinterpret_cast<void**>(reinterpret_cast<char*>(NtCurrentTeb()) + kDeallocationStack) = nullptr;
}

// Its callback runs on a thread that ends.
const DWORD ending_slot = FlsAlloc(disown_stack);

}  // namespace

void* KeptStack::exchange(void* innermost) noexcept {
  if (ending_slot == FLS_OUT_OF_INDEXES) return nullptr;
  void* outer = FlsGetValue(ending_slot);
  FlsSetValue(ending_slot, innermost);
  return outer;
}

// Large pages need a privilege that users do not have.
void* map_pages(std::size_t bytes) { return map_small_pages(bytes); }

void* map_small_pages(std::size_t bytes) {
  char* memory = static_cast<char*>(
      VirtualAlloc(nullptr, bytes + kMarginBytes, MEM_RESERVE | MEM_COMMIT, PAGE_READWRITE));
  if (memory == nullptr) throw std::bad_alloc();
  const std::span<char> margin = pages_within(memory + bytes, kMarginBytes, kPageBytes);
  VirtualFree(margin.data(), margin.size(), MEM_DECOMMIT);
  return memory;
}

void unmap_pages(void* memory, std::size_t) noexcept { VirtualFree(memory, 0, MEM_RELEASE); }

void discard_pages(void* memory, std::size_t bytes) noexcept {
  discard(memory, bytes, kHugePageBytes);
}

void discard_small_pages(void* memory, std::size_t bytes) noexcept {
  discard(memory, bytes, kPageBytes);
}

std::size_t spare_address_space() noexcept {
  return std::min<std::size_t>(memory_status().ullAvailPageFile, spare_in_job());
}

std::size_t free_memory() noexcept { return memory_status().ullAvailPhys; }

bool around_fork(void (*)(), void (*)(), void (*)()) noexcept { return true; }

void trim_heap() noexcept { _heapmin(); }

}  // namespace supernodal::system
#endif
