#include "runtime/recycling.hpp"

#include <algorithm>
#include <array>
#include <mutex>
#include <utility>

#include "runtime/system.hpp"

namespace supernodal {
namespace {

constexpr std::size_t kMostKeptBytes = std::size_t{64} << 20;
constexpr Offset kLeastSpareBytes = 16 * kMostKeptBytes;

// A size is only noted at first, so that a single call's peak does not rise.
struct LargeBlock {
  std::size_t bytes = 0;
  void* memory = nullptr;
  bool is_in_use = false;

  bool is_idle() const { return memory != nullptr && !is_in_use; }
  void unmap_if_idle() {
    if (is_idle()) system::unmap_pages(std::exchange(memory, nullptr), bytes);
  }
};

std::mutex blocks_mutex;
std::array<LargeBlock, 32> blocks;  // the latest first
thread_local bool is_recycling = false;

[[maybe_unused]] const bool is_whole_at_fork = system::lock_around_fork<blocks_mutex>();

}  // namespace

Recycling::Recycling(Offset spare_bytes)
    : was_on_(std::exchange(is_recycling, spare_bytes >= kLeastSpareBytes)) {}

Recycling::~Recycling() { is_recycling = was_on_; }

void* Recycling::allocate(std::size_t bytes) {
  if (!is_recycling || bytes > kMostKeptBytes) return nullptr;
  const std::scoped_lock lock(blocks_mutex);
  // Idle memory of this size; else a note of it; else the oldest place.
  auto best = blocks.end();
  int best_merit = 0;
  for (auto block = blocks.begin(); block != blocks.end(); ++block) {
    const int merit = block->bytes != bytes ? 0 : block->is_idle() ? 2 : 1;
    if (block->is_in_use || merit < best_merit) continue;
    best = block;
    best_merit = merit;
  }
  if (best == blocks.end()) return nullptr;
  std::rotate(blocks.begin(), best, best + 1);
  LargeBlock& block = blocks.front();
  if (best_merit == 0) {
    block.unmap_if_idle();
    block.bytes = bytes;
    return nullptr;
  }
  if (block.memory == nullptr) block.memory = system::map_pages(bytes);
  block.is_in_use = true;
  return block.memory;
}

bool Recycling::free(void* memory) noexcept {
  const std::scoped_lock lock(blocks_mutex);
  const auto found = std::ranges::find(blocks, memory, &LargeBlock::memory);
  if (found == blocks.end()) return false;
  found->is_in_use = false;
  std::rotate(blocks.begin(), found, found + 1);
  std::size_t kept = 0;
  for (LargeBlock& block : blocks) {
    if (kept + block.bytes > kMostKeptBytes) block.unmap_if_idle();
    if (block.is_idle()) kept += block.bytes;
  }
  return true;
}

void Recycling::trim() noexcept {
  const std::scoped_lock lock(blocks_mutex);
  for (LargeBlock& block : blocks) block.unmap_if_idle();
}

}  // namespace supernodal
