// Takes in panels whose number and sizes are known only as the fronts are factored.
#pragma once

#include <shared_mutex>

#include "runtime/locks.hpp"
#include "storage/store.hpp"

namespace supernodal {

template <class T>
struct Placed {
  T* data;
  Index rows;
  Index columns;
  Offset position = kNone;  // on its side's device

  View<T> values() const { return {data, rows, columns}; }
};

// Panels are copied into an arena. In memory a full arena is kept and another is begun; once
// paging, it is written behind, and two take turns.
template <class T>
class Collector {
 public:
  struct Options {
    Offset paging_arena_bytes;
    Offset transfer_bytes;
    std::string directory;
    std::shared_ptr<Traffic> traffic;
    int sides;
  };

  Collector(Options options, Buffer<T> first_arena, Team& team)
      : options_(std::move(options)), team_(team), shelves_(team) {
    arenas_.push_back(std::move(first_arena));
  }

  // write(panel) gives its values. Appends to `placed` a record that stays where it is, and is
  // final after finish().
  template <class Write>
  void add(int side, Index rows, Index columns, Vector<const Placed<T>*>& placed, Write write) {
    fill(Offset{rows} * columns, [&](Shelf& shelf, T* memory) {
      placed.push_back(&shelf.placed[side].emplace_back(Placed<T>{memory, rows, columns}));
      write(placed.back()->values());
    });
  }

  // The same for panels of one column each, which lie back to back.
  void add_columns(int side, std::span<const T> values, std::span<const Index> heights,
                   Vector<const Placed<T>*>& placed) {
    fill(std::ssize(values), [&](Shelf& shelf, T* memory) {
      std::ranges::copy(values, memory);
      for (const Index height : heights) {
        placed.push_back(&shelf.placed[side].emplace_back(Placed<T>{memory, height, 1}));
        memory += height;
      }
    });
  }

  // True only once the memory that the panels held has been freed.
  bool is_paging() const { return has_left_memory_; }
  Offset resident_bytes() const { return taken_ * Offset{sizeof(T)}; }

  // Sends all that there is to disk, and all that comes.
  void start_paging() {
    const auto lock = lock_patiently<std::unique_lock>(mutex_, team_);
    if (paging_) return;
    writers_.reserve(options_.sides);
    for (int side = 0; side < options_.sides; ++side) {
      writers_.emplace_back(scratch_file(options_.directory, options_.traffic), 0,
                            options_.transfer_bytes);
    }
    paging_ = true;
    begin_arena(0);
    thread_.wait(last_write_, team_);
    has_left_memory_ = true;
  }

  // Returns the memory that holds the panels: none, if they are on the devices.
  std::vector<Buffer<T>> finish() {
    if (!paging_) return std::move(arenas_);
    write_behind();
    thread_.wait(last_write_, team_);
    for (PanelWriter& writer : writers_) writer.flush();
    return {};
  }

  std::shared_ptr<Device> device(int side) const {
    return paging_ ? writers_[side].device() : nullptr;
  }

 private:
  // A worker's small panels go side by side in a slice of the arena, as the solves will read them.
  static constexpr Offset kSliceEntries = Offset{1} << 17;
  static constexpr Offset kPanelsInSlice = 32;
  // A further arena in memory, for delayed pivots, adds this share of the factor so far.
  static constexpr Offset kGrowthDivisor = 4;

  struct Shelf {
    std::array<std::deque<Placed<T>>, 2> placed;  // by side
    std::array<std::size_t, 2> sent{};
    T* slice = nullptr;
    Offset left = 0;
  };

  // write(shelf, memory), with room for so many entries that no other thread can send away.
  template <class Write>
  void fill(Offset entries, Write write) {
    Shelf& shelf = shelves_.mine();
    for (;;) {
      {
        const auto lock = lock_patiently<std::shared_lock>(mutex_, team_);
        if (T* memory = take(shelf, entries)) return write(shelf, memory);
      }
      const auto lock = lock_patiently<std::unique_lock>(mutex_, team_);
      if (used_ + entries > arenas_.back().size()) begin_arena(entries);
    }
  }

  T* claim(Offset entries) {
    Offset start = used_;
    do {
      if (start + entries > arenas_.back().size()) return nullptr;
    } while (!used_.compare_exchange_weak(start, start + entries));
    taken_ += entries;
    return arenas_.back().data() + start;
  }

  T* take(Shelf& shelf, Offset entries) {
    const Offset slice =
        std::min(kSliceEntries, arenas_.back().size() / (8 * Offset{team_.size()}));
    if (entries > shelf.left) {
      T* fresh = entries * kPanelsInSlice <= slice ? claim(slice) : nullptr;
      if (fresh == nullptr) return claim(entries);
      shelf.slice = fresh;
      shelf.left = slice;
    }
    shelf.left -= entries;
    return std::exchange(shelf.slice, shelf.slice + entries);
  }

  void begin_arena(Offset at_least) {
    if (failure_) std::rethrow_exception(failure_);
    try {
      if (paging_) write_behind();
      const Offset usual =
          paging_ ? options_.paging_arena_bytes / Offset{sizeof(T)} : taken_ / kGrowthDivisor;
      arenas_.emplace_back(std::max(usual, at_least));
      used_ = 0;
    } catch (...) {
      failure_ = std::current_exception();  // other workers must not go on with half a change
      throw;
    }
  }

  void write_behind() {
    thread_.wait(last_write_, team_);
    auto full = std::make_shared<std::vector<Buffer<T>>>(1);
    full->swap(arenas_);  // an empty one stays
    for (int worker = 0; worker < team_.size(); ++worker) shelves_[worker].left = 0;
    Vector<Placed<T>*> batch;
    Offset entries = 0;
    const auto submit = [&](int side) {
      last_write_ = thread_.submit([this, full, side, panels = std::exchange(batch, {})] {
        for (Placed<T>* placed : panels) placed->position = writers_[side].append(placed->values());
      });
      entries = 0;
    };
    for (int side = 0; side < options_.sides; ++side) {
      for (int worker = 0; worker < team_.size(); ++worker) {
        Shelf& shelf = shelves_[worker];
        for (std::size_t& sent = shelf.sent[side]; sent < shelf.placed[side].size(); ++sent) {
          batch.push_back(&shelf.placed[side][sent]);
          entries += batch.back()->values().size();
          // Short jobs, so that an interrupt need not wait for a whole factor to be written.
          if (entries * Offset{sizeof(T)} > kMostTransferBytes) submit(side);
        }
      }
      submit(side);
    }
  }

  const Options options_;
  Team& team_;
  PerWorker<Shelf> shelves_;
  std::shared_timed_mutex mutex_;  // shared to fill the last arena, exclusive to change it
  std::vector<Buffer<T>> arenas_;
  std::atomic<Offset> used_{0};   // of the last arena
  std::atomic<Offset> taken_{0};  // of all arenas
  bool paging_ = false;
  std::atomic<bool> has_left_memory_{false};
  std::exception_ptr failure_;
  std::vector<PanelWriter> writers_;
  IoThread::Ticket last_write_ = 0;
  IoThread thread_;
};

}  // namespace supernodal
