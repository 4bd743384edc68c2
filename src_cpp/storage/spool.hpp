// A run of bytes in a scratch file: written once, from start to end, and then read in any parts.
#pragma once

#include "sparse/matrix.hpp"
#include "storage/device.hpp"

namespace supernodal {

class Spool final : public PagedArm {
 public:
  Spool(const std::string& directory, std::shared_ptr<Traffic> traffic);

  void append(std::span<const std::byte> bytes);
  // Then all that was appended can be read.
  void finish();
  const std::byte* read(Offset begin, Offset end, Buffer<std::byte>& memory) const override;

 private:
  void write_blocks();

  std::shared_ptr<Device> device_;
  Vector<std::uint64_t> checksums_;  // of each block
  SectorBuffer waiting_;
  Offset filled_ = 0;
};

}  // namespace supernodal
