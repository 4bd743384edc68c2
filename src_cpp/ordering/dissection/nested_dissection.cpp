#include "ordering/dissection/nested_dissection.hpp"

#include <numeric>

#include "ordering/common/scramble.hpp"
#include "ordering/dissection/bisection.hpp"
#include "ordering/dissection/leaf_order.hpp"

namespace supernodal {
namespace {

// Bounds the recursion. Only a long run of lopsided separators gets this deep.
constexpr int kDeepest = 64;

// Each piece owns a range of the order and permutes only that, so tasks share nothing.
class Dissection {
 public:
  Dissection(const Reduced& reduced, Team& team, DissectionOptions options)
      : reduced_(reduced), team_(team), options_(options), leaf_orderers_(team) {}

  Permutation run() {
    const Index n = reduced_.graph.size();
    Permutation order(n);
    std::iota(order.begin(), order.end(), 0);
    std::vector<Piece> components =
        split_into_pieces(reduced_.graph, {reduced_.weight, Vector<Index>(n, 0), {}},
                          {Vector<Side>(n, kLeft), {}, {}}, options_.leaf_size, order, team_);
    order_pieces(components, {});
    return order;
  }

 private:
  void order_pieces(std::vector<Piece>& pieces, const Lineage& shared) {
    team_.parallel_for(count_of(pieces), [&](Index k) {
      Lineage lineage = shared;
      lineage.seed = scramble(shared.seed + k);
      order_piece(pieces[k], lineage);
    });
  }

  // A piece that cannot be split is ordered as a leaf, whatever its size.
  void order_piece(Piece& piece, Lineage lineage) {
    const std::span<Index> order = piece.order;
    std::vector<Piece> parts = split(std::move(piece), lineage);
    if (parts.empty()) {
      Pace pace(team_);
      leaf_orderers_.mine().order(reduced_, order, pace);
    } else {
      ++lineage.depth;
      order_pieces(parts, lineage);
    }
  }

  // Consumes the piece, so that the graphs alive are disjoint but for those being split.
  std::vector<Piece> split(Piece piece, Lineage& lineage) {
    if (piece.is_leaf() || lineage.depth == kDeepest) return {};
    const Separator separator = bisect(piece, lineage, options_.effort, team_);
    if (separator.cost() == kUnusable) return {};
    return split_into_pieces(piece.graph, piece.data, separator, options_.leaf_size, piece.order,
                             team_);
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
