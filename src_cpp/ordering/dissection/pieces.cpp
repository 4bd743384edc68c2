#include "ordering/dissection/pieces.hpp"

#include "ordering/common/locality.hpp"
#include "ordering/common/pace.hpp"

namespace supernodal {
namespace {

// The vertices that will make one piece.
struct Group {
  Range places;
  Offset entries;  // in their lists, those that lead to the separator included
  bool is_leaf;
};

// Renumbers the vertices component by component, each breadth first.
class Numbering {
 public:
  Numbering(const Graph& graph, const Separator& separator)
      : graph_(graph),
        side_(separator.side),
        vertex_at_(graph.size()),
        place_(graph.size(), kUnseen) {
    Index place = graph.size() - count_of(separator.vertices);
    for (Index v : separator.vertices) {
      vertex_at_[place++] = v;
      place_[v] = kNone;
    }
  }

  const Index& vertex_at(Index place) const { return vertex_at_[place]; }
  Index place(Index v) const { return place_[v]; }  // kNone in the separator

  // Numbers one side from `begin` on. The two sides may be numbered at once.
  std::vector<Group> number_side(Side side, Index begin, Index leaf_size, Pace& pace) {
    std::vector<Group> groups;
    for (Index v = 0; v < graph_.size(); ++v) {
      if (side_[v] != side || place_[v] != kUnseen) continue;
      Group group = number_component(v, begin, pace);
      begin = group.places.end;
      group.is_leaf = group.places.size() <= leaf_size;
      if (!groups.empty() && begin - groups.back().places.begin <= leaf_size) {
        groups.back().places.end = begin;
      } else {
        groups.push_back(group);
      }
    }
    return groups;
  }

 private:
  static constexpr Index kUnseen = -2;

  Group number_component(Index root, Index begin, Pace& pace) {
    Index* const queue = vertex_at_.data();
    Index* const place = place_.data();
    Index end = begin;
    Offset entries = 0;
    place[root] = end;
    queue[end++] = root;
    for (Index k = begin; k < end; ++k) {
      prefetch_lists(pattern_of(graph_), queue + k, end - k);
      const std::span<const Index> neighbours = graph_[queue[k]];
      for (Index u : neighbours) {
        if (place[u] != kUnseen) continue;
        place[u] = end;
        queue[end++] = u;
      }
      entries += std::ssize(neighbours);
      pace.spend(std::ssize(neighbours));
    }
    return {{begin, end}, entries, false};
  }

  const Graph& graph_;
  const Vector<Side>& side_;
  Vector<Index> vertex_at_;
  Vector<Index> place_;
};

Vector<Index> gather(std::span<const Index> values, const Numbering& numbering, Range places) {
  Vector<Index> gathered(places.size());
  for (Index k = 0; k < places.size(); ++k) {
    gathered[k] = values[numbering.vertex_at(places.begin + k)];
  }
  return gathered;
}

// Adds to `contact` the edges that it loses to the separator.
Graph subgraph(const Graph& graph, const Numbering& numbering, const Group& group,
               Vector<Index>& contact, Pace& pace) {
  const auto [begin, end] = group.places;
  Graph part;
  part.start.resize(Offset{end - begin} + 1);
  part.items.resize(group.entries);
  Index* const items = part.items.data();
  Offset count = 0;
  for (Index k = begin; k < end; ++k) {
    prefetch_lists(pattern_of(graph), &numbering.vertex_at(k), end - k);
    const std::span<const Index> neighbours = graph[numbering.vertex_at(k)];
    for (Index u : neighbours) {
      const Index place = numbering.place(u);
      items[count] = place - begin;
      count += place != kNone;
    }
    contact[k - begin] += count_of(neighbours) - static_cast<Index>(count - part.start[k - begin]);
    part.start[k - begin + 1] = count;
    pace.spend(std::ssize(neighbours));
  }
  part.items.resize(count);
  return part;
}

}  // namespace

std::vector<Piece> split_into_pieces(const Graph& graph, VertexData data,
                                     const Separator& separator, Index leaf_size,
                                     std::span<Index> order, Team& team,
                                     const std::function<bool(Range)>& is_wanted) {
  Numbering numbering(graph, separator);
  const auto left_size = static_cast<Index>(std::ranges::count(separator.side, kLeft));
  std::array<std::vector<Group>, 2> sides;
  team.parallel_for(2, [&](Index side) {
    Pace pace(team);
    sides[side] = numbering.number_side(static_cast<Side>(side), side * left_size, leaf_size, pace);
  });
  std::vector<Group>& groups = sides[kLeft];
  groups.insert(groups.end(), sides[kRight].begin(), sides[kRight].end());
  std::ranges::copy(gather(order, numbering, {0, graph.size()}), order.begin());

  for (Group& group : groups) group.is_leaf |= is_wanted && !is_wanted(group.places);
  std::vector<Piece> pieces(groups.size());
  // One array at a time, which is then freed.
  const auto share_out = [&](Vector<Index>& values, auto place_in) {
    team.checkpoint();
    for (Index k = 0; k < count_of(groups); ++k) {
      if (!groups[k].is_leaf)
        place_in(pieces[k].data) = gather(values, numbering, groups[k].places);
    }
    release(values);
  };
  share_out(data.contact, [](VertexData& to) -> auto& { return to.contact; });
  share_out(data.weight, [](VertexData& to) -> auto& { return to.weight; });
  for (Field& field : data.fields)
    share_out(field, [](VertexData& to) -> auto& { return to.fields.emplace_back(); });
  team.parallel_for(count_of(groups), [&](Index k) {
    Piece& piece = pieces[k];
    piece.order = order.subspan(groups[k].places.begin, groups[k].places.size());
    if (groups[k].is_leaf) return;
    Pace pace(team);
    piece.graph = subgraph(graph, numbering, groups[k], piece.data.contact, pace);
  });
  return pieces;
}

}  // namespace supernodal
