// The assembly of a spread front: each rank sends what it has of the children's contributions to
// the owners of the blocks, one message for each block.
#pragma once

#include "distributed/holdings.hpp"
#include "distributed/part.hpp"

namespace supernodal {

template <class T>
class SpreadAssembly {
 public:
  // Takes the blocks out of the children's remains.
  SpreadAssembly(const Part& part, const SpreadFront& front, std::span<Remains<T>> remains,
                 const Matrix<T>& matrix, Holdings<T>& holdings, Channel& channel)
      : part_(part),
        front_(front),
        matrix_(matrix),
        holdings_(holdings),
        channel_(channel),
        scratch_(count_of(front.list)) {
    for (const Index child : front.children) add_pieces(part.fronts[child], remains[child]);
    std::ranges::stable_sort(
        pieces_, {}, [](const Piece& piece) { return std::pair(piece.block, piece.sender); });
    for (auto first = pieces_.begin(); first != pieces_.end();) {
      const auto last = std::find_if(first, pieces_.end(), [&](const Piece& piece) {
        return piece.block != first->block || piece.sender != first->sender;
      });
      messages_.emplace_back(std::exchange(first, last), last);
    }
  }

  // Returns the blocks; null for those of other ranks. The messages for a rank's next block are
  // sent before it waits for this one's, so all ranks add at once, and few copies exist.
  std::vector<HeldFront<T>> run() {
    std::vector<HeldFront<T>> blocks(front_.blocks());
    Index sent = 0;
    Index added = 0;
    const auto send_up_to = [&](Index block) {
      for (; sent < count_of(messages_) && messages_[sent][0].block <= block; ++sent) {
        if (front_.owners[messages_[sent][0].block] != part_.rank) send(messages_[sent]);
      }
    };
    for (Index b = next_own(0); b < front_.blocks(); b = next_own(b + 1)) {
      send_up_to(next_own(b + 1));
      while (added < count_of(messages_) && messages_[added][0].block < b) ++added;
      const Index first = added;
      while (added < count_of(messages_) && messages_[added][0].block == b) ++added;
      blocks[b] = assemble(b, std::span(messages_).subspan(first, added - first));
    }
    send_up_to(front_.blocks());
    return blocks;
  }

 private:
  // Some columns of a child's contribution, from their diagonal down, that go to one block.
  struct Piece {
    Index block;
    Index sender;
    Offset places;  // where those of its rows in the front are listed
    Index rows;
    Index columns;
    HeldBlock<T> values;  // on the sender
  };
  using Message = std::span<Piece>;

  Index next_own(Index b) const {
    while (b < front_.blocks() && front_.owners[b] != part_.rank) ++b;
    return b;
  }

  // Only those that this rank sends or takes.
  void add_pieces(const SpreadFront& child, Remains<T>& remains) {
    const std::span<const Index> rows = child.from(child.links);
    const Offset origin = std::ssize(places_);
    places_.resize(origin + std::ssize(rows));
    const Index* places = places_.data() + origin;
    locate_all(rows, front_.list, 0, places_.data() + origin);
    for (Index k = child.links; k < child.blocks(); ++k) {
      const Range source{child.cuts[k] - child.own(), child.cuts[k + 1] - child.own()};
      for (Index j = source.begin, end = j; j < source.end; j = end) {
        const auto b =
            static_cast<Index>(first_at_least(front_.cuts, places[j] + 1) - front_.cuts.data() - 1);
        while (end < source.end && places[end] < front_.cuts[b + 1]) ++end;
        Piece piece{b, child.owners[k], origin + j, count_of(rows) - j, end - j, {}};
        if (piece.sender == part_.rank) {
          piece.values = remains.blocks[k];
          for (View<T>& side : piece.values.side)
            side = side.block(j - source.begin, j - source.begin, piece.rows, piece.columns);
        }
        if (piece.sender == part_.rank || front_.owners[b] == part_.rank)
          pieces_.push_back(std::move(piece));
      }
    }
    remains.blocks.clear();
  }

  Offset entries_of(Message message) const {
    Offset sum = 0;
    for (const Piece& piece : message) sum += Offset{piece.rows} * piece.columns;
    return sum * matrix_.sides();
  }

  // visit(piece, side, its place in the message).
  template <class Visit>
  void for_parts(Message message, T* memory, Visit visit) const {
    for (Piece& piece : message) {
      for (int side = 0; side < matrix_.sides(); ++side) {
        const View<T> packed(memory, piece.rows, piece.columns);
        visit(piece, side, packed);
        if (memory != nullptr) memory += packed.size();
      }
      piece.values = {};
    }
  }

  void send(Message message) {
    const Offset entries = entries_of(message);
    const SharedArray<T> memory = holdings_.array(entries);
    for_parts(message, memory.get(), [](const Piece& piece, int side, View<T> packed) {
      copy<T>(piece.values.side[side], packed);
    });
    channel_.send(front_.owners[message[0].block], memory, entries);
    channel_.poll(false);
  }

  // The senders are taken in order, so the sums do not depend on when the messages come.
  HeldFront<T> assemble(Index b, std::span<const Message> messages) {
    const Offset begin = channel_.posted();
    std::vector<SharedArray<T>> arrived;
    for (const Message message : messages) {
      arrived.emplace_back();
      if (message[0].sender == part_.rank) continue;
      arrived.back() = holdings_.array(entries_of(message));
      channel_.receive(message[0].sender, arrived.back(), entries_of(message));
    }
    const Range columns = front_.block(b);
    const HeldFront<T> block = holdings_.front(0, columns.size(), front_.from(b));
    if (b < front_.links) add_own_entries(*block);
    channel_.wait_from(begin);
    for (Index k = 0; k < count_of(messages); ++k) {
      for_parts(messages[k], arrived[k].get(), [&](const Piece& piece, int side, View<T> packed) {
        extend_add<T>(arrived[k] ? packed : piece.values.side[side], &places_[piece.places],
                      columns, columns.begin, block->side(side), scratch_.data());
      });
    }
    return block;
  }

  void add_own_entries(const Front<T>& link) {
    const Lists<Index>& others = matrix_.pattern->others;
    for (Index k = 0; k < link.own; ++k) {
      const Index j = part_.local[link.list[k]];
      link.side(0)(k, k) = matrix_.diagonal[j];
      for (Offset e = others.start[j]; e < others.start[j + 1]; ++e) {
        const auto i = first_at_least(link.list, part_.global[others.items[e]]) - link.list.data();
        for (int side = 0; side < link.sides; ++side) link.side(side)(i, k) = matrix_.arms[side][e];
      }
    }
  }

  const Part& part_;
  const SpreadFront& front_;
  const Matrix<T>& matrix_;
  Holdings<T>& holdings_;
  Channel& channel_;
  Buffer<Index> scratch_;
  Vector<Index> places_;  // of each child's rows in the front's list
  std::vector<Piece> pieces_;
  std::vector<Message> messages_;  // by block, then by sender
};

}  // namespace supernodal
