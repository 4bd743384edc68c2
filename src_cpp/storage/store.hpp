// Where the values of a triangular factor live: all in memory, or all on a device.
#pragma once

#include "storage/panel_reader.hpp"
#include "symbolic/panels.hpp"

namespace supernodal {

template <class T>
struct Store {
  std::shared_ptr<const Panels> panels;
  Vector<T*> address;  // of each panel, in memory that the factor owns
  std::shared_ptr<Device> device;
  Vector<Offset> position;  // of each panel on the device

  bool is_paged() const { return device != nullptr; }
  View<T> view(Index p) const { return {address[p], panels->height(p), panels->width(p)}; }
  Strips strips(Index p) const { return {panels->height(p), panels->width(p), sizeof(T)}; }

  // Lays the panels in `range` out back to back.
  void place(Range range, T* memory) {
    address.resize(panels->size());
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
  View<const T> values;
};

struct StreamBuffers {
  Offset batch_bytes;  // unpacked at once; a larger part comes alone
  Offset read_ahead_bytes;
};

// Reads part(0), ..., part(count - 1) of a paged store, and calls visit(span of LoadedPart) for
// each batch. A part may start a few rows earlier than asked.
template <class T, class Part, class Visit>
void stream(const Store<T>& store, Index count, Part part, StreamBuffers buffers, Team& team,
            Visit visit) {
  constexpr Offset kRecordBytes = sizeof(LoadedPart<T>) + sizeof(void*);
  const auto request = [&](Index k) {
    const PanelPart wanted = part(k);
    const Strips strips = store.strips(wanted.panel);
    return PanelReader::Request{store.position[wanted.panel], strips,
                                wanted.first_row / strips.rows_each()};
  };
  Offset largest = 0;
  for (Index k = 0; k < count; ++k) largest = std::max(largest, request(k).entries());
  const Buffer<T> memory(std::max<Offset>(largest, buffers.batch_bytes / sizeof(T)));
  PanelReader reader(*store.device, count, request, buffers.read_ahead_bytes);
  Vector<LoadedPart<T>> batch;
  Vector<void*> destinations;
  for (Index k = 0; k < count;) {
    batch.clear();
    destinations.clear();
    for (Offset used = 0; k < count; ++k) {
      const PanelReader::Request next = request(k);
      const Offset bytes = (used + next.entries()) * sizeof(T) + std::ssize(batch) * kRecordBytes;
      if (used > 0 && bytes > buffers.batch_bytes) break;
      const View<T> values(memory.data() + used, next.strips.rows - next.first_row(),
                           next.strips.columns);
      batch.push_back({{part(k).panel, next.first_row()}, values});
      destinations.push_back(values.data);
      used += next.entries();
    }
    reader.read(destinations, team);
    visit(std::span<const LoadedPart<T>>(batch));
  }
}

// Calls visit(p, values) for every panel in turn, wherever they live.
template <class T>
void for_each_panel(const Store<T>& store, bool backward, StreamBuffers buffers, Team& team,
                    const std::function<void(Index, ConstView<T>)>& visit) {
  const Index count = store.panels->size();
  const auto part = [&](Index k) { return PanelPart{backward ? count - 1 - k : k, 0}; };
  if (store.is_paged()) {
    return stream(store, count, part, buffers, team, [&](std::span<const LoadedPart<T>> batch) {
      for (const LoadedPart<T>& loaded : batch) visit(loaded.panel, loaded.values);
    });
  }
  for (Index k = 0; k < count; ++k) {
    team.checkpoint();
    visit(part(k).panel, store.view(part(k).panel));
  }
}

}  // namespace supernodal
