// The multifrontal method's account of memory: when it runs short, finished panels go to disk,
// and then waiting contribution blocks do.
#pragma once

#include <set>

#include "factor/plan.hpp"
#include "multifrontal/front.hpp"
#include "multifrontal/links.hpp"
#include "runtime/errors.hpp"
#include "storage/collector.hpp"

namespace supernodal {

template <class T>
class Stack {
 public:
  // `panels` is null if they are being dropped.
  Stack(const Plan& plan, Collector<T>* panels, std::string directory,
        std::shared_ptr<Traffic> traffic, Team& team)
      : plan_(plan),
        panels_(panels),
        directory_(std::move(directory)),
        traffic_(std::move(traffic)),
        team_(team) {}

  // Makes room for a front, or a part of one. Throws OverLimit if delays have left none.
  void reserve(Offset entries) {
    used_ += entries;
    make_room(0);
    const Offset excess = used_ * Offset{sizeof(T)} - plan_.working_bytes;
    if (has_delays_ && excess > plan_.memory_limit / kSlackDivisor)
      throw OverLimit(plan_.memory_limit + excess, true);
  }
  // Until this is called, the plan has allowed for every front.
  void note_delays() { has_delays_ = true; }
  void release(Offset entries) { used_ -= entries; }

  // Makes room for the fronts and for so many more entries of panels.
  void make_room(Offset panel_entries) {
    const auto is_over = [&](Offset more) {
      return (used_ * Offset{sizeof(T)}) + more > plan_.working_bytes;
    };
    if (panels_ != nullptr && !panels_->is_paging() &&
        is_over(panels_->resident_bytes() + panel_entries * Offset{sizeof(T)})) {
      panels_->start_paging();
    }
    if (!is_over(0)) return;
    const auto lock = lock_patiently<std::unique_lock>(mutex_, team_);
    while (is_over(0) && !waiting_.empty())
      spill(*waiting_.extract(waiting_.begin()).value().second);
  }

  // The entries that spare buffers may hold: a share of the panels still to come, so that they are
  // gone by the peak. None if the limit is near.
  Offset idle_allowance() const {
    if (panels_ == nullptr || panels_->is_paging() || !plan_.is_ample()) return 0;
    const Offset to_come = plan_.factor_bytes - panels_->resident_bytes();
    return to_come / kIdleDivisor / Offset{sizeof(T)};
  }

  // From push to pop, the front's contribution block may be spilled by any thread.
  void push(Index node, Front<T>& front) {
    const Offset bytes = front.contribution_size() * Offset{sizeof(T)};
    front.may_spill = bytes > 0 && unlisted_ + bytes > plan_.working_bytes / kUnlistedDivisor;
    if (!front.may_spill) {
      unlisted_ += front.unlisted_bytes = bytes;
      return;
    }
    const auto lock = lock_patiently<std::unique_lock>(mutex_, team_);
    waiting_.emplace(node, &front);
  }
  void pop(Index node, Front<T>& front) {
    if (!front.may_spill) {
      unlisted_ -= front.unlisted_bytes;
      return;
    }
    const auto lock = lock_patiently<std::unique_lock>(mutex_, team_);
    waiting_.erase({node, &front});
  }

  // A writer for all the front's blocks, which are to be appended in order.
  PanelWriter open_spill(Front<T>& front) {
    Offset bytes = 0;
    for (Index k = 0; k < front.blocks(); ++k)
      for_pieces(front.block_columns(k),
                 [&](Range columns) { bytes += strips(front, columns).bytes(); });
    const std::scoped_lock lock(file_mutex_);
    if (!extents_) extents_.emplace(scratch_file(directory_, traffic_));
    front.extent = extents_->take(round_up(bytes, kSectorBytes));
    return {front.extent, 0, std::min(bytes, plan_.transfer_bytes)};
  }

  static void append(Front<T>& front, int side, Range part, View<T> block, PanelWriter& writer) {
    for_pieces(part, [&](Range columns) {
      const Index j = columns.begin - part.begin;
      const Offset position = writer.append(block.block(j, j, block.rows - j, columns.size()));
      front.spilled.push_back({side, columns, position});
    });
  }

  // Calls visit(side, first column, values) for each spilled piece that is_wanted(side, columns).
  template <class Filter, class Visit>
  void read_back(const Front<T>& front, Filter is_wanted, Visit visit, Team& team) const {
    Vector<SpilledPiece> pieces;
    for (const SpilledPiece& piece : front.spilled) {
      if (is_wanted(piece.side, piece.columns)) pieces.push_back(piece);
    }
    if (pieces.empty()) return;
    const auto request = [&](Index k) {
      return PanelReader::Request{pieces[k].position, strips(front, pieces[k].columns)};
    };
    const Buffer<T> memory(Offset{front.below - pieces[0].columns.begin} * piece_width());
    PanelReader reader(*front.extent, count_of(pieces), request, 2 * plan_.transfer_bytes);
    for (const auto [side, columns, position] : pieces) {
      void* destination = memory.data();
      reader.read({&destination, 1}, team);
      visit(side, columns.begin,
            View<T>(memory.data(), front.below - columns.begin, columns.size()));
    }
  }

  // Of one that has been popped. Returns its memory, if it had any.
  Buffer<T> free_contribution(Front<T>& front) {
    if (front.spilled.empty()) {
      release(front.contribution_size());
    } else {
      const std::scoped_lock lock(file_mutex_);
      extents_->give_back(*std::exchange(front.extent, nullptr));
    }
    return std::move(front.contribution);
  }

 private:
  // The plan's allowance for overheads covers this share of the limit.
  static constexpr Offset kSlackDivisor = 64;

  // Blocks that together take under this share of the memory are not worth a lock, or a write.
  static constexpr Offset kUnlistedDivisor = 64;

  // The last fronts take several times their own panels, so most of that room must be left to them.
  static constexpr Offset kIdleDivisor = 8;

  static Strips strips(const Front<T>& front, Range columns) {
    return {front.below - columns.begin, columns.size(), sizeof(T)};
  }

  template <class Visit>
  static void for_pieces(Range columns, Visit visit) {
    for (Index j = columns.begin; j < columns.end; j += piece_width())
      visit(Range{j, std::min(columns.end, j + piece_width())});
  }

  void spill(Front<T>& front) {
    PanelWriter writer = open_spill(front);
    for (Index k = 0; k < front.blocks(); ++k) {
      team_.checkpoint();
      append(front, k % front.sides, front.block_columns(k), front.block(k), writer);
    }
    writer.flush();
    front.contribution = Buffer<T>();
    release(front.contribution_size());
  }

  const Plan& plan_;
  Collector<T>* const panels_;
  const std::string directory_;
  const std::shared_ptr<Traffic> traffic_;
  Team& team_;
  std::atomic<Offset> used_{0};      // entries in fronts and contribution blocks
  std::atomic<Offset> unlisted_{0};  // bytes in blocks that are not in `waiting_`
  std::timed_mutex mutex_;
  std::set<std::pair<Index, Front<T>*>> waiting_;  // the deepest in the stack first
  std::atomic<bool> has_delays_{false};
  std::mutex file_mutex_;
  std::optional<Extents> extents_;
};

}  // namespace supernodal
