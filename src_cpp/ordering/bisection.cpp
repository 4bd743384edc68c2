#include "ordering/bisection.hpp"

#include <numeric>

#include "ordering/multilevel.hpp"
#include "ordering/scramble.hpp"
#include "ordering/separator_band.hpp"
#include "ordering/separator_moves.hpp"

namespace supernodal {
namespace {

// Later separators cost in proportion to the square of the boundary that they border on, so it
// matters as much to halve the boundary as to halve the vertices: both get the same total load.
constexpr double kBoundaryLoad = 1;

// Costs within this factor are a tie. A plain level set earns one credit for a tie with the best
// other separator and two for a win. With enough in a row the graph is taken to be a grid or a
// band, and its parts try nothing else.
constexpr double kTie = 1.02;
constexpr int kFullCredit = 3;
// They look further again if moves improve the level set by this factor, as they never do much
// on a grid.
constexpr double kRagged = 1.1;
// The fields are dropped when their best level set, improved, loses by this factor.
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
Vector<Index> loads(const VertexData& data) {
  constexpr int kFractionBits = 24;
  const double weight = std::reduce(data.weight.begin(), data.weight.end());
  const Offset contact = std::reduce(data.contact.begin(), data.contact.end(), Offset{1});
  const double extra = std::min(kBoundaryLoad * weight, std::numeric_limits<Index>::max() - weight);
  const auto rate = static_cast<Offset>(extra * (1 << kFractionBits)) / contact;
  Vector<Index> load(data.weight.size());
  Offset owed = 0;
  for (Index v = 0; v < count_of(load); ++v) {
    owed += rate * data.contact[v];
    load[v] = data.weight[v] + static_cast<Index>(owed >> kFractionBits);
    owed &= (1 << kFractionBits) - 1;
  }
  return load;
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

}  // namespace

Separator bisect(Piece& piece, Lineage& lineage, DissectionEffort effort, Team& team) {
  const Vector<Index> load = loads(piece.data);
  const WeightedGraph graph{piece.graph, piece.data.weight, load,
                            std::reduce(load.begin(), load.end())};
  std::vector<Field>& fields = piece.data.fields;
  Separator level_set;
  double plain_cost = kUnusable;
  const auto try_level_sets = [&] {
    Pace pace(team);
    if (lineage.depth == 0) fields = corner_distances(piece.graph, pace);
    level_set = best_level_set(graph, fields, pace);
    plain_cost = level_set.cost();
    if (plain_cost != kUnusable) improve_by_moves(graph, level_set, pace);
  };
  if (lineage.level_set_credit >= kFullCredit) {
    try_level_sets();
    if (plain_cost < kRagged * level_set.cost()) return level_set;
  }

  if (lineage.depth == 0) lineage.component_size = graph.size();
  const Plan plan = plan_for(effort, static_cast<double>(graph.size()) / lineage.component_size);
  Separator multilevel;
  team.parallel_for(lineage.depth == 0 || !fields.empty() ? 2 : 1, [&](Index method) {
    if (method == 1) return try_level_sets();
    multilevel = best_multilevel(graph, plan, lineage.seed, team);
  });
  const bool level_set_wins = level_set.cost() < multilevel.cost();
  if (level_set_wins && level_set.cost() < plain_cost)
    improve_in_bands(graph, level_set, plan.bands, team);

  if (plain_cost > kTie * std::min(level_set.cost(), multilevel.cost())) {
    lineage.level_set_credit = 0;
  } else {
    lineage.level_set_credit += kTie * plain_cost < multilevel.cost() ? 2 : 1;
  }
  if (level_set.cost() > kFieldsLose * multilevel.cost()) fields.clear();
  return std::move(level_set_wins ? level_set : multilevel);
}

}  // namespace supernodal
