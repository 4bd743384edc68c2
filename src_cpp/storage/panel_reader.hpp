// Reads a known sequence of panels ahead of their use, joining neighbours into large reads.
#pragma once

#include <optional>

#include "storage/io_thread.hpp"
#include "storage/panel_writer.hpp"

namespace supernodal {

class PanelReader {
 public:
  struct Request {
    Offset position = 0;
    Strips strips;
    Index first_strip = 0;  // it and all after it are wanted

    Index first_row() const { return strips.first_row(first_strip); }
    Offset entries() const { return Offset{strips.rows - first_row()} * strips.columns; }
  };

  PanelReader(Device& device, Index count, std::function<Request(Index)> request,
              Offset buffer_bytes);

  // Unpacks the next requests, each into a dense column-major matrix of the rows that it wants.
  void read(std::span<void* const> destinations, Team& team);

 private:
  // A sector-aligned interval of the device, and where it goes in the buffer.
  struct Extent {
    Offset begin;
    Offset end;
    Offset in_buffer = 0;
  };
  struct Piece {  // one strip of a request
    Index number;
    Request request;
    Index strip;
    Index extent;
  };
  struct Transfer {
    std::span<std::byte> buffer;
    Vector<Extent> extents{};
    Vector<Piece> pieces{};
    Index unpacked = 0;
    IoThread::Ticket ticket = 0;
  };

  void start(Transfer& transfer);
  bool add_piece(Transfer& transfer, Offset& used);
  static void unpack(const Transfer& transfer, const Piece& piece, void* destination);

  Device& device_;
  const Index count_;
  const std::function<Request(Index)> request_;
  Index planned_ = 0;  // requests, and strips of the next
  Index planned_strips_ = 0;
  Index delivered_ = 0;
  // For all the transfers, so that smaller ones too are in huge pages.
  std::optional<SectorBuffer> memory_;
  std::vector<Transfer> ring_;
  std::size_t current_ = 0;
  IoThread thread_;
};

}  // namespace supernodal
