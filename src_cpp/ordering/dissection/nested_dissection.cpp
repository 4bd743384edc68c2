#include "ordering/dissection/nested_dissection.hpp"

#include "ordering/common/scramble.hpp"
#include "ordering/dissection/bisection.hpp"
#include "ordering/dissection/leaf_order.hpp"
#include "ordering/dissection/slices.hpp"

namespace supernodal {
namespace {

// Bounds the recursion. Only a long run of lopsided separators gets this deep.
constexpr int kDeepest = 64;
// Flops go as the cube of the separators. Level sets are good if they are within this of others,
// which in networks and graded meshes they are not. Slices may have so much that lacks good ones.
constexpr double kMostExcess = 1.7;
constexpr double kMostPoorShare = 0.3;

// Each piece owns a range of the order and permutes only that, so tasks share nothing.
class Dissection {
 public:
  Dissection(const Pattern& whole, std::span<const Index> weight, Team& team,
             const DissectionOptions& options)
      : whole_(whole), weight_(weight), team_(team), options_(options), leaf_orderers_(team) {}

  void order_pieces(std::vector<Piece>& pieces, const Lineage& shared, Range processes) {
    Index total = 0;
    for (const Piece& piece : pieces) total += count_of(piece.order);
    Vector<Range> dealt;
    Range places;
    for (Piece& piece : pieces) {
      places = {places.end, places.end + count_of(piece.order)};
      dealt.push_back(deal(places, total, processes));
      if (!dealt.back().contains(options_.sharing.process))
        std::ranges::fill(std::exchange(piece, {}).order, 0);
    }
    team_.parallel_for(count_of(pieces), [&](Index k) {
      Lineage lineage = shared;
      lineage.seed = scramble(shared.seed + k);
      if (!pieces[k].order.empty()) order_piece(pieces[k], lineage, dealt[k]);
    });
  }

 private:
  // The processes are dealt to the pieces by size. All those of a piece split it, and find the
  // same; the others leave zeros in its range.
  static Range deal(Range places, Offset total, Range processes) {
    const auto cut = [&](Offset place) {
      return processes.begin + static_cast<Index>((place * processes.size() + total / 2) /
                                                  std::max<Offset>(total, 1));
    };
    const Index first = std::min(cut(places.begin), processes.end - 1);
    return {first, std::max(cut(places.end), first + 1)};
  }

  // A piece that cannot be split is ordered as a leaf, whatever its size.
  void order_piece(Piece& piece, Lineage lineage, Range processes) {
    const std::span<Index> order = piece.order;
    std::vector<Piece> parts = split(std::move(piece), lineage, processes);
    if (parts.empty()) {
      Pace pace(team_);
      leaf_orderers_.mine().order(whole_, weight_, order, pace);
    } else {
      ++lineage.depth;
      order_pieces(parts, lineage, processes);
    }
  }

  // Consumes the piece, so that the graphs alive are disjoint but for those being split.
  std::vector<Piece> split(Piece piece, Lineage& lineage, Range processes) {
    if (piece.is_leaf() || lineage.depth == kDeepest) return {};
    const Separator separator = bisect(piece, lineage, options_.effort, team_);
    if (separator.cost() == kUnusable) return {};
    const auto is_ours = [&,
                          total = piece.graph.size() - count_of(separator.vertices)](Range places) {
      return deal(places, total, processes).contains(options_.sharing.process);
    };
    return split_into_pieces(piece.graph, std::move(piece.data), separator, options_.leaf_size,
                             piece.order, team_, is_ours);
  }

  const Pattern whole_;
  const std::span<const Index> weight_;
  Team& team_;
  const DissectionOptions& options_;
  PerWorker<LeafOrderer> leaf_orderers_;
};

}  // namespace

Permutation nested_dissection(const Reduced& reduced, const std::function<Pattern()>& whole,
                              Team& team, const DissectionOptions& options) {
  const Index n = reduced.graph.size();
  Permutation order = identity(n);
  std::vector<Piece> components = find_components(
      reduced.graph, {reduced.weight, Vector<Index>(n, 0), {}}, options.leaf_size, order, team);
  const auto weight = std::span(reduced.weight).first(reduced.copy ? n : 0);
  Dissection(whole(), weight, team, options)
      .order_pieces(components, {}, {0, options.sharing.processes});
  if (options.sharing.processes > 1) options.sharing.merge(order);
  return order;
}

std::optional<SlicedOrder> sliced_dissection(const Pattern& a, Team& team,
                                             const DissectionOptions& options) {
  SlicedOrder result{Permutation(a.n)};
  Slicer slicer(a, result.order, team);
  for (const Slice& slice : slicer.slices()) {
    result.most_vertices = std::max(result.most_vertices, slice.places.size());
    result.most_entries = std::max(result.most_entries, slice.entries);
  }
  if (result.most_vertices > a.n / 2) return std::nullopt;
  Dissection dissection(a, {}, team, options);
  Index poor = 0;
  for (const Slice& slice : slicer.slices()) {
    std::vector<Piece> components = slicer.take(slice, options.leaf_size);
    const auto size_of = [](const Piece& piece) { return piece.graph.size(); };
    const auto largest = std::ranges::max_element(components, {}, size_of);
    poor += slice.places.size();
    if (!largest->is_leaf() && level_set_excess(*largest, team) <= kMostExcess)
      poor -= size_of(*largest);
    if (poor > kMostPoorShare * a.n) return std::nullopt;
    dissection.order_pieces(components, {scramble(slice.places.begin), slice.depth, a.n}, {0, 1});
    trim_heaps();
  }
  return result;
}

}  // namespace supernodal
