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
  Dissection(const Reduced& reduced, Team& team, const DissectionOptions& options)
      : reduced_(reduced), team_(team), options_(options), leaf_orderers_(team) {}

  Permutation run() {
    const Index n = reduced_.graph.size();
    Permutation order(n);
    std::iota(order.begin(), order.end(), 0);
    std::vector<Piece> components =
        split_into_pieces(reduced_.graph, {reduced_.weight, Vector<Index>(n, 0), {}},
                          {Vector<Side>(n, kLeft), {}, {}}, options_.leaf_size, order, team_);
    order_pieces(components, {}, {0, options_.sharing.processes});
    if (options_.sharing.processes > 1) options_.sharing.merge(order);
    return order;
  }

 private:
  // The processes are dealt to the pieces by size. All those of a piece split it, and find the
  // same; the others leave zeros in its range.
  static Vector<Range> deal(const std::vector<Piece>& pieces, Range processes) {
    Offset total = 0;
    for (const Piece& piece : pieces) total += std::ssize(piece.order);
    Vector<Range> dealt;
    Offset before = 0;
    const auto cut = [&] {
      return processes.begin + static_cast<Index>((before * processes.size() + total / 2) /
                                                  std::max<Offset>(total, 1));
    };
    for (const Piece& piece : pieces) {
      const Index first = std::min(cut(), processes.end - 1);
      before += std::ssize(piece.order);
      dealt.push_back({first, std::max(cut(), first + 1)});
    }
    return dealt;
  }

  void order_pieces(std::vector<Piece>& pieces, const Lineage& shared, Range processes) {
    const Vector<Range> dealt = deal(pieces, processes);
    for (Index k = 0; k < count_of(pieces); ++k) {
      if (!dealt[k].contains(options_.sharing.process))
        std::ranges::fill(std::exchange(pieces[k], {}).order, 0);
    }
    team_.parallel_for(count_of(pieces), [&](Index k) {
      Lineage lineage = shared;
      lineage.seed = scramble(shared.seed + k);
      if (!pieces[k].order.empty()) order_piece(pieces[k], lineage, dealt[k]);
    });
  }

  // A piece that cannot be split is ordered as a leaf, whatever its size.
  void order_piece(Piece& piece, Lineage lineage, Range processes) {
    const std::span<Index> order = piece.order;
    std::vector<Piece> parts = split(std::move(piece), lineage);
    if (parts.empty()) {
      Pace pace(team_);
      leaf_orderers_.mine().order(reduced_, order, pace);
    } else {
      ++lineage.depth;
      order_pieces(parts, lineage, processes);
    }
  }

  // Consumes the piece, so that the graphs alive are disjoint but for those being split.
  std::vector<Piece> split(Piece piece, Lineage& lineage) {
    if (piece.is_leaf() || lineage.depth == kDeepest) return {};
    const Separator separator = bisect(piece, lineage, options_.effort, team_);
    if (separator.cost() == kUnusable) return {};
    return split_into_pieces(piece.graph, std::move(piece.data), separator, options_.leaf_size,
                             piece.order, team_);
  }

  const Reduced& reduced_;
  Team& team_;
  const DissectionOptions& options_;
  PerWorker<LeafOrderer> leaf_orderers_;
};

}  // namespace

Permutation nested_dissection(const Reduced& reduced, Team& team,
                              const DissectionOptions& options) {
  return Dissection(reduced, team, options).run();
}

}  // namespace supernodal
