// The container of a saved factor: a header, checked arrays, and then panels.
// docs/file-format.md specifies it.
#pragma once

#include <optional>

#include "runtime/team.hpp"
#include "storage/panel_writer.hpp"

namespace supernodal {

inline constexpr std::uint64_t kFormatVersion = 2;

// Without a device it only counts, so that the header can give the size of the file.
class ArchiveWriter {
 public:
  ArchiveWriter(std::shared_ptr<Device> device, Offset total_bytes, Team& team);

  template <class Array>
  void array(const Array& values) {
    const std::span<const std::byte> bytes = std::as_bytes(std::span(values));
    array_in_pieces(std::ssize(bytes), [&](Offset begin, Offset) { return bytes.data() + begin; });
  }
  // read(begin, end) gives those of its bytes.
  void array_in_pieces(Offset length, const std::function<const std::byte*(Offset, Offset)>& read);

  bool is_counting() const { return !writer_; }
  void count_panel(const Strips& strips) { counted_ += strips.bytes(); }
  template <class T>
  void panel(View<T> values) {
    writer_->append(values);
  }

  // Returns the size of the file.
  Offset finish();

 private:
  void put(std::span<const std::byte> values);

  Team& team_;
  std::optional<PanelWriter> writer_;
  Offset counted_ = 0;
  std::uint64_t arrays_ = 0;
};

// Throws Damaged for a file that is not ours, is newer, is truncated or fails a checksum.
class ArchiveReader {
 public:
  ArchiveReader(std::shared_ptr<Device> device, Offset size, Team& team);

  template <class Array>
  void array(Array& values) {
    using Item = typename Array::value_type;
    values.resize(begin_array(sizeof(Item)));
    end_array(std::as_writable_bytes(std::span(values)));
  }

  // Where the next arrays are, and some of one's numbers, unchecked. Neither moves on.
  struct Extent {
    Offset position;
    Offset bytes;
  };
  std::vector<Extent> look_ahead(int count);
  Vector<Index> peek(const Extent& array, Offset first, Offset count);

  // Returns where a panel is, and moves past it.
  Offset skip_panel(const Strips& strips);
  // Checks that only the padding is left.
  void finish();

  const std::shared_ptr<Device>& device() const { return device_; }
  Offset position() const { return position_; }
  Offset size() const { return size_; }
  std::uint64_t version() const { return version_; }

 private:
  Offset begin_array(Offset item_bytes);
  void end_array(std::span<std::byte> values);
  void get(std::span<std::byte> values);

  std::shared_ptr<Device> device_;
  const Offset size_;
  Team& team_;
  Offset position_ = 0;
  std::uint64_t version_ = 0;
  std::uint64_t arrays_ = 0;
};

}  // namespace supernodal
