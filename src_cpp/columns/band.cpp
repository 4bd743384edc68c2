#include "columns/band.hpp"

namespace supernodal {

std::shared_ptr<const BandRecord> find_band(const Structure& structure, Kind kind) {
  // Its plain loops make up for this many times the entries.
  constexpr double kPadding = 1.25;
  const ByColumns& shape = *structure.by_columns;
  const Arrowheads& pattern = *structure.pattern;
  const Lists<Index>& others = pattern.others;
  if (!shape.cores.empty() || shape.blocks.size() != 2) return nullptr;
  const Index n = pattern.n();
  const int sides = kind == Kind::kLu ? 2 : 1;
  std::array<Index, 2> width{};
  for (Index j = 0; j + 1 < n; ++j) {
    // Zeros between unconnected parts would let a NaN in one reach the other.
    if (others[j].empty() || others[j].back() - j >= BandRecord::kWidest) return nullptr;
    for (int side = 0; side < sides; ++side) {
      Offset e = others.start[j + 1] - 1;
      while (e >= others.start[j] && !pattern.is_live(side, e)) --e;
      if (e >= others.start[j]) width[side] = std::max(width[side], others.items[e] - j);
    }
  }
  auto band = std::make_shared<BandRecord>();
  band->n = n;
  band->width = width;
  const Offset entries = band->before(0, n) + band->before(1, n);
  if (entries >= Slot::kPlaces ||
      static_cast<double>(entries) > kPadding * sides * static_cast<double>(shape.entries - n))
    return nullptr;
  // For all that is done with a finished factor.
  band->links.resize(entries);
  Link* link = band->links.data();
  for (Index j = 0; j < n; ++j) {
    for (Index i = 1; i <= std::min(n - 1 - j, width[0]); ++i) *link++ = {j + i, j};
  }
  for (Index j = n - 1; j >= 0; --j) {
    for (Index i = j - std::min(j, width[1]); i < j; ++i) *link++ = {i, j};
  }
  if (kind == Kind::kLu) band->blocks = shape.blocks;
  return band;
}

}  // namespace supernodal
