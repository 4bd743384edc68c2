// Hands out parts of a scratch file. Writing over a freed part is quicker than giving it back to
// the file system and growing the file, so that is put off until the file must grow.
#pragma once

#include <map>

#include "storage/device.hpp"

namespace supernodal {

class Extents {
 public:
  explicit Extents(std::shared_ptr<Device> file) : file_(std::move(file)) {}

  const std::shared_ptr<Device>& file() const { return file_; }

  // Returns the position. The file never takes more of the disk than the most that was in use.
  Offset take(Offset bytes) {
    const auto fitting = idle_.lower_bound(bytes);
    if (fitting == idle_.end()) {
      for (const auto& [length, position] : std::exchange(idle_, {}))
        file_->forget(position, length);
      return std::exchange(end_, end_ + bytes);
    }
    const auto [length, position] = *fitting;
    idle_.erase(fitting);
    give_back(position + bytes, length - bytes);
    return position;
  }

  void give_back(Offset position, Offset bytes) {
    if (bytes > 0) idle_.emplace(bytes, position);
  }

 private:
  std::shared_ptr<Device> file_;
  std::multimap<Offset, Offset> idle_;  // positions, by length
  Offset end_ = 0;
};

}  // namespace supernodal
