// storage/open_file.hpp on Windows.
#ifdef _WIN32
#include <io.h>

#include <atomic>

#include "runtime/windows.hpp"
#include "storage/open_file.hpp"

namespace supernodal {
namespace {

constexpr DWORD kShareAll = FILE_SHARE_READ | FILE_SHARE_WRITE | FILE_SHARE_DELETE;

int last_errno() {
  switch (GetLastError()) {
    case ERROR_DISK_FULL:
    case ERROR_HANDLE_DISK_FULL:
    case ERROR_DISK_QUOTA_EXCEEDED:
      return ENOSPC;
    case ERROR_FILE_NOT_FOUND:
    case ERROR_PATH_NOT_FOUND:
    case ERROR_INVALID_NAME:
      return ENOENT;
    case ERROR_ACCESS_DENIED:
    case ERROR_SHARING_VIOLATION:
    case ERROR_LOCK_VIOLATION:
    case ERROR_WRITE_PROTECT:
      return EACCES;
    case ERROR_FILE_EXISTS:
      return EEXIST;
    case ERROR_INVALID_PARAMETER:
    case ERROR_OFFSET_ALIGNMENT_VIOLATION:
      return EINVAL;
    case ERROR_NOT_ENOUGH_MEMORY:
    case ERROR_NO_SYSTEM_RESOURCES:
      return ENOMEM;
    case ERROR_TOO_MANY_OPEN_FILES:
      return EMFILE;
    default:
      return EIO;
  }
}

// Whether a handle uses the cache is fixed when it is opened, so direct transfers have their own.
class WindowsFile final : public OpenFile {
 public:
  explicit WindowsFile(DWORD direct_access) : direct_access_(direct_access) {}
  ~WindowsFile() override {
    for (const HANDLE handle : {direct_.load(), cached_}) {
      if (handle != INVALID_HANDLE_VALUE) CloseHandle(handle);
    }
  }

  // Returns whether it is valid, and otherwise sets errno.
  bool adopt(HANDLE handle) {
    if (handle == INVALID_HANDLE_VALUE) errno = last_errno();
    cached_ = handle;
    return handle != INVALID_HANDLE_VALUE;
  }

  Offset read(Offset position, std::span<std::byte> bytes) override {
    return transfer(ReadFile, GENERIC_READ, position, bytes);
  }

  Offset write(Offset position, std::span<const std::byte> bytes) override {
    return transfer(WriteFile, GENERIC_WRITE, position, bytes);
  }

  void set_direct(bool direct) override {
    if (direct && direct_ == INVALID_HANDLE_VALUE)
      direct_ = ReOpenFile(cached_, direct_access_, kShareAll, FILE_FLAG_NO_BUFFERING);
    is_direct_ = direct && direct_ != INVALID_HANDLE_VALUE;
  }

 private:
  template <class Move, class Byte>
  Offset transfer(Move move, DWORD access, Offset position, std::span<Byte> bytes) const {
    const HANDLE handle = is_direct_ && (direct_access_ & access) != 0 ? direct_.load() : cached_;
    OVERLAPPED place{};
    place.Offset = static_cast<DWORD>(position);
    place.OffsetHigh = static_cast<DWORD>(position >> 32);
    const auto length = static_cast<DWORD>(std::min<std::size_t>(bytes.size(), MAXDWORD));
    DWORD count = 0;
    if (move(handle, bytes.data(), length, &count, &place)) return count;
    if (GetLastError() == ERROR_HANDLE_EOF) return 0;
    errno = last_errno();
    return -1;
  }

  const DWORD direct_access_;
  HANDLE cached_ = INVALID_HANDLE_VALUE;
  std::atomic<HANDLE> direct_{INVALID_HANDLE_VALUE};
  std::atomic<bool> is_direct_{false};
};

std::wstring from_utf8(const std::string& text) {
  std::wstring wide(text.size(), L'\0');
  wide.resize(
      MultiByteToWideChar(CP_UTF8, 0, text.data(), count_of(text), wide.data(), count_of(wide)));
  return wide;
}

}  // namespace

std::unique_ptr<OpenFile> OpenFile::scratch(const std::string& directory) {
  constexpr DWORD kAccess = GENERIC_READ | GENERIC_WRITE;
  static std::atomic<Offset> files{0};
  auto file = std::make_unique<WindowsFile>(kAccess);
  for (;;) {
    const bool has_separator = directory.ends_with('\\') || directory.ends_with('/');
    const std::wstring name =
        from_utf8(directory + (has_separator ? "" : "\\") + "supernodal-" +
                  std::to_string(GetCurrentProcessId()) + "-" + std::to_string(++files));
    if (file->adopt(CreateFileW(name.c_str(), kAccess, kShareAll, nullptr, CREATE_NEW,
                                FILE_FLAG_DELETE_ON_CLOSE, nullptr)))
      return file;
    if (errno != EEXIST) fail(kCreating);
  }
}

std::unique_ptr<OpenFile> OpenFile::duplicate(int descriptor) {
  auto file = std::make_unique<WindowsFile>(GENERIC_READ);
  const HANDLE process = GetCurrentProcess();
  HANDLE copy = nullptr;
  const bool is_copied =
      DuplicateHandle(process, reinterpret_cast<HANDLE>(_get_osfhandle(descriptor)), process, &copy,
                      0, FALSE, DUPLICATE_SAME_ACCESS);
  if (!file->adopt(is_copied ? copy : INVALID_HANDLE_VALUE)) fail(kOpening);
  return file;
}

}  // namespace supernodal
#endif
