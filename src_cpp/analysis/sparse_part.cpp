#include "analysis/sparse_part.hpp"

#include <numeric>

#include "runtime/tuning.hpp"

namespace supernodal {
namespace {

// Setting up panels and tasks takes as long as so many entries do by columns.
constexpr double kSetUpEntries = 2000;
// The counts are those of B + B^T. A pattern that has no pairs of mirror images takes about this
// many times fewer flops by columns.
constexpr double kUnsymmetricSaving = 3;
// While the factor stays in the cache, columns win up to this many times the usual flops.
constexpr double kSmallSaving = 2;
// A block's end is dense from where a column has this share of the rows below it.
constexpr double kDenseShare = 0.7;

// The share of the graph's edges that stand for only one entry of B.
double lack_of_symmetry(const Pattern& a, const Ordered& ordered) {
  if (ordered.is_symmetric || ordered.graph.items.empty()) return 0;
  const auto entries = static_cast<double>(a.entries() - a.n);
  return std::clamp(2 - 2 * entries / static_cast<double>(ordered.graph.items.size()), 0.0, 1.0);
}

// LU's multiplications within the envelopes of the two triangles, which are few for a Hessenberg
// matrix or a lopsided band.
double envelope_work(const Pattern& a) {
  std::array<Permutation, 2> first{identity(a.n), identity(a.n)};
  for (Index j = 0; j < a.n; ++j) {
    for (const Index i : a.line(j)) {
      first[0][i] = std::min(first[0][i], j);
      first[1][j] = std::min(first[1][j], i);
    }
  }
  std::array<Vector<Index>, 2> opening{Vector<Index>(a.n, 0), Vector<Index>(a.n, 0)};
  for (const int side : {0, 1}) {
    for (const Index j : first[side]) ++opening[side][j];
  }
  double work = 0;
  for (Index j = 0, lower = 0, upper = 0; j < a.n; ++j) {
    lower += opening[0][j] - 1;
    upper += opening[1][j] - 1;
    work += static_cast<double>(lower) * upper;
  }
  return work;
}

// Adds a block to the sparse part, as far as it belongs there.
void divide(Range block, std::span<const Index> counts, double flops_per_entry, bool may_split,
            SparsePart& part) {
  Index split = block.end;
  if (may_split && block.size() >= tuning().least_core) {
    while (split > block.begin && counts[split - 1] >= kDenseShare * (block.end - split + 1))
      --split;
    if (block.end - split < tuning().least_core) split = block.end;
  }
  double flops = 0;
  Offset entries = 0;
  for (Index j = block.begin; j < split; ++j) {
    flops += static_cast<double>(counts[j]) * counts[j];
    entries += counts[j];
  }
  const double allowance =
      std::min<double>(kSetUpEntries, static_cast<double>(tuning().small_factor));
  if (flops > flops_per_entry * (static_cast<double>(entries) + allowance)) split = block.begin;
  if (split < block.end) part.cores.push_back({{split, block.end}, split == block.begin});
  if (split == block.begin) return;
  part.flops += flops;
  part.entries += entries;
}

}  // namespace

std::optional<SparsePart> find_sparse_part(const Pattern& a, const Ordered& ordered,
                                           std::span<const Index> counts,
                                           const AnalysisRequest& request) {
  const Kind kind = request.kind;
  const bool is_small =
      std::accumulate(counts.begin(), counts.end(), Offset{0}) < tuning().small_factor;
  const double flops_per_entry =
      tuning().column_flops * std::max(is_small ? kSmallSaving : 1,
                                       1 + (kUnsymmetricSaving - 1) * lack_of_symmetry(a, ordered));
  const bool may_split = kind == Kind::kLu && (!ordered.is_fixed || !ordered.blocks.empty());
  SparsePart part;
  for (Index b = 0; b + 1 < count_of(ordered.blocks); ++b) {
    const Range block{ordered.blocks[b], ordered.blocks[b + 1]};
    const bool is_for_panels = may_split && block.size() >= tuning().least_core &&
                               request.columns == AnalysisRequest::Columns::kInBlocks;
    divide(block, counts, is_for_panels ? 0 : flops_per_entry, may_split && !is_for_panels, part);
  }
  if (!ordered.blocks.empty()) return part;
  divide({0, a.n}, counts, flops_per_entry, may_split, part);
  if (part.entries > 0) return part;
  if (kind != Kind::kLu || ordered.is_symmetric || !ordered.row_of.empty() ||
      !std::ranges::is_sorted(ordered.columns)) {
    return std::nullopt;
  }
  const double work = envelope_work(a);
  if (work > tuning().column_flops * static_cast<double>(a.entries()) / 2) return std::nullopt;
  return SparsePart{{}, work, a.entries()};
}

}  // namespace supernodal
