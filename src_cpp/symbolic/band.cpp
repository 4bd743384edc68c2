#include "symbolic/band.hpp"

#include <numeric>

namespace supernodal {
namespace {

// One tile of the kernels. More columns would store mostly zeros.
constexpr Index kSupernodeWidth = 4;
// From this many rows under the diagonal, wider supernodes pay, and the analysis no longer shows.
constexpr Index kWideBand = 32;
constexpr Index kColumnsPerCheck = 1 << 16;

// Where each column's rows start, if they are j + 1, ..., last(j), and last(j) never falls.
std::optional<Vector<Offset>> measure(const Graph& graph, Team& team) {
  Vector<Offset> start(Offset{graph.size()} + 1);
  start[0] = 0;
  Index reached = 0;
  for (Index j = 0; j < graph.size(); ++j) {
    if (j % kColumnsPerCheck == 0) team.checkpoint();
    Index last = j;
    Index below = 0;
    for (const Index i : graph[j]) {
      last = std::max(last, i);
      below += i > j ? 1 : 0;
    }
    if (last != j + below || last < reached || below >= kWideBand) return std::nullopt;
    reached = last;
    start[j + 1] = start[j] + below;
  }
  return start;
}

// A supernode ends where the band is cut, so that unconnected parts stay apart.
Supernodes cut_band(const Lists<Index>& others) {
  const Index n = others.size();
  Supernodes supernodes{{}, Vector<Index>(1, 0), std::make_shared<Lists<Index>>()};
  Lists<Index>& indices = *supernodes.indices;
  const Offset expected = n / kSupernodeWidth + 2;
  supernodes.parent.reserve(expected);
  supernodes.first.reserve(expected);
  indices.start.reserve(expected);
  for (Index j = 0; j < n; ++j) {
    const Index width = j + 1 - supernodes.first.back();
    const Index below = count_of(others[j]);
    if (width < kSupernodeWidth && below > 0) continue;
    supernodes.parent.push_back(below > 0 ? supernodes.size() + 1 : kNone);
    supernodes.first.push_back(j + 1);
    indices.start.push_back(indices.start.back() + width + below);
  }
  indices.items.resize(indices.start.back());
  for (Index s = 0; s < supernodes.size(); ++s) {
    std::iota(indices.items.begin() + indices.start[s],
              indices.items.begin() + indices.start[s + 1], supernodes.first[s]);
  }
  return supernodes;
}

}  // namespace

std::optional<Band> analyze_band(const Graph& graph, Team& team) {
  std::optional<Vector<Offset>> start = measure(graph, team);
  if (!start) return std::nullopt;
  Band band{{std::move(*start), {}}, {}};
  Lists<Index>& others = band.others;
  others.items.resize(others.start.back());
  for (Index j = 0; j < graph.size(); ++j) {
    std::iota(others.items.begin() + others.start[j], others.items.begin() + others.start[j + 1],
              j + 1);
    const double count = 1 + count_of(others[j]);
    band.flops += count * count;
  }
  band.supernodes = cut_band(others);
  return band;
}

}  // namespace supernodal
