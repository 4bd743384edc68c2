#include "storage/panel_reader.hpp"

namespace supernodal {
namespace {

// Reading through a gap this short is quicker than a second request to the disk.
constexpr Offset kBridgedGapBytes = 4 * kSectorBytes;
// Bounds the records of a transfer, when panels are tiny, to a small part of its buffer.
constexpr Offset kBytesPerPiece = 512;

}  // namespace

PanelReader::PanelReader(Device& device, Index count, std::function<Request(Index)> request,
                         Offset buffer_bytes)
    : device_(device), count_(count), request_(std::move(request)) {
  const Offset each = transfer_bytes(buffer_bytes / 4);
  const Offset transfers = std::max<Offset>(2, buffer_bytes / each);
  ring_.reserve(transfers);
  if (count > 0) memory_.emplace(transfers * each);
  while (std::ssize(ring_) < transfers && planned_ < count_) {
    start(ring_.emplace_back(Transfer{memory_->part(std::ssize(ring_) * each, each)}));
  }
}

// Adds the next strip, if there is room. Requests may go through the device either way.
bool PanelReader::add_piece(Transfer& transfer, Offset& used) {
  const Request request = request_(planned_);
  const Index strip = request.first_strip + planned_strips_;
  Extent extent{(request.position + request.strips.start(strip)) / kSectorBytes * kSectorBytes,
                round_up(request.position + request.strips.start(strip + 1), kSectorBytes)};
  Extent* last = transfer.extents.empty() ? nullptr : &transfer.extents.back();
  const bool joins = last != nullptr && extent.begin <= last->end + kBridgedGapBytes &&
                     last->begin <= extent.end + kBridgedGapBytes;
  if (joins) extent = {std::min(extent.begin, last->begin), std::max(extent.end, last->end)};
  used += extent.end - extent.begin - (joins ? last->end - last->begin : 0);
  if (used > std::ssize(transfer.buffer)) return false;
  if (joins) transfer.extents.pop_back();
  transfer.extents.push_back(extent);
  transfer.pieces.push_back({planned_, request, strip, count_of(transfer.extents) - 1});
  ++planned_strips_;
  if (strip + 1 == request.strips.count()) {
    ++planned_;
    planned_strips_ = 0;
  }
  return true;
}

void PanelReader::start(Transfer& transfer) {
  transfer.extents.clear();
  transfer.pieces.clear();
  transfer.unpacked = 0;
  Offset used = 0;
  while (planned_ < count_ &&
         std::ssize(transfer.pieces) * kBytesPerPiece < std::ssize(transfer.buffer) &&
         add_piece(transfer, used)) {
  }
  used = 0;
  for (Extent& extent : transfer.extents) {
    extent.in_buffer = used;
    used += extent.end - extent.begin;
  }
  transfer.ticket = thread_.submit([this, &transfer] {
    for (const Extent& extent : transfer.extents) {
      device_.read(extent.begin,
                   transfer.buffer.subspan(extent.in_buffer, extent.end - extent.begin));
    }
  });
}

void PanelReader::unpack(const Transfer& transfer, const Piece& piece, void* destination) {
  const Request& request = piece.request;
  const Strips& strips = request.strips;
  const Extent& extent = transfer.extents[piece.extent];
  const Offset in_extent = request.position + strips.start(piece.strip) - extent.begin;
  const Offset row = strips.first_row(piece.strip) - request.first_row();
  strips.unpack(piece.strip, transfer.buffer.data() + extent.in_buffer + in_extent,
                static_cast<std::byte*>(destination) + row * strips.scalar_bytes,
                strips.rows - request.first_row());
}

void PanelReader::read(std::span<void* const> destinations, Team& team) {
  const Index first = std::exchange(delivered_, delivered_ + count_of(destinations));
  while (!ring_.empty()) {
    Transfer& transfer = ring_[current_];
    const auto rest = std::span(transfer.pieces).subspan(transfer.unpacked);
    Index wanted = 0;
    Offset entries = 0;
    for (; wanted < count_of(rest) && rest[wanted].number < delivered_; ++wanted) {
      const Strips& strips = rest[wanted].request.strips;
      entries += Offset{std::min(strips.rows, strips.rows_each())} * strips.columns;
    }
    if (wanted == 0) return;
    thread_.wait(transfer.ticket, team);
    for_ranges(team, wanted, entries, [&](Range range) {
      for (Index k = range.begin; k < range.end; ++k) {
        unpack(transfer, rest[k], destinations[rest[k].number - first]);
      }
    });
    transfer.unpacked += wanted;
    if (wanted < count_of(rest)) return;
    start(transfer);
    current_ = (current_ + 1) % ring_.size();
  }
}

}  // namespace supernodal
