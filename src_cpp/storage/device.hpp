// Places that bytes are written to and read from: files, and memory that stands in for one.
#pragma once

#include <atomic>
#include <memory>
#include <span>
#include <string>

#include "runtime/memory.hpp"

namespace supernodal {

// Direct I/O wants positions, lengths and addresses to be multiples of this.
inline constexpr Offset kSectorBytes = 4096;

// Stored data is not what was written. The text follows "cannot read the factor: ".
struct Damaged : std::runtime_error {
  using std::runtime_error::runtime_error;
};

struct Traffic {
  std::atomic<Offset> read{0};
  std::atomic<Offset> written{0};
};

// Transfers are whole, or throw: std::system_error, or Damaged for a read past the end.
class Device {
 public:
  Device() = default;
  Device(const Device&) = delete;
  Device& operator=(const Device&) = delete;
  virtual ~Device() = default;

  virtual void read(Offset position, std::span<std::byte> bytes) = 0;
  virtual void write(Offset position, std::span<const std::byte> bytes) = 0;
  // Only a hint. After it, every transfer should be aligned to sectors.
  virtual void bypass_cache() {}

  std::shared_ptr<Traffic> traffic = std::make_shared<Traffic>();
};

// A file that vanishes when it is closed or the process dies.
std::shared_ptr<Device> scratch_file(const std::string& directory,
                                     std::shared_ptr<Traffic> traffic);
// An open file, through a duplicate of its descriptor.
std::shared_ptr<Device> file_device(int descriptor);
// The caller keeps the memory alive.
std::shared_ptr<Device> memory_device(std::span<std::byte> memory);

// For tests: the file transfer that many from now goes wrong (negative: none does). Returns what
// was left of the count before.
enum class Fault : std::uint8_t { kDiskFull, kFailed, kInterrupted, kShort, kFlippedBit };
Offset inject_fault(Fault fault, Offset countdown);

// The first such address from `memory` on.
inline std::byte* sector_start(std::byte* memory) {
  const auto address = reinterpret_cast<std::uintptr_t>(memory);
  return memory + (round_up<std::uintptr_t>(address, kSectorBytes) - address);
}

class SectorBuffer {
 public:
  explicit SectorBuffer(Offset size) : memory_(size + kSectorBytes), size_(size) {}

  std::byte* data() const { return sector_start(memory_.data()); }
  Offset size() const { return size_; }
  std::span<std::byte> part(Offset begin, Offset length) const {
    return {data() + begin, static_cast<std::size_t>(length)};
  }

 private:
  Buffer<std::byte> memory_;
  Offset size_;
};

}  // namespace supernodal
