#include "ordering/nested_dissection.hpp"

#include <numeric>

#include "ordering/leaf_order.hpp"
#include "ordering/multilevel.hpp"
#include "ordering/pieces.hpp"
#include "ordering/scramble.hpp"
#include "ordering/separator_moves.hpp"

namespace supernodal {
namespace {

// Bounds the recursion. Only a long run of lopsided separators gets this deep.
constexpr int kDeepest = 64;
constexpr Index kTrials = 8;
constexpr int kTrusted = 2;
constexpr double kFieldsLost = 1.15;
constexpr double kFieldsWon = 1.02;

// What a piece inherits from those that it was cut from.
struct Lineage {
  std::uint64_t seed = 0;
  int depth = 0;
  int level_set_wins = 0;  // in a row
};

class Dissection {
 public:
  Dissection(const Reduced& reduced, Team& team, DissectionOptions options)
      : reduced_(reduced), team_(team), options_(options), leaf_orderers_(team) {}

  Permutation run() {
    Permutation order(reduced_.graph.size());
    std::iota(order.begin(), order.end(), 0);
    const Vector<Index>& weight = reduced_.weight;
    const WeightedGraph graph{reduced_.graph, weight, std::reduce(weight.begin(), weight.end())};
    std::vector<Piece> components =
        split_into_pieces(graph, {}, make_separator(graph, [](Index) { return kLeft; }),
                          options_.leaf_size, order, team_);
    order_pieces(components, {});
    return order;
  }

 private:
  void order_pieces(std::vector<Piece>& pieces, const Lineage& parent) {
    team_.parallel_for(count_of(pieces), [&](Index k) {
      order_piece(pieces[k], {scramble(parent.seed + k), parent.depth + 1, parent.level_set_wins});
    });
  }

  void order_piece(Piece& piece, Lineage lineage) {
    const std::span<Index> order = piece.order;
    std::vector<Piece> parts;
    if (!piece.is_leaf() && lineage.depth <= kDeepest) {
      const WeightedGraph graph{piece.graph, piece.weight, piece.total};
      const Separator separator = find_separator(graph, piece.fields, lineage);
      if (separator.cost() != kUnusable) {
        parts = split_into_pieces(graph, piece.fields, separator, options_.leaf_size, order, team_);
      }
    }
    piece = {};
    if (!parts.empty()) return order_pieces(parts, lineage);
    Pace pace(team_);
    leaf_orderers_.mine().order(reduced_, order, pace);
  }

  Separator find_separator(const WeightedGraph& graph, std::vector<Field>& fields,
                           Lineage& lineage) {
    const bool trusted = lineage.level_set_wins >= kTrusted;
    Separator level_set;
    Separator multilevel;
    double plain_cost = kUnusable;
    team_.parallel_for(trusted ? 1 : 2, [&](Index method) {
      if (method == 1) {
        multilevel = multilevel_separator(graph, kTrials, lineage.seed, team_);
        return;
      }
      Pace pace(team_);
      if (lineage.depth == 1) fields = corner_distances(graph.graph, pace);
      level_set = best_level_set(graph, fields, pace);
      plain_cost = level_set.cost();
      if (plain_cost != kUnusable) improve_by_moves(graph, level_set, pace);
    });
    if (trusted && plain_cost == kUnusable)
      multilevel = multilevel_separator(graph, kTrials, lineage.seed, team_);
    Separator& best = level_set.cost() <= multilevel.cost() ? level_set : multilevel;
    if (!trusted)
      lineage.level_set_wins =
          plain_cost <= kFieldsWon * best.cost() ? lineage.level_set_wins + 1 : 0;
    if (level_set.cost() > kFieldsLost * best.cost()) fields.clear();
    return std::move(best);
  }

  const Reduced& reduced_;
  Team& team_;
  const DissectionOptions options_;
  PerWorker<LeafOrderer> leaf_orderers_;
};

}  // namespace

Permutation nested_dissection(const Reduced& reduced, Team& team, DissectionOptions options) {
  return Dissection(reduced, team, options).run();
}

}  // namespace supernodal
