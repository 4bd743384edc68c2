// The multifrontal method's account of memory: when it runs short, finished panels go to disk,
// and then waiting contribution blocks do.
#pragma once

#include <set>

#include "factor/plan.hpp"
#include "multifrontal/front.hpp"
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

  // Makes room for a front, or a part of one. Throws OverLimit if delays have made it so large
  // that nothing could.
  void reserve(Offset entries) {
    const Offset needed = plan_.resident_bytes + entries * Offset{sizeof(T)};
    if (needed > plan_.memory_limit) throw OverLimit(needed, true);
    used_ += entries;
    make_room(0);
  }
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
      unlisted_ += bytes;
      return;
    }
    const auto lock = lock_patiently<std::unique_lock>(mutex_, team_);
    waiting_.emplace(node, &front);
  }
  void pop(Index node, Front<T>& front) {
    if (!front.may_spill) {
      unlisted_ -= front.contribution_size() * Offset{sizeof(T)};
      return;
    }
    const auto lock = lock_patiently<std::unique_lock>(mutex_, team_);
    waiting_.erase({node, &front});
  }

  // Calls visit(k, values) for each block of a spilled contribution, and frees its disk.
  template <class Visit>
  void read_back(const Front<T>& front, Visit visit) {
    Device& device = *writer_->device();
    const auto request = [&](Index k) {
      return PanelReader::Request{front.spilled[k], strips_of(shape(front, k))};
    };
    const Buffer<T> memory(request(0).entries());
    PanelReader reader(device, front.blocks(), request, 2 * plan_.transfer_bytes);
    for (Index k = 0; k < front.blocks(); ++k) {
      View<T> values = shape(front, k);
      void* destination = values.data = memory.data();
      reader.read({&destination, 1}, team_);
      visit(k, values);
    }
    device.forget(front.spilled.front(), front.spilled.back() - front.spilled.front());
  }

 private:
  // Blocks that together take under this share of the memory are not worth a lock, or a write.
  static constexpr Offset kUnlistedDivisor = 64;

  // The last fronts take several times their own panels, so most of that room must be left to them.
  static constexpr Offset kIdleDivisor = 8;

  static View<T> shape(const Front<T>& front, Index k) {
    const Range columns = front.block_columns(k);
    return {nullptr, front.below - columns.begin, columns.size()};
  }

  void spill(Front<T>& front) {
    if (!writer_) writer_.emplace(scratch_file(directory_, traffic_), 0, plan_.transfer_bytes);
    Vector<Offset> positions;
    for (Index k = 0; k < front.blocks(); ++k) {
      team_.checkpoint();
      positions.push_back(writer_->append(front.block(k)));
    }
    writer_->flush();
    positions.push_back(writer_->end());
    front.spilled = std::move(positions);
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
  std::optional<PanelWriter> writer_;
};

}  // namespace supernodal
