#include "ordering/dissection/vertex_cut.hpp"

#include <limits>

namespace supernodal {
namespace {

// Meshes take far fewer. The bound keeps the worst case linear.
constexpr int kMostPhases = 100;

// A maximum flow in which each vertex carries at most its weight, from its inlet to its outlet,
// and edges carry any amount. A phase grows disjoint breadth-first trees from all sources at
// once, so it costs one pass and finds a short augmenting path in each tree that meets a sink.
class VertexFlow {
 public:
  VertexFlow(const CutProblem& problem, Pace& pace)
      : problem_(problem),
        pace_(pace),
        vertices_(problem.graph.size()),
        inlet_seen_(vertices_.size(), 0),
        queue_(vertices_.size()) {
    for (Index v = 0; v < count_of(vertices_); ++v) vertices_[v].spare = problem.weight[v];
    inflows_.reserve(vertices_.size());
  }

  // Returns whether the flow grew.
  bool run_phase() {
    ++phase_;
    queue_end_ = 0;
    served_.assign(problem_.sources.size(), false);
    for (Index source : problem_.sources) inlet_seen_[source] = phase_;
    for (Index tree = 0; tree < count_of(problem_.sources); ++tree) {
      reach_inlet(problem_.sources[tree], kNone, tree);
    }
    bool grew = false;
    for (Index k = 0; k < queue_end_; ++k) {
      const auto [v, tree] = queue_[k];
      if (served_[tree]) continue;
      if (problem_.is_sink[v]) {
        augment(v);
        served_[tree] = grew = true;
        continue;
      }
      const std::span<const Index> neighbours = problem_.graph[v];
      for (Index u : neighbours) {
        if (inlet_seen_[u] != phase_) reach_inlet(u, v, tree);
      }
      if (inlet_seen_[v] != phase_) reach_inlet(v, v, tree);  // against the flow through v
      pace_.spend(std::ssize(neighbours));
    }
    return grew;
  }

  Index total() const { return total_; }

  // After a phase that found nothing, its marks are all that the sources can reach.
  Side side(Index v) const {
    if (vertices_[v].outlet_seen == phase_) return kLeft;
    return inlet_seen_[v] == phase_ ? kBetween : kRight;
  }

 private:
  struct Vertex {
    Index spare = 0;  // its weight less the flow through it
    Index first_inflow = kNone;
    Index inlet_from = kNone;  // the vertex from whose outlet the search came; kNone at a source
    Index outlet_by = kNone;   // the inflow that the search came against; kNone from its inlet
    Index outlet_seen = 0;
  };

  // The flow along one edge, in a list that belongs to the vertex that it enters.
  struct Inflow {
    Index from;
    Index to;
    Index amount;
    Index next;
  };

  struct Outlet {
    Index vertex;
    Index tree;
  };

  void reach_inlet(Index v, Index from, Index tree) {
    inlet_seen_[v] = phase_;
    Vertex& vertex = vertices_[v];
    vertex.inlet_from = from;
    if (vertex.spare > 0) reach_outlet(v, kNone, tree);
    for (Index k = vertex.first_inflow; k != kNone; k = inflows_[k].next) {
      if (inflows_[k].amount > 0) reach_outlet(inflows_[k].from, k, tree);
    }
  }

  void reach_outlet(Index v, Index by, Index tree) {
    Vertex& vertex = vertices_[v];
    if (vertex.outlet_seen == phase_) return;
    vertex.outlet_seen = phase_;
    vertex.outlet_by = by;
    queue_[queue_end_++] = {v, tree};
  }

  // Walks from a sink to its source. Calls visit(room, v, from) for each inlet v on the way:
  // `room` bounds the flow out of it, and `from` is the vertex whose outlet leads to it.
  template <class Visit>
  void walk_back(Index outlet, Visit visit) {
    while (outlet != kNone) {
      const Index by = vertices_[outlet].outlet_by;
      const Index v = by == kNone ? outlet : inflows_[by].to;
      outlet = vertices_[v].inlet_from;
      visit(by == kNone ? vertices_[v].spare : inflows_[by].amount, v, outlet);
    }
  }

  void augment(Index sink) {
    Index amount = std::numeric_limits<Index>::max();
    walk_back(sink, [&](Index room, Index v, Index from) {
      amount = std::min(amount, room);
      if (from == v) amount = std::min(amount, problem_.weight[v] - vertices_[v].spare);
    });
    total_ += amount;
    walk_back(sink, [&](Index& room, Index v, Index from) {
      room -= amount;
      if (from == v) {
        vertices_[v].spare += amount;
      } else if (from != kNone) {
        add_inflow(from, v, amount);
      }
    });
  }

  void add_inflow(Index from, Index to, Index amount) {
    Index& first = vertices_[to].first_inflow;
    for (Index k = first; k != kNone; k = inflows_[k].next) {
      Inflow& inflow = inflows_[k];
      if (inflow.from != from && inflow.amount > 0) continue;
      inflow.from = from;
      inflow.amount += amount;
      return;
    }
    inflows_.push_back({from, to, amount, first});
    first = count_of(inflows_) - 1;
  }

  const CutProblem& problem_;
  Pace& pace_;
  Vector<Vertex> vertices_;
  Vector<Index> inlet_seen_;  // the last phase that reached it
  Vector<Inflow> inflows_;
  Vector<Outlet> queue_;
  Vector<std::uint8_t> served_;  // for each tree, whether it has had its path
  Index queue_end_ = 0;
  Index phase_ = 0;
  Index total_ = 0;
};

}  // namespace

std::optional<Vector<Side>> lightest_vertex_cut(const CutProblem& problem, double limit,
                                                Pace& pace) {
  VertexFlow flow(problem, pace);
  int phases = 1;
  for (; flow.run_phase(); ++phases) {
    if (phases == kMostPhases || flow.total() > limit) return std::nullopt;
  }
  Vector<Side> sides(problem.graph.size());
  for (Index v = 0; v < count_of(sides); ++v) sides[v] = flow.side(v);
  return sides;
}

}  // namespace supernodal
