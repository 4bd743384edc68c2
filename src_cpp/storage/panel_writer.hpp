// Appends panels to a device in large, aligned writes.
#pragma once

#include "runtime/system.hpp"
#include "storage/device.hpp"
#include "storage/strips.hpp"

namespace supernodal {

// A transfer holds at least a strip and its alignment. At the upper end the disk is at full speed.
inline constexpr Offset kLeastTransferBytes = kStripBytes + 4 * kSectorBytes;
inline constexpr Offset kMostTransferBytes = Offset{4} << 20;

// In whole huge pages if it can be: a disk may move those twice as fast as scattered small ones.
inline Offset transfer_bytes(Offset wanted) {
  constexpr Offset kHuge = system::kHugePageBytes;
  const Offset unit = wanted < kHuge ? kSectorBytes : kHuge;
  return std::clamp(wanted, kLeastTransferBytes, kMostTransferBytes) / unit * unit;
}

class PanelWriter {
 public:
  // `position` is a multiple of the sector size.
  PanelWriter(std::shared_ptr<Device> device, Offset position, Offset buffer_bytes)
      : device_(std::move(device)), buffer_(transfer_bytes(buffer_bytes)), position_(position) {}

  const std::shared_ptr<Device>& device() const { return device_; }
  Offset end() const { return position_ + filled_; }

  // Returns where the panel starts.
  template <class T>
  Offset append(View<T> panel) {
    const Offset start = end();
    const Strips strips = strips_of(panel);
    for (Index k = 0; k < strips.count(); ++k) {
      const Offset length = strips.start(k + 1) - strips.start(k);
      if (filled_ + length > buffer_.size()) write_whole_sectors();
      strips.pack(k, panel.data + strips.first_row(k), panel.stride, buffer_.data() + filled_);
      filled_ += length;
    }
    return start;
  }

  void append_bytes(std::span<const std::byte> bytes) {
    while (!bytes.empty()) {
      if (filled_ == buffer_.size()) write_whole_sectors();
      const Offset length = std::min<Offset>(std::ssize(bytes), buffer_.size() - filled_);
      std::copy_n(bytes.begin(), length, buffer_.data() + filled_);
      filled_ += length;
      bytes = bytes.subspan(length);
    }
  }

  // Pads to a sector with zeros. Then all that was appended can be read.
  void flush() {
    const Offset padded = round_up(filled_, kSectorBytes);
    std::fill(buffer_.data() + filled_, buffer_.data() + padded, std::byte{});
    filled_ = padded;
    write_whole_sectors();
  }

 private:
  void write_whole_sectors() {
    const Offset length = filled_ / kSectorBytes * kSectorBytes;
    if (length == 0) return;
    device_->write(position_, buffer_.part(0, length));
    std::copy(buffer_.data() + length, buffer_.data() + filled_, buffer_.data());
    position_ += length;
    filled_ -= length;
  }

  std::shared_ptr<Device> device_;
  SectorBuffer buffer_;
  Offset position_;  // of the buffer's first byte
  Offset filled_ = 0;
};

}  // namespace supernodal
