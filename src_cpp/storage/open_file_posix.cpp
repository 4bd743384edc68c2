// storage/open_file.hpp on Linux and macOS.
#ifndef _WIN32
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cstdlib>

#include "storage/device.hpp"
#include "storage/open_file.hpp"

namespace supernodal {
namespace {

class PosixFile final : public OpenFile {
 public:
  ~PosixFile() override {
    if (descriptor_ >= 0) close(descriptor_);
  }

  void adopt(int descriptor, const char* action) {
    if (descriptor < 0) fail(action);
    descriptor_ = descriptor;
  }

  Offset read(Offset position, std::span<std::byte> bytes) override {
    return pread(descriptor_, bytes.data(), bytes.size(), position);
  }

  Offset write(Offset position, std::span<const std::byte> bytes) override {
    return pwrite(descriptor_, bytes.data(), bytes.size(), position);
  }

  void set_direct([[maybe_unused]] bool direct) override {
#if defined(O_DIRECT)
    const int flags = fcntl(descriptor_, F_GETFL);
    fcntl(descriptor_, F_SETFL, direct ? flags | O_DIRECT : flags & ~O_DIRECT);
#elif defined(F_NOCACHE)
    fcntl(descriptor_, F_NOCACHE, direct ? 1 : 0);
#endif
  }

 private:
  int descriptor_ = -1;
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

std::unique_ptr<OpenFile> OpenFile::scratch(const std::string& directory) {
  auto file = std::make_unique<PosixFile>();
  file->adopt(open_nameless(directory), kCreating);
  return file;
}

std::unique_ptr<OpenFile> OpenFile::duplicate(int descriptor) {
  auto file = std::make_unique<PosixFile>();
  file->adopt(fcntl(descriptor, F_DUPFD_CLOEXEC, 0), kOpening);
  return file;
}

}  // namespace supernodal
#endif
