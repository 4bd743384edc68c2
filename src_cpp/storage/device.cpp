#include "storage/device.hpp"

#include <algorithm>
#include <cerrno>

#include "storage/open_file.hpp"

namespace supernodal {
namespace {

// Some systems refuse a transfer of 2 GiB, and none is faster for it.
constexpr std::size_t kLongestTransfer = std::size_t{1} << 28;

std::atomic<Fault> next_fault{Fault::kFailed};
std::atomic<Offset> transfers_until_fault{-1};

class File final : public Device {
 public:
  explicit File(std::unique_ptr<OpenFile> file) : file_(std::move(file)) {}

  void read(Offset position, std::span<std::byte> bytes) override {
    const bool flip =
        transfer(bytes.size(), "reading the factor", [&](std::size_t done, std::size_t length) {
          const Offset count = file_->read(position + done, bytes.subspan(done, length));
          if (count == 0) throw Damaged("it is truncated");
          return count;
        });
    if (flip) bytes[bytes.size() / 2] ^= std::byte{1};
    traffic->read += std::ssize(bytes);
  }

  void write(Offset position, std::span<const std::byte> bytes) override {
    transfer(bytes.size(), "writing the factor", [&](std::size_t done, std::size_t length) {
      errno = ENOSPC;  // the only cause of writing nothing
      return file_->write(position + done, bytes.subspan(done, length));
    });
    traffic->written += std::ssize(bytes);
  }

  void bypass_cache() override { file_->set_direct(true); }

 private:
  // Repeats move(done, length) until `size` bytes have gone. Returns whether to flip a bit.
  template <class Move>
  bool transfer(std::size_t size, const char* action, Move move) const {
    bool flip = false;
    bool tried_cache = false;
    for (std::size_t done = 0; done < size;) {
      const std::size_t length = std::min(size - done, kLongestTransfer);
      Offset count = -1;
      if (transfers_until_fault < 0 || transfers_until_fault-- != 0) {
        count = move(done, length);
      } else if (next_fault == Fault::kShort || next_fault == Fault::kFlippedBit) {
        count = move(done, length / 3 + 1);
        flip = next_fault == Fault::kFlippedBit;
      } else {
        errno = next_fault == Fault::kDiskFull ? ENOSPC
                : next_fault == Fault::kFailed ? EIO
                                               : EINTR;
      }
      if (count > 0) {
        done += count;
      } else if (errno == EINVAL && !std::exchange(tried_cache, true)) {
        // The file system wants another alignment, or a short transfer broke it.
        file_->set_direct(false);
      } else if (errno != EINTR) {
        OpenFile::fail(action);
      }
    }
    return flip;
  }

  std::unique_ptr<OpenFile> file_;
};

class Memory final : public Device {
 public:
  explicit Memory(std::span<std::byte> memory) : memory_(memory) {}

  void read(Offset position, std::span<std::byte> bytes) override {
    std::ranges::copy(part(position, bytes.size()), bytes.begin());
  }
  void write(Offset position, std::span<const std::byte> bytes) override {
    std::ranges::copy(bytes, part(position, bytes.size()).begin());
  }

 private:
  std::span<std::byte> part(Offset position, std::size_t length) const {
    if (position < 0 || position + length > memory_.size()) throw Damaged("it is truncated");
    return memory_.subspan(position, length);
  }

  std::span<std::byte> memory_;
};

}  // namespace

std::shared_ptr<Device> scratch_file(const std::string& directory,
                                     std::shared_ptr<Traffic> traffic) {
  auto file = std::make_shared<File>(OpenFile::scratch(directory));
  file->bypass_cache();
  file->traffic = std::move(traffic);
  return file;
}

std::shared_ptr<Device> file_device(int descriptor) {
  return std::make_shared<File>(OpenFile::duplicate(descriptor));
}

std::shared_ptr<Device> memory_device(std::span<std::byte> memory) {
  return std::make_shared<Memory>(memory);
}

Offset inject_fault(Fault fault, Offset countdown) {
  next_fault = fault;
  return transfers_until_fault.exchange(countdown);
}

}  // namespace supernodal
