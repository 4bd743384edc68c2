// Replaces a separator by the lightest one in a band around it.
#include "ordering/dissection/separator.hpp"

#include "ordering/dissection/vertex_cut.hpp"

namespace supernodal {
namespace {

// The band takes at most this share of a side, since the cut is blind to balance,
constexpr double kBandShare = 0.25;
// and at most this many times the weight of the separator, since long paths are slow to find.
constexpr double kBandLayers = 10;

// A cut must be this much lighter. The last units of flow are the slowest to find, above all
// when the separator is already flat.
constexpr double kWorthFinding = 0.97;

struct Band {
  Vector<Index> vertices;
  Vector<Index> place;  // of each vertex of the graph among them, or kNone

  void add(Index v) {
    place[v] = count_of(vertices);
    vertices.push_back(v);
  }
};

// Appends the vertices of one side breadth first from the separator.
void grow_into(const WeightedGraph& graph, const Separator& separator, Side side, Band& band,
               Pace& pace) {
  auto room = static_cast<Index>(
      std::min(kBandShare * separator.weights[side], kBandLayers * separator.weights[kBetween]));
  const auto take_neighbours = [&](Index v) {
    for (Index u : graph.graph[v]) {
      if (separator.side[u] != side || band.place[u] != kNone || room <= 0) continue;
      band.add(u);
      room -= graph.load[u];
    }
    pace.spend(std::ssize(graph.graph[v]));
  };
  std::size_t next = band.vertices.size();
  for (Index v : separator.vertices) take_neighbours(v);
  while (next < band.vertices.size() && room > 0) take_neighbours(band.vertices[next++]);
}

Band band_around(const WeightedGraph& graph, const Separator& separator, Pace& pace) {
  Band band{{}, Vector<Index>(graph.size(), kNone)};
  for (Index v : separator.vertices) band.add(v);
  for (Side side : {kLeft, kRight}) grow_into(graph, separator, side, band, pace);
  return band;
}

// The sources are where the band meets the rest of the heavy side; the sinks, of the light side.
CutProblem cut_problem(const WeightedGraph& graph, const Separator& separator, Side heavy,
                       const Band& band, Pace& pace) {
  const Index count = count_of(band.vertices);
  Offset entries = 0;
  for (Index v : band.vertices) entries += std::ssize(graph.graph[v]);
  CutProblem problem;
  problem.graph.start.resize(Offset{count} + 1);
  problem.graph.items.resize(entries);
  problem.weight.resize(count);
  problem.is_sink.assign(count, false);
  Index* const items = problem.graph.items.data();
  Offset end = 0;
  for (Index k = 0; k < count; ++k) {
    const Index v = band.vertices[k];
    bool is_source = false;
    for (Index u : graph.graph[v]) {
      if (band.place[u] != kNone) {
        items[end++] = band.place[u];
      } else if (separator.side[u] == heavy) {
        is_source = true;
      } else {
        problem.is_sink[k] = true;
      }
    }
    if (is_source) problem.sources.push_back(k);
    problem.graph.start[k + 1] = end;
    problem.weight[k] = graph.weight[v];
    pace.spend(std::ssize(graph.graph[v]));
  }
  return problem;
}

}  // namespace

// Of equal cuts, the one nearest the heavy side is the most even.
bool improve_in_band(const WeightedGraph& graph, Separator& separator, Pace& pace) {
  const Side heavy = separator.weights[kLeft] >= separator.weights[kRight] ? kLeft : kRight;
  const Band band = band_around(graph, separator, pace);
  const auto cut = lightest_vertex_cut(cut_problem(graph, separator, heavy, band, pace),
                                       kWorthFinding * separator.weights[kBetween], pace);
  if (!cut) return false;
  const std::array<Side, 3> side_of = {heavy, opposite(heavy), kBetween};
  SideWeights weights = separator.weights;
  for (Index k = 0; k < count_of(band.vertices); ++k) {
    const Index v = band.vertices[k];
    weights[separator.side[v]] -= graph.weight_on(separator.side[v], v);
    weights[side_of[(*cut)[k]]] += graph.weight_on(side_of[(*cut)[k]], v);
  }
  if (separator_cost(weights) >= separator.cost()) return false;
  separator.weights = weights;
  separator.vertices.clear();
  for (Index k = 0; k < count_of(band.vertices); ++k) {
    separator.side[band.vertices[k]] = side_of[(*cut)[k]];
    if ((*cut)[k] == kBetween) separator.vertices.push_back(band.vertices[k]);
  }
  return true;
}

}  // namespace supernodal
