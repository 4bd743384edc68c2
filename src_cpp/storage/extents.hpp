// Hands out parts of a scratch file. Writing over a freed part is twice as quick as growing the
// file, so it grows only when none is left, and never takes more than the most that was in use.
#pragma once

#include <map>

#include "storage/device.hpp"

namespace supernodal {

// Some runs of a file, which read as one.
class Extent final : public Device {
 public:
  struct Run {
    Offset position;
    Offset bytes;
  };

  Extent(Device& file, Vector<Run> runs) : file_(file), runs_(std::move(runs)) {}

  const Vector<Run>& runs() const { return runs_; }

  void read(Offset position, std::span<std::byte> bytes) override {
    for_runs(position, bytes, [&](Offset in_file, auto part) { file_.read(in_file, part); });
  }
  void write(Offset position, std::span<const std::byte> bytes) override {
    for_runs(position, bytes, [&](Offset in_file, auto part) { file_.write(in_file, part); });
  }

 private:
  template <class Byte, class Move>
  void for_runs(Offset position, std::span<Byte> bytes, Move move) const {
    for (const Run run : runs_) {
      const Offset length = std::clamp<Offset>(run.bytes - position, 0, std::ssize(bytes));
      if (length > 0) move(run.position + position, bytes.first(length));
      bytes = bytes.subspan(length);
      position = std::max<Offset>(position - run.bytes, 0);
    }
    if (!bytes.empty()) throw Damaged("it is truncated");
  }

  Device& file_;
  const Vector<Run> runs_;
};

class Extents {
 public:
  explicit Extents(std::shared_ptr<Device> file) : file_(std::move(file)) {}

  // It may be used for as long as this lives.
  std::shared_ptr<Extent> take(Offset bytes) {
    Vector<Extent::Run> runs;
    while (bytes > 0) {
      auto first = idle_.extract(idle_.begin());
      const Offset length = std::min(bytes, first.mapped() - first.key());
      runs.push_back({first.key(), length});
      bytes -= length;
      first.key() += length;
      if (first.key() < first.mapped()) idle_.insert(std::move(first));
    }
    return std::make_shared<Extent>(*file_, std::move(runs));
  }

  void give_back(const Extent& extent) {
    for (const auto [position, bytes] : extent.runs()) {
      auto run = idle_.emplace(position, position + bytes).first;
      if (run != idle_.begin() && std::prev(run)->second == position) --run;
      for (auto next = std::next(run); next != idle_.end() && next->first == run->second;) {
        run->second = next->second;
        next = idle_.erase(next);
      }
    }
  }

 private:
  std::shared_ptr<Device> file_;
  // Where each free run begins, and ends. The last one is endless.
  std::map<Offset, Offset> idle_{{0, std::numeric_limits<Offset>::max()}};
};

}  // namespace supernodal
