// Every call to the operating system about files. Each kind of system has a source file for it.
#pragma once

#include <cerrno>
#include <memory>
#include <span>
#include <string>
#include <system_error>

#include "runtime/types.hpp"

namespace supernodal {

// Any number of threads may use one at once.
class OpenFile {
 public:
  // These two throw std::system_error. The first vanishes when it is closed or the process dies.
  static std::unique_ptr<OpenFile> scratch(const std::string& directory);
  static std::unique_ptr<OpenFile> duplicate(int descriptor);

  OpenFile() = default;
  OpenFile(const OpenFile&) = delete;
  OpenFile& operator=(const OpenFile&) = delete;
  virtual ~OpenFile() = default;

  // As pread and pwrite: the bytes moved, or -1 with errno set. That is EINVAL if a direct transfer
  // is not aligned.
  virtual Offset read(Offset position, std::span<std::byte> bytes) = 0;
  virtual Offset write(Offset position, std::span<const std::byte> bytes) = 0;

  // Only a hint: to bypass the system's cache.
  virtual void set_direct(bool direct) = 0;

  [[noreturn]] static void fail(const char* action) {
    throw std::system_error(errno, std::generic_category(), action);
  }

 protected:
  static constexpr const char* kCreating = "creating a scratch file";
  static constexpr const char* kOpening = "opening the file";
};

}  // namespace supernodal
