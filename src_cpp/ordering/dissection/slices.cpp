#include "ordering/dissection/slices.hpp"

#include <numeric>

#include "ordering/dissection/bisection.hpp"

namespace supernodal {
namespace {

// Dissecting this share of the vertices takes no more memory than the rest of the analysis.
constexpr double kSliceShare = 0.2;
// A level set with more of a piece's vertices shows that it is no mesh.
constexpr double kWidestShare = 0.1;

}  // namespace

Slicer::Slicer(const Pattern& a, std::span<Index> order, Team& team)
    : a_(a), order_(order), team_(team) {
  Pace pace(team);
  fields_ = corner_distances(a, pace);
  std::iota(order.begin(), order.end(), 0);
  place_ = identity(a.n);
  cut({0, a.n}, 0);
}

// With the entries of its graph.
std::pair<VertexData, Offset> Slicer::data_of(Range places) const {
  const std::span<const Index> vertices = order_.subspan(places.begin, places.size());
  VertexData data{Vector<Index>(places.size(), 1), Vector<Index>(places.size(), 0), {}};
  Pace pace(team_);
  Offset entries = 0;
  for (Index k = 0; k < places.size(); ++k) {
    for (const Index u : a_.line(vertices[k])) {
      if (!places.contains(place_[u])) {
        ++data.contact[k];
      } else if (u != vertices[k]) {
        ++entries;
      }
    }
    pace.spend(std::ssize(a_.line(vertices[k])));
  }
  for (const Field& field : fields_) {
    std::ranges::transform(vertices, data.fields.emplace_back(places.size()).begin(),
                           [&](Index v) { return field[v]; });
  }
  return {std::move(data), entries};
}

void Slicer::cut(Range places, int depth) {
  auto [data, entries] = data_of(places);
  Separator separator;
  if (places.size() > kSliceShare * a_.n) separator = plain_level_set(data, entries, team_);
  if (separator.cost() == kUnusable || separator.weights[kBetween] > kWidestShare * places.size()) {
    slices_.push_back({places, entries, depth});
    return;
  }
  release(data);
  Lists<Index> sides = group_into_lists<Index>(3, [&](auto put) {
    for (Index k = 0; k < places.size(); ++k) put(separator.side[k], order_[places.begin + k]);
  });
  for (Index k = places.begin; k < places.end; ++k)
    place_[order_[k] = sides.items[k - places.begin]] = k;
  const Index middle = places.begin + count_of(sides[kLeft]);
  const Index end = middle + count_of(sides[kRight]);
  release(sides, separator);
  cut({places.begin, middle}, depth + 1);
  cut({middle, end}, depth + 1);
}

std::vector<Piece> Slicer::take(const Slice& slice, Index leaf_size) {
  const Range places = slice.places;
  Graph graph;
  graph.start.reserve(Offset{places.size()} + 1);
  graph.items.reserve(slice.entries);
  for (Index k = places.begin; k < places.end; ++k) {
    for (const Index u : a_.line(order_[k])) {
      if (place_[u] != k && places.contains(place_[u]))
        graph.items.push_back(place_[u] - places.begin);
    }
    graph.close();
  }
  return find_components(graph, data_of(places).first, leaf_size,
                         order_.subspan(places.begin, places.size()), team_);
}

}  // namespace supernodal
