// An array that is filled from start to end, and waits on disk until it is whole.
#pragma once

#include <cstring>

#include "runtime/system.hpp"
#include "storage/spool.hpp"

namespace supernodal {

template <class T>
class Parking {
 public:
  Parking(Vector<T>& values, const std::string& directory, std::shared_ptr<Traffic> traffic)
      : values_(values), spool_(directory, std::move(traffic)) {
    discard();
  }

  // Those from `end` on are not yet set.
  void park_until(Index end) {
    const Index first = std::exchange(parked_, end);
    spool_.append(std::as_bytes(std::span(values_).subspan(first, end - first)));
    discard();
  }

  void restore(Team& team) {
    spool_.finish();
    const std::span<std::byte> bytes = std::as_writable_bytes(std::span(values_).first(parked_));
    Buffer<std::byte> memory;
    for (Offset begin = 0; begin < std::ssize(bytes); begin += kArmReadBytes) {
      team.checkpoint();
      const Offset end = std::min<Offset>(begin + kArmReadBytes, std::ssize(bytes));
      std::memcpy(&bytes[begin], spool_.read(begin, end, memory), end - begin);
    }
  }

 private:
  void discard() { system::discard_pages(values_.data(), bytes_of(values_)); }

  Vector<T>& values_;
  Spool spool_;
  Index parked_ = 0;
};

}  // namespace supernodal
