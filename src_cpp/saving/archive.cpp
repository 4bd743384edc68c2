#include "saving/archive.hpp"

#include <array>

namespace supernodal {
namespace {

struct Header {
  std::array<char, 8> magic{'\x89', 'S', 'N', 'O', 'D', 'A', 'L', '\n'};
  std::uint64_t version = kFormatVersion;
  Offset size = 0;
  std::uint64_t sum = 0;

  std::uint64_t expected_sum() const {
    return checksum(std::as_bytes(std::span(this, 1)).first(offsetof(Header, sum)), 0);
  }
};

// Small enough not to count against a memory limit, large enough for the page cache.
constexpr Offset kPieceBytes = Offset{1} << 18;

template <class T>
std::span<std::byte> bytes_at(T& value) {
  return std::as_writable_bytes(std::span(&value, 1));
}

}  // namespace

ArchiveWriter::ArchiveWriter(std::shared_ptr<Device> device, Offset total_bytes, Team& team)
    : team_(team) {
  if (device) writer_.emplace(std::move(device), 0, std::min(total_bytes, kPieceBytes));
  Header header{.size = total_bytes};
  header.sum = header.expected_sum();
  put(bytes_at(header));
}

void ArchiveWriter::put(std::span<const std::byte> values) {
  counted_ += std::ssize(values);
  if (writer_) writer_->append_bytes(values);
}

void ArchiveWriter::array_in_pieces(Offset length,
                                    const std::function<const std::byte*(Offset, Offset)>& read) {
  put(bytes_at(length));
  Checksum checksum;
  for (Offset done = 0; writer_ && done < length; done += kPieceBytes) {
    team_.checkpoint();
    const Offset end = std::min(done + kPieceBytes, length);
    const std::span piece(read(done, end), end - done);
    checksum.add(piece);
    writer_->append_bytes(piece);
  }
  counted_ += length;
  std::uint64_t sum = checksum.result(++arrays_);
  put(bytes_at(sum));
}

Offset ArchiveWriter::finish() {
  if (writer_) writer_->flush();
  return writer_ ? writer_->end() : round_up(counted_, kSectorBytes);
}

ArchiveReader::ArchiveReader(std::shared_ptr<Device> device, Offset size, Team& team)
    : device_(std::move(device)), size_(size), team_(team) {
  Header header;
  get(bytes_at(header).first(std::min<Offset>(size, sizeof header)));
  if (header.magic != Header().magic)
    throw Damaged("it is not a saved factor, or its start is damaged");
  if (size < Offset{sizeof header}) throw Damaged("it is truncated");
  // The version comes before the checksum, which a later format may place elsewhere.
  if (header.version > kFormatVersion) {
    throw Damaged("it has format version " + std::to_string(header.version) + ", newer than the " +
                  std::to_string(kFormatVersion) +
                  " that this release reads, or is damaged; upgrade supernodal");
  }
  if (header.version == 0 || header.sum != header.expected_sum())
    throw Damaged("it is damaged: the header fails its checksum");
  if (size < header.size) {
    throw Damaged("it is truncated: it has " + std::to_string(size) + " of " +
                  std::to_string(header.size) + " bytes");
  }
  if (size > header.size) throw Damaged("it is damaged: there are bytes past its end");
  version_ = header.version;
}

void ArchiveReader::get(std::span<std::byte> values) {
  if (std::ssize(values) > size_ - position_)
    throw Damaged("it is damaged: an array runs past its end");
  for (Offset done = 0; done < std::ssize(values); done += kPieceBytes) {
    team_.checkpoint();
    const std::span piece =
        values.subspan(done, std::min<Offset>(kPieceBytes, std::ssize(values) - done));
    device_->read(position_, piece);
    position_ += std::ssize(piece);
  }
}

Offset ArchiveReader::begin_array(Offset item_bytes) {
  Offset length = 0;
  get(bytes_at(length));
  if (length < 0 || length > size_ - position_ || length % item_bytes != 0) {
    throw Damaged("it is damaged: an array has an impossible length");
  }
  return length / item_bytes;
}

void ArchiveReader::end_array(std::span<std::byte> values) {
  std::uint64_t sum = 0;
  get(values);
  get(bytes_at(sum));
  if (sum != checksum(values, ++arrays_))
    throw Damaged("it is damaged: an array fails its checksum");
}

std::vector<ArchiveReader::Extent> ArchiveReader::look_ahead(int count) {
  const Offset start = position_;
  std::vector<Extent> arrays;
  for (int k = 0; k < count; ++k) {
    const Offset bytes = begin_array(1);
    arrays.push_back({position_, bytes});
    position_ += bytes + kChecksumBytes;
  }
  position_ = start;
  return arrays;
}

Vector<Index> ArchiveReader::peek(const Extent& array, Offset first, Offset count) {
  Vector<Index> numbers(count);
  device_->read(array.position + first * Offset{sizeof(Index)},
                std::as_writable_bytes(std::span(numbers)));
  return numbers;
}

Offset ArchiveReader::skip_panel(const Strips& strips) {
  if (strips.bytes() > size_ - position_) throw Damaged("it is damaged: a panel runs past its end");
  return std::exchange(position_, position_ + strips.bytes());
}

void ArchiveReader::finish() {
  if (round_up(position_, kSectorBytes) != size_)
    throw Damaged("it is damaged: its parts do not add up to its size");
  Vector<std::byte> padding(size_ - position_);
  get(padding);
  if (std::ranges::any_of(padding, [](std::byte x) { return x != std::byte{}; })) {
    throw Damaged("it is damaged: its padding is not zero");
  }
}

}  // namespace supernodal
