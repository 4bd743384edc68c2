// The multifrontal method's account of memory: when it runs short, finished panels go to disk,
// and then waiting contribution blocks do.
#pragma once

#include <set>

#include "numeric/front.hpp"
#include "numeric/plan.hpp"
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

  // Makes room for so many more entries in fronts, as far as that can be done.
  void reserve(Offset entries) {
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
    const std::scoped_lock lock(mutex_);
    while (is_over(0) && !waiting_.empty())
      spill(*waiting_.extract(waiting_.begin()).value().second);
  }

  // From push to pop, the front's contribution block may be spilled by any thread.
  void push(Index node, Front<T>& front) {
    if (!may_spill(front)) return;
    const std::scoped_lock lock(mutex_);
    waiting_.emplace(node, &front);
  }
  void pop(Index node, Front<T>& front) {
    if (!may_spill(front)) return;
    const std::scoped_lock lock(mutex_);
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
  // Blocks under this share of the memory are not worth a lock, or a write.
  static constexpr Offset kNegligibleDivisor = 4096;

  static View<T> shape(const Front<T>& front, Index k) {
    const Range columns = front.block_columns(k);
    return {nullptr, front.below - columns.begin, columns.size()};
  }

  bool may_spill(const Front<T>& front) const {
    return front.contribution_size() * Offset{sizeof(T)} > plan_.working_bytes / kNegligibleDivisor;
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
  std::atomic<Offset> used_{0};  // entries in fronts and contribution blocks
  std::mutex mutex_;
  std::set<std::pair<Index, Front<T>*>> waiting_;  // the deepest in the stack first
  std::optional<PanelWriter> writer_;
};

}  // namespace supernodal
