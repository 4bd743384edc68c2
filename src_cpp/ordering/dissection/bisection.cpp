#include "ordering/dissection/bisection.hpp"

#include <cmath>
#include <numeric>

#include "ordering/common/scramble.hpp"
#include "ordering/dissection/separator.hpp"

namespace supernodal {
namespace {

// Later separators cost in proportion to the square of the boundary that they border on, so it
// matters as much to halve the boundary as to halve the vertices: both get the same total load.
constexpr double kBoundaryLoad = 1;
// A cut across a planar mesh meets about this many edges times the root of its entries. A
// boundary with fewer matters less, and gets less load in proportion.
constexpr double kFullBoundary = 0.7;
// A separator may then just peel the boundary off, leaving a side with under this share of the
// vertices. That suits a small strip, as a band order does. A large piece is split again with a
// light boundary, or it would be peeled layer after layer.
constexpr double kPeeledShare = 0.05;
constexpr Index kLargestToPeel = 3000;
constexpr double kLightBoundaryLoad = 0.2;

// Costs within this factor are a tie. A plain level set earns one credit for a tie with the best
// other separator and two for a win. With enough in a row the graph is taken to be a grid or a
// band, and its parts try nothing else while their level sets stay smooth.
constexpr double kTie = 1.02;
constexpr int kFullCredit = 3;
// A level set is ragged if moves improve it by this factor, which they do not on a grid.
constexpr double kRagged = 1.1;
// The fields are dropped when their best level set is ragged and, improved, loses by this factor.
constexpr double kFieldsLose = 1.15;

// Most of the flops are in the separators of the few large pieces, so effort falls with the
// piece's share of its component.
constexpr double kLargeShare = 0.1;
constexpr double kMediumShare = 0.01;

struct Plan {
  Index attempts;  // multilevel searches, each with its own coarsening
  Index trials;    // separators that each starts from
  int bands;       // the most minimum cuts that follow each
};

// For small, medium and large pieces at normal effort; low and high effort shift by one place.
constexpr Plan kPlans[] = {{1, 3, 0}, {1, 4, 1}, {1, 8, 1}, {3, 8, 3}};

Plan plan_for(DissectionEffort effort, double share) {
  const int rank = (share >= kMediumShare) + (share >= kLargeShare);
  const int shift = static_cast<int>(effort) - static_cast<int>(DissectionEffort::kNormal);
  return kPlans[std::max(rank + shift, 0)];
}

// The weights, with the boundary's load spread over the vertices by their contact with it.
Vector<Index> loads(const VertexData& data, Offset entries, double boundary_load) {
  constexpr int kFractionBits = 24;
  const double weight = std::reduce(data.weight.begin(), data.weight.end());
  const double contact = std::accumulate(data.contact.begin(), data.contact.end(), Offset{0});
  const double full = kFullBoundary * std::sqrt(entries);
  const double extra = std::min(boundary_load * weight, std::numeric_limits<Index>::max() - weight);
  const auto rate =
      static_cast<Offset>(extra * (1 << kFractionBits) / std::max({contact, full, 1.0}));
  Vector<Index> load(data.weight.size());
  Offset owed = 0;
  for (Index v = 0; v < count_of(load); ++v) {
    owed += rate * data.contact[v];
    load[v] = data.weight[v] + static_cast<Index>(owed >> kFractionBits);
    owed &= (1 << kFractionBits) - 1;
  }
  return load;
}

bool only_peels(const Separator& separator) {
  const auto left = static_cast<Index>(std::ranges::count(separator.side, kLeft));
  const Index right = count_of(separator.side) - count_of(separator.vertices) - left;
  return std::min(left, right) < kPeeledShare * count_of(separator.side);
}

void improve_in_bands(const WeightedGraph& graph, Separator& separator, int most, Team& team) {
  if (separator.cost() == kUnusable) return;
  Pace pace(team);
  while (most-- > 0 && improve_in_band(graph, separator, pace)) {
  }
}

// The attempts run one after another, so that more threads need no more memory.
Separator best_multilevel(const WeightedGraph& graph, Plan plan, std::uint64_t seed, Team& team) {
  Separator best;
  for (Index attempt = 0; attempt < plan.attempts; ++attempt) {
    Separator found = multilevel_separator(graph, plan.trials, scramble(seed + attempt), team);
    improve_in_bands(graph, found, plan.bands, team);
    if (found.cost() < best.cost()) best = std::move(found);
  }
  return best;
}

// Lets the level sets and the multilevel search compete, and keeps the score in `lineage`.
Separator search(Piece& piece, double boundary_load, Plan plan, Lineage& lineage, Team& team) {
  const Vector<Index> load = loads(piece.data, piece.graph.start.back(), boundary_load);
  const WeightedGraph graph{piece.graph, piece.data.weight, load,
                            std::reduce(load.begin(), load.end())};
  std::vector<Field>& fields = piece.data.fields;
  Separator level_set;
  double plain_cost = kUnusable;
  const auto try_level_sets = [&] {
    Pace pace(team);
    if (lineage.depth == 0) fields = corner_distances(pattern_of(piece.graph), pace);
    level_set = best_level_set(graph, fields, pace);
    plain_cost = level_set.cost();
    if (plain_cost != kUnusable) improve_by_moves(graph, level_set, pace);
  };
  const auto is_smooth = [&] { return plain_cost < kRagged * level_set.cost(); };
  if (lineage.level_set_credit >= kFullCredit) {
    try_level_sets();
    if (is_smooth()) return level_set;
  }

  Separator multilevel;
  team.parallel_for(lineage.depth == 0 || !fields.empty() ? 2 : 1, [&](Index method) {
    if (method == 1) return try_level_sets();
    multilevel = best_multilevel(graph, plan, lineage.seed, team);
  });
  const bool level_set_wins = level_set.cost() < multilevel.cost();
  if (level_set_wins && level_set.cost() < plain_cost) {
    improve_in_bands(graph, level_set, plan.bands, team);
  }

  if (plain_cost >= kTie * std::min(level_set.cost(), multilevel.cost())) {
    lineage.level_set_credit = 0;
  } else {
    lineage.level_set_credit += kTie * plain_cost < multilevel.cost() ? 2 : 1;
  }
  if (!is_smooth() && level_set.cost() > kFieldsLose * multilevel.cost()) fields.clear();
  return std::move(level_set_wins ? level_set : multilevel);
}

}  // namespace

Separator plain_level_set(const VertexData& data, Offset entries, Team& team) {
  const Vector<Index> load = loads(data, entries, kBoundaryLoad);
  Pace pace(team);
  return best_level_set({Graph(), data.weight, load, std::reduce(load.begin(), load.end())},
                        data.fields, pace);
}

double level_set_excess(const Piece& piece, Team& team) {
  const Offset entries = piece.graph.start.back();
  const double own = plain_level_set(piece.data, entries, team).cost();
  const Vector<Index> load = loads(piece.data, entries, kBoundaryLoad);
  const WeightedGraph graph{piece.graph, piece.data.weight, load,
                            std::reduce(load.begin(), load.end())};
  return own / best_multilevel(graph, kPlans[0], 0, team).cost();
}

Separator bisect(Piece& piece, Lineage& lineage, DissectionEffort effort, Team& team) {
  const Index size = piece.graph.size();
  if (lineage.depth == 0) lineage.component_size = size;
  const Plan plan = plan_for(effort, static_cast<double>(size) / lineage.component_size);
  Separator separator = search(piece, kBoundaryLoad, plan, lineage, team);
  if (lineage.depth == 0 || size <= kLargestToPeel || !only_peels(separator)) return separator;
  return search(piece, kLightBoundaryLoad, plan, lineage, team);
}

}  // namespace supernodal
