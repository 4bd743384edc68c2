// Every call to the operating system about files.
#include "storage/device.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdlib>
#include <system_error>

namespace supernodal {
namespace {

// Some systems refuse a transfer of 2 GiB, and none is faster for it.
constexpr std::size_t kLongestTransfer = std::size_t{1} << 28;

std::atomic<Fault> next_fault{Fault::kFailed};
std::atomic<Offset> transfers_until_fault{-1};

[[noreturn]] void fail(const std::string& action) {
  throw std::system_error(errno, std::generic_category(), action);
}

class File final : public Device {
 public:
  File() = default;
  ~File() override {
    if (descriptor_ >= 0) close(descriptor_);
  }

  void adopt(int descriptor, const std::string& action) {
    if (descriptor < 0) fail(action);
    descriptor_ = descriptor;
  }

  void read(Offset position, std::span<std::byte> bytes) override {
    const bool flip =
        transfer(bytes.size(), "reading the factor", [&](std::size_t done, std::size_t length) {
          const ssize_t count = pread(descriptor_, bytes.data() + done, length, position + done);
          if (count == 0) throw Damaged("it is truncated");
          return count;
        });
    if (flip) bytes[bytes.size() / 2] ^= std::byte{1};
    traffic->read += std::ssize(bytes);
  }

  void write(Offset position, std::span<const std::byte> bytes) override {
    transfer(bytes.size(), "writing the factor", [&](std::size_t done, std::size_t length) {
      errno = ENOSPC;  // the only cause of writing nothing
      return pwrite(descriptor_, bytes.data() + done, length, position + done);
    });
    traffic->written += std::ssize(bytes);
  }

  void bypass_cache() override { set_direct(true); }

  void forget([[maybe_unused]] Offset position, [[maybe_unused]] Offset length) override {
#ifdef FALLOC_FL_PUNCH_HOLE
    fallocate(descriptor_, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, position, length);
#endif
  }

 private:
  void set_direct([[maybe_unused]] bool direct) const {
#if defined(O_DIRECT)
    const int flags = fcntl(descriptor_, F_GETFL);
    fcntl(descriptor_, F_SETFL, direct ? flags | O_DIRECT : flags & ~O_DIRECT);
#elif defined(F_NOCACHE)
    fcntl(descriptor_, F_NOCACHE, direct ? 1 : 0);
#endif
  }

  // Repeats move(done, length) until `size` bytes have gone. Returns whether to flip a bit.
  template <class Move>
  bool transfer(std::size_t size, const char* action, Move move) const {
    bool flip = false;
    bool tried_cache = false;
    for (std::size_t done = 0; done < size;) {
      const std::size_t length = std::min(size - done, kLongestTransfer);
      ssize_t count = -1;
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
        set_direct(false);  // the file system wants another alignment, or a short transfer broke it
      } else if (errno != EINTR) {
        fail(action);
      }
    }
    return flip;
  }

  int descriptor_ = -1;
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

int open_nameless(const std::string& directory) {
#ifdef O_TMPFILE
  const int nameless = open(directory.c_str(), O_TMPFILE | O_RDWR | O_CLOEXEC, S_IRUSR | S_IWUSR);
  if (nameless >= 0) return nameless;
#endif
  std::string name = directory + "/supernodal-XXXXXX";
  const int descriptor = mkostemp(name.data(), O_CLOEXEC);
  if (descriptor >= 0) unlink(name.c_str());
  return descriptor;
}

}  // namespace

std::shared_ptr<Device> scratch_file(const std::string& directory,
                                     std::shared_ptr<Traffic> traffic) {
  auto file = std::make_shared<File>();
  const std::string action = "creating a scratch file";
  file->adopt(open_nameless(directory), action);
  file->bypass_cache();
  file->traffic = std::move(traffic);
  return file;
}

std::shared_ptr<Device> file_device(int descriptor) {
  auto file = std::make_shared<File>();
  const std::string action = "opening the file";
  file->adopt(fcntl(descriptor, F_DUPFD_CLOEXEC, 0), action);
  return file;
}

std::shared_ptr<Device> memory_device(std::span<std::byte> memory) {
  return std::make_shared<Memory>(memory);
}

Offset inject_fault(Fault fault, Offset countdown) {
  next_fault = fault;
  return transfers_until_fault.exchange(countdown);
}

}  // namespace supernodal
