#include "ordering/dissection/leaf_order.hpp"

#include <bit>

#include "ordering/common/locality.hpp"
#include "ordering/common/scramble.hpp"

namespace supernodal {
namespace {

// The hash table is at most half full, and starts with room for a halo as large as the leaf.
constexpr Offset kSlotsPerVertex = 4;

}  // namespace

void LeafOrderer::order(const Pattern& whole, std::span<const Index> weight,
                        std::span<Index> vertices, Pace& pace) {
  if (vertices.size() < 2) return;
  build_graph(whole, vertices, pace);
  weight_.assign(vertices_.size(), 1);
  for (Index v = 0; !weight.empty() && v < graph_.size(); ++v) weight_[v] = weight[vertices_[v]];
  quotient_.load(graph_, weight_, count_of(vertices), pace);
  while (!quotient_.finished()) quotient_.eliminate_next(pace);
  for (Index k = 0; k < count_of(vertices); ++k) vertices[k] = vertices_[quotient_.order()[k]];
}

void LeafOrderer::build_graph(const Pattern& whole, std::span<const Index> vertices, Pace& pace) {
  const Index interior = count_of(vertices);
  vertices_.assign(vertices.begin(), vertices.end());
  rehash(kSlotsPerVertex * interior);
  Vector<Offset>& start = graph_.start;
  Vector<Index>& items = graph_.items;
  start.resize(Offset{interior} + 1);
  Offset end = 0;
  for (const Index v : vertices) end += std::ssize(whole.line(v));
  items.resize(std::exchange(end, 0));
  for (Index v = 0; v < interior; ++v) {
    prefetch_lists(whole, &vertices[v], interior - v);
    for (Index u : whole.line(vertices[v])) {
      if (u != vertices[v]) items[end++] = local_number(u);
    }
    start[v + 1] = end;
    pace.spend(end - start[v]);
  }
  items.resize(end);
  const Lists<Index> halo = group_into_lists<Index>(count_of(vertices_) - interior, [&](auto put) {
    for (Index v = 0; v < interior; ++v) {
      for (Index u : graph_[v]) {
        if (u >= interior) put(u - interior, v);
      }
      pace.spend(std::ssize(graph_[v]));
    }
  });
  for (Index h = 0; h < halo.size(); ++h) start.push_back(start[interior] + halo.start[h + 1]);
  items.reserve(start.back());
  items.insert(items.end(), halo.items.begin(), halo.items.end());
}

// A vertex that is new joins the halo.
Index LeafOrderer::local_number(Index vertex) {
  Index& slot = slot_of(vertex);
  if (slot != kNone) return slot;
  slot = count_of(vertices_);
  vertices_.push_back(vertex);
  if (2 * vertices_.size() > slots_.size()) rehash(kSlotsPerVertex * std::ssize(vertices_));
  return count_of(vertices_) - 1;
}

Index& LeafOrderer::slot_of(Index vertex) {
  std::size_t k = scramble(vertex) >> 32;
  for (;; ++k) {
    Index& slot = slots_[k & (slots_.size() - 1)];
    if (slot == kNone || vertices_[slot] == vertex) return slot;
  }
}

void LeafOrderer::rehash(Offset slots) {
  slots_.assign(std::bit_ceil(static_cast<std::size_t>(slots)), kNone);
  for (Index v = 0; v < count_of(vertices_); ++v) slot_of(vertices_[v]) = v;
}

}  // namespace supernodal
