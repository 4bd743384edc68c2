// Where the values of a triangular factor live: in memory or on a device, or the first of them in
// both.
#pragma once

#include <optional>

#include "storage/panel_reader.hpp"
#include "symbolic/panels.hpp"

namespace supernodal {

template <class T>
struct Store {
  std::shared_ptr<const Panels> panels;
  Vector<T*> address;  // of each panel, in memory that the factor owns
  std::shared_ptr<Device> device;
  Vector<Offset> position;  // of each panel on the device
  Index kept = 0;           // of a paged store's panels, the first so many are in memory too

  bool is_paged() const { return device != nullptr; }
  Index resident() const { return is_paged() ? kept : panels->size(); }
  View<T> view(Index p) const { return {address[p], panels->height(p), panels->width(p)}; }
  Strips strips(Index p) const { return {panels->height(p), panels->width(p), sizeof(T)}; }

  // Lays the panels in `range` out back to back.
  void place(Range range, T* memory) {
    if (count_of(address) < range.end) address.resize(range.end);
    for (Index p = range.begin; p < range.end; ++p) {
      address[p] = memory;
      memory += panels->entries(p);
    }
  }
};

// The rows of a panel from `first_row` down, counting those of the diagonal block.
struct PanelPart {
  Index panel = 0;
  Index first_row = 0;
};

template <class T>
struct LoadedPart : PanelPart {
  std::array<View<const T>, 2> values;  // by side; with one store, the same
};

struct StreamBuffers {
  Offset batch_bytes;  // unpacked at once; a larger part comes alone
  Offset read_ahead_bytes;
};

// Reads part(0), ..., part(count - 1) of one paged store, or of two with the same panels, and calls
// visit(span of LoadedPart) for each batch. A part may start a few rows earlier than asked. Each
// store has the buffers. meanwhile() is called when the first reads have begun.
template <class T, class Part, class Visit>
void stream(std::span<const Store<T>> stores, Index count, Part part, StreamBuffers buffers,
            Team& team, Visit visit, const std::function<void()>& meanwhile = {}) {
  constexpr Offset kRecordBytes = sizeof(LoadedPart<T>) + sizeof(void*);
  const Index sides = count_of(stores);
  const auto request = [&](Index k, Index side = 0) {
    const PanelPart wanted = part(k);
    const Strips strips = stores[side].strips(wanted.panel);
    return PanelReader::Request{stores[side].position[wanted.panel], strips,
                                wanted.first_row / strips.rows_each()};
  };
  Offset each = buffers.batch_bytes / sizeof(T);
  for (Index k = 0; k < count; ++k) each = std::max(each, request(k).entries());
  const Buffer<T> memory(sides * each);
  std::array<std::optional<PanelReader>, 2> readers;
  for (Index side = 0; side < sides; ++side) {
    readers[side].emplace(
        *stores[side].device, count, [&, side](Index k) { return request(k, side); },
        buffers.read_ahead_bytes);
  }
  if (meanwhile) meanwhile();
  Vector<LoadedPart<T>> batch;
  std::array<Vector<void*>, 2> destinations;
  for (Index k = 0; k < count;) {
    batch.clear();
    for (Offset used = 0; k < count; ++k) {
      const PanelReader::Request next = request(k);
      const Offset bytes = (used + next.entries()) * sizeof(T) + std::ssize(batch) * kRecordBytes;
      if (used > 0 && bytes > buffers.batch_bytes) break;
      batch.push_back({{part(k).panel, next.first_row()}, {}});
      for (Index side = 0; side < sides; ++side) {
        const View<T> values(memory.data() + side * each + used,
                             next.strips.rows - next.first_row(), next.strips.columns);
        batch.back().values[1] = batch.back().values[side] = values;
        destinations[side].push_back(values.data);
      }
      used += next.entries();
    }
    for (Index side = 0; side < sides; ++side) {
      readers[side]->read(destinations[side], team);
      destinations[side].clear();
    }
    visit(std::span<const LoadedPart<T>>(batch));
  }
}

// The same for the whole panels panel(0), ..., panel(count - 1), with visit(p, values).
template <class T, class Number>
void stream_panels(const Store<T>& store, Index count, Number panel, StreamBuffers buffers,
                   Team& team, const std::function<void(Index, ConstView<T>)>& visit,
                   const std::function<void()>& meanwhile = {}) {
  const auto part = [&](Index k) { return PanelPart{panel(k), 0}; };
  const auto visit_batch = [&](std::span<const LoadedPart<T>> batch) {
    for (const LoadedPart<T>& loaded : batch) visit(loaded.panel, loaded.values[0]);
  };
  stream<T>({&store, 1}, count, part, buffers, team, visit_batch, meanwhile);
}

// Calls visit(p, values) for p = panel(0), ..., panel(count - 1), wherever they live. They ascend
// or descend.
template <class T, class Number>
void for_panels(const Store<T>& store, Index count, Number panel, StreamBuffers buffers, Team& team,
                const std::function<void(Index, ConstView<T>)>& visit) {
  for (Index k = 0; k < count;) {
    for (; k < count && panel(k) < store.resident(); ++k) {
      team.checkpoint();
      visit(panel(k), store.view(panel(k)));
    }
    const Index first = k;
    while (k < count && panel(k) >= store.resident()) ++k;
    if (k == first) return;
    stream_panels<T>(
        store, k - first, [&](Index t) { return panel(first + t); }, buffers, team, visit);
  }
}

// The same for all the panels from `first` on.
template <class T>
void for_each_panel(const Store<T>& store, bool backward, StreamBuffers buffers, Team& team,
                    const std::function<void(Index, ConstView<T>)>& visit, Index first = 0) {
  const Index end = store.panels->size();
  const auto panel = [&](Index k) { return backward ? end - 1 - k : first + k; };
  for_panels<T>(store, end - first, panel, buffers, team, visit);
}

// Reads as many of the first panels as fit in so many entries, and returns their memory.
template <class T>
Buffer<T> keep_panels(Store<T>& store, Offset room, Offset read_ahead_bytes, Team& team) {
  constexpr Index kPanelsAtOnce = 256;
  Index count = 0;
  Offset entries = 0;
  for (; count < store.panels->size() && entries + store.panels->entries(count) <= room; ++count)
    entries += store.panels->entries(count);
  Buffer<T> memory(entries);
  store.place({0, count}, memory.data());
  const auto request = [&](Index p) {
    return PanelReader::Request{store.position[p], store.strips(p)};
  };
  PanelReader reader(*store.device, count, request, read_ahead_bytes);
  for (Index p = 0; p < count; p += std::min(kPanelsAtOnce, count - p)) {
    const auto first = store.address.begin() + p;
    reader.read(Vector<void*>(first, first + std::min(kPanelsAtOnce, count - p)), team);
  }
  store.kept = count;
  return memory;
}

}  // namespace supernodal
