#include "storage/spool.hpp"

#include "storage/strips.hpp"

namespace supernodal {
namespace {

// A read takes whole blocks, and each has its checksum in memory.
constexpr Offset kBlockBytes = 4 * kSectorBytes;
constexpr Offset kBlocksInWrite = 16;

}  // namespace

Spool::Spool(const std::string& directory, std::shared_ptr<Traffic> traffic)
    : device_(scratch_file(directory, std::move(traffic))),
      waiting_(kBlocksInWrite * kBlockBytes) {}

void Spool::append(std::span<const std::byte> bytes) {
  while (!bytes.empty()) {
    const Offset length = std::min<Offset>(std::ssize(bytes), waiting_.size() - filled_);
    std::copy_n(bytes.begin(), length, waiting_.data() + filled_);
    bytes = bytes.subspan(length);
    filled_ += length;
    if (filled_ == waiting_.size()) write_blocks();
  }
}

void Spool::finish() {
  write_blocks();
  waiting_ = SectorBuffer(0);
}

void Spool::write_blocks() {
  const Offset length = round_up(filled_, kBlockBytes);
  std::fill(waiting_.data() + std::exchange(filled_, 0), waiting_.data() + length, std::byte{});
  device_->write(std::ssize(checksums_) * kBlockBytes, waiting_.part(0, length));
  for (Offset at = 0; at < length; at += kBlockBytes)
    checksums_.push_back(checksum(waiting_.part(at, kBlockBytes), checksums_.size()));
}

const std::byte* Spool::read(Offset begin, Offset end, Buffer<std::byte>& memory) const {
  const Offset first = begin / kBlockBytes;
  const Offset count = ceil_div(end, kBlockBytes) - first;
  const std::span blocks(sector_start(memory.at_least(count * kBlockBytes + kSectorBytes)),
                         count * kBlockBytes);
  device_->read(first * kBlockBytes, blocks);
  for (Offset k = 0; k < count; ++k) {
    if (checksum(blocks.subspan(k * kBlockBytes, kBlockBytes), first + k) != checksums_[first + k])
      throw Damaged("it is damaged: its copy of the matrix fails a checksum");
  }
  return blocks.data() + begin % kBlockBytes;
}

}  // namespace supernodal
