// Local improvement of a vertex separator, after Fiduccia and Mattheyses, and Ashcraft and Liu.
#include "ordering/dissection/separator.hpp"

#include "ordering/common/bucket_queue.hpp"

namespace supernodal {
namespace {

// A sweep gives up after this many fruitless moves for each vertex of the separator: enough to
// shift all of it by a layer, which is what it takes to remove a step from a flat one.
constexpr double kPatience = 1.5;
constexpr Index kLeastPatience = 10;
// It also gives up when the cost has risen by this factor, from which it seldom comes back.
constexpr double kHopeless = 1.2;
// Later sweeps gain next to nothing.
constexpr int kMostSweeps = 6;
// The queue tells growths apart to a quarter of the mean load, over 32 mean loads.
constexpr Index kKeysPerLoad = 4;
constexpr Index kKeys = 32 * kKeysPerLoad;
constexpr Index kKeyOfZero = kKeys / 4;  // a move sheds one vertex, but may pull in many

// A sweep pushes the separator one way. It moves the vertex whose move adds least to it to the
// side `to`, pulls in that vertex's neighbours on the other side, and so on; then it goes back to
// the best state that it met.
class Sweeper {
 public:
  Sweeper(const WeightedGraph& graph, Separator& separator, Pace& pace)
      : graph_(graph.graph),
        weight_(graph.weight.data()),
        load_(graph.load.data()),
        separator_(separator),
        side_(separator.side.data()),
        pace_(pace),
        key_scale_(kKeysPerLoad * static_cast<float>(graph.size()) /
                   static_cast<float>(graph.total)),
        least_side_(kLeastShare * graph.total),
        growth_(graph.size()) {}

  // Returns whether the cost fell.
  bool sweep(Side to) {
    const Side from = opposite(to);
    start(from);
    SideWeights& weights = separator_.weights;
    SideWeights best = weights;
    double best_cost = separator_cost(best);
    std::size_t best_length = 0;
    const Offset patience =
        kLeastPatience + static_cast<Offset>(kPatience * count_of(separator_.vertices));
    Offset fruitless = 0;
    while (weights[kBetween] > 0 && weights[from] >= least_side_ && fruitless < patience) {
      move(queue_.top(), to);
      const double cost = separator_cost(weights);
      if (cost < best_cost) {
        best = weights;
        best_cost = cost;
        best_length = journal_.size();
        fruitless = 0;
      } else if (best_cost != kUnusable) {
        if (cost > kHopeless * best_cost && fruitless > kLeastPatience) break;
        ++fruitless;
      }
    }
    weights = best;
    go_back(best_length, from);
    return best_length > 0;
  }

 private:
  void enqueue(Index v) {
    const float key = static_cast<float>(growth_[v]) * key_scale_ + kKeyOfZero;
    queue_.insert(v, static_cast<Index>(std::clamp<float>(key, 0, kKeys)));
  }

  void start(Side from) {
    queue_.reset(graph_.size());
    journal_.clear();
    for (Index v : separator_.vertices) {
      Index growth = -weight_[v];
      for (Index u : graph_[v]) growth += weight_[u] * (side_[u] == from);
      growth_[v] = growth;
      enqueue(v);
      pace_.spend(std::ssize(graph_[v]));
    }
  }

  void shift(Index v, Side to) {
    separator_.weights[side_[v]] -= side_[v] == kBetween ? weight_[v] : load_[v];
    separator_.weights[to] += to == kBetween ? weight_[v] : load_[v];
    side_[v] = to;
    journal_.push_back(v);
    pace_.spend(std::ssize(graph_[v]));
  }

  void move(Index v, Side to) {
    const Side from = opposite(to);
    queue_.remove(v);
    shift(v, to);
    if (growth_[v] == -weight_[v]) return;  // it has no neighbour to pull in
    for (Index u : graph_[v]) {
      if (side_[u] == from) pull_in(u, from);
    }
  }

  void pull_in(Index v, Side from) {
    shift(v, kBetween);
    Index growth = -weight_[v];
    for (Index u : graph_[v]) {
      growth += weight_[u] * (side_[u] == from);
      if (side_[u] != kBetween) continue;
      growth_[u] -= weight_[v];
      queue_.remove(u);
      enqueue(u);
    }
    growth_[v] = growth;
    enqueue(v);
  }

  void go_back(std::size_t length, Side from) {
    for (; journal_.size() > length; journal_.pop_back()) {
      Side& side = side_[journal_.back()];
      side = side == kBetween ? from : kBetween;
    }
    Vector<Index>& vertices = separator_.vertices;
    vertices.insert(vertices.end(), journal_.begin(), journal_.end());
    std::erase_if(vertices, [&](Index v) { return side_[v] != kBetween; });
  }

  const Graph& graph_;
  const Index* const weight_;
  const Index* const load_;
  Separator& separator_;
  Side* const side_;
  Pace& pace_;
  const float key_scale_;
  const double least_side_;
  Buffer<Index> growth_;   // of the separator's weight, if this vertex of it were moved
  Vector<Index> journal_;  // the vertices that changed sides, in order
  BucketQueue queue_;      // holds the separator
};

}  // namespace

void improve_by_moves(const WeightedGraph& graph, Separator& separator, Pace& pace) {
  Sweeper sweeper(graph, separator, pace);
  Side to = separator.weights[kLeft] <= separator.weights[kRight] ? kLeft : kRight;
  for (int sweeps = 0; sweeps < kMostSweeps; ++sweeps, to = opposite(to)) {
    if (!sweeper.sweep(to) && sweeps > 0) break;
  }
}

}  // namespace supernodal
