#include "analysis/structure.hpp"

#include <numeric>

#include "analysis/sparse_part.hpp"
#include "ordering/common/locality.hpp"
#include "runtime/errors.hpp"
#include "runtime/tuning.hpp"
#include "symbolic/band.hpp"
#include "symbolic/traversal.hpp"

namespace supernodal {
namespace {

// The columns supernode by supernode, each one's in their old order.
Permutation columns_in_order(const Partition& partition, Supernodes& supernodes) {
  const AssemblyTree& tree = partition.tree;
  supernodes.parent = tree.parent;
  supernodes.first.assign(Offset{tree.size()} + 1, 0);
  std::partial_sum(tree.width.begin(), tree.width.end(), supernodes.first.begin() + 1);
  Vector<Index> next = supernodes.first;
  Permutation order(partition.node_of.size());
  for (Index j = 0; j < count_of(order); ++j) order[next[partition.node_of[j]]++] = j;
  return order;
}

Lists<Index> later_neighbours(const Pattern& graph, const Permutation& order, Team& team) {
  const Index n = graph.n;
  const Permutation position = inverse(order);
  Lists<Index> later;
  later.start.assign(Offset{n} + 2, 0);
  for_ranges(team, n, graph.entries(), [&](Range range) {
    for (Index j = range.begin; j < range.end; ++j) {
      later.start[j + 2] =
          std::ranges::count_if(graph.line(order[j]), [&](Index v) { return position[v] > j; });
    }
  });
  std::partial_sum(later.start.begin(), later.start.end(), later.start.begin());
  // Each vertex joins the lists of its earlier neighbours, which so come out ascending. What it
  // writes for a later one lands where no list has been filled yet.
  later.items.resize(later.start.back() + 1);
  Offset* const next = later.start.data() + 1;
  for (Index i = 0; i < n; ++i) {
    if ((i + 1) % kLinesPerCheck == 0) team.checkpoint();
    prefetch_lists(graph, &order[i], n - i);
    for (const Index v : graph.line(order[i])) {
      const Index j = position[v];
      later.items[next[j]] = i;
      next[j] += j < i ? 1 : 0;
    }
  }
  later.start.pop_back();
  later.items.pop_back();
  return later;
}

Permutation compose(std::span<const Index> outer, std::span<const Index> inner) {
  Permutation result(inner.size());
  for (Index k = 0; k < count_of(inner); ++k) result[k] = outer[inner[k]];
  return result;
}

// What the C library's heaps hold free during the analysis: a share of the rest, up to a ceiling.
constexpr Offset kHeapSlackDivisor = 8;
constexpr Offset kMostHeapSlackBytes = 4'000'000;

Offset scratch_bytes(const Pattern& a, const Ordered& ordered, Kind kind) {
  const Offset entries = ordered.blocks.empty() ? ordered.graph.start.back() : 2 * a.entries();
  const bool is_in_place =
      (ordered.is_fixed || ordered.name == "natural") && kind == Kind::kCholesky;
  const Offset bytes =
      std::max(ordered.scratch_bytes, symbolic_bytes(ordered, is_in_place, a.n, entries));
  return bytes + std::min(bytes / kHeapSlackDivisor, kMostHeapSlackBytes);
}

void check_index_bytes(const AssemblyTree& tree, Offset memory_limit) {
  Offset indices = 0;
  for (Index s = 0; s < tree.size(); ++s) indices += tree.width[s] + tree.below[s];
  // Small lists are left to the plan, which knows the whole need.
  constexpr Offset kHarmlessBytes = Offset{1} << 30;
  const Offset bytes = indices * Offset{sizeof(Index)};
  if (bytes > std::max(memory_limit, kHarmlessBytes)) throw OverLimit(bytes);
}

// Fills in the supernodes and the flops. Returns the vertex of the graph for each column.
Permutation find_structure(Ordered& ordered, Offset memory_limit, Structure& result, Team& team) {
  Supernodes& supernodes = result.supernodes;
  Permutation order;
  bool is_small = false;
  {
    // The edges of singletons cause no fill.
    const Graph rest =
        ordered.singletons > 0 ? edges_from(ordered.graph, ordered.singletons, team) : Graph();
    const Graph& graph = ordered.singletons > 0 ? rest : ordered.graph;
    Partition partition;
    {
      const CountedTree columns =
          ordered.tree ? std::move(*ordered.tree) : CountedTree(graph, ordered.kept, team);
      result.flops = columns.flops() - elimination_flops(ordered.kept, 0);
      is_small = columns.entries() < tuning().small_factor;
      partition = find_supernodes(columns, ordered.paired, ordered.singletons, ordered.kept,
                                  ordered.frugal.has_value(), team);
      supernodes.groups = ceil_div(ordered.singletons, kSingletonsInGroup);
    }
    check_index_bytes(partition.tree, memory_limit);
    Traversal traversal = plan_traversal(partition.tree, !ordered.is_fixed);
    renumber(partition, traversal.position, partition.tree.size());
    result.opens_parent = std::move(traversal.opens_parent);
    order = columns_in_order(partition, supernodes);
    find_rows(supernodes, partition.tree, graph, order, team);
  }

  // Refining would part a weak variable from its partner, or put it first.
  Permutation refined;
  if (!ordered.is_fixed && !is_small && !ordered.frugal && ordered.paired.empty() &&
      tuning().partition_refinement)
    refined = refine_partition(supernodes, team);
  if (!refined.empty()) order = compose(order, inverse(refined));
  sort_rows(supernodes, refined, team);
  return order;
}

Arrowheads numbered(Permutation order, std::span<const Index> row_of) {
  auto columns = std::make_shared<const Numbering>(std::move(order));
  if (row_of.empty()) return {{columns, columns}, {}};
  return {{std::make_shared<const Numbering>(compose(row_of, columns->order)), columns}, {}};
}

Structure by_panels(Ordered ordered, Offset memory_limit, Team& team) {
  Structure result;
  Lists<Index> others;
  const bool is_plain = ordered.singletons == 0 && ordered.kept == 0 && ordered.paired.empty();
  if (std::optional<Band> band = is_plain ? analyze_band(ordered.graph, team) : std::nullopt) {
    others = std::move(band->others);
    result.supernodes = std::move(band->supernodes);
    result.flops = band->flops;
    result.opens_parent.assign(result.supernodes.size(), 0);
  } else {
    const Permutation order = find_structure(ordered, memory_limit, result, team);
    result.supernodes.starts_pair.resize(ordered.paired.size());
    for (Index j = 0; j < count_of(ordered.paired); ++j)
      result.supernodes.starts_pair[j] = ordered.paired[order[j]];
    if (ordered.frugal) release(ordered.graph);
    ordered.columns = compose(ordered.columns, order);
    others = ordered.frugal ? later_neighbours(*ordered.frugal, ordered.columns, team)
                            : later_neighbours(pattern_of(ordered.graph), order, team);
  }
  Arrowheads pattern = numbered(std::move(ordered.columns), ordered.row_of);
  pattern.others = std::move(others);
  pattern.singletons = ordered.singletons;
  result.pattern = std::make_shared<const Arrowheads>(std::move(pattern));
  result.kept = ordered.kept;
  return result;
}

// The order that panels give the block becomes part of the whole's, so that only pivoting moves a
// variable from there.
Structure whole_block(Ordered& whole, Range columns, Offset memory_limit, Team& team) {
  Ordered block;
  block.is_fixed = whole.is_fixed;
  block.columns = identity(columns.size());
  for (Index v = columns.begin; v < columns.end; ++v) {
    for (const Index u : whole.graph[v]) block.graph.items.push_back(u - columns.begin);
    block.graph.close();
  }
  Structure result = by_panels(std::move(block), memory_limit, team);
  const std::span<Index> own = std::span(whole.columns).subspan(columns.begin, columns.size());
  std::ranges::copy(compose(own, result.pattern->numbering[kColumns]->order), own.begin());
  Arrowheads pattern = numbered(identity(columns.size()), {});
  pattern.others = result.pattern->others;
  result.pattern = std::make_shared<const Arrowheads>(std::move(pattern));
  return result;
}

// Pivoting before a block's dense end may put an entry anywhere in it.
Structure dense_end(Index n) {
  Structure result;
  result.supernodes = {{kNone}, {0, n}, std::make_shared<Lists<Index>>()};
  *result.supernodes.indices = {{0, n}, identity(n)};
  result.opens_parent = {0};
  result.flops = elimination_flops(n, 0);
  Arrowheads pattern = numbered(identity(n), {});
  Lists<Index>& others = pattern.others;
  others.items.reserve(Offset{n} * (n - 1) / 2);
  const std::span<const Index> all = result.supernodes.front(0);
  for (Index j = 0; j < n; ++j) {
    others.items.insert(others.items.end(), all.begin() + j + 1, all.end());
    others.close();
  }
  result.pattern = std::make_shared<const Arrowheads>(std::move(pattern));
  return result;
}

Structure by_columns(const Pattern& a, Ordered ordered, const AnalysisRequest& request,
                     Team& team) {
  const SparsePart& part = *ordered.part;
  ordered.tree.reset();
  Structure result;
  ByColumns columns{std::move(ordered.blocks), {}, part.flops, part.entries};
  columns.is_triangular = !columns.blocks.empty() && ordered.graph.items.empty();
  if (columns.blocks.empty()) columns.blocks = {0, a.n};
  result.flops = part.flops;
  for (const SparsePart::Core core : part.cores) {
    auto structure = std::make_shared<const Structure>(
        core.is_whole_block ? whole_block(ordered, core.columns, request.memory_limit, team)
                            : dense_end(core.columns.size()));
    result.flops += structure->flops;
    columns.cores.push_back({core.columns, std::move(structure)});
  }
  Arrowheads pattern = numbered(std::move(ordered.columns), ordered.row_of);
  if (ordered.is_symmetric || request.kind != Kind::kLu) {
    pattern.others = later_neighbours(pattern_of(ordered.graph), identity(a.n), team);
  } else {
    take_exact_pattern(a, pattern, team);
  }
  result.pattern = std::make_shared<const Arrowheads>(std::move(pattern));
  result.by_columns = std::make_shared<const ByColumns>(std::move(columns));
  return result;
}

}  // namespace

Structure analyze(const Pattern& a, Ordered ordered, const AnalysisRequest& request, Team& team) {
  const Offset scratch = scratch_bytes(a, ordered, request.kind);
  request.require(scratch);
  if (request.most_flops > 0) {
    const CountedTree tree(edges_from(ordered.graph, ordered.singletons, team), ordered.kept, team);
    if (tree.flops() - elimination_flops(ordered.kept, 0) > request.most_flops)
      throw Breakdown(Breakdown::Cause::kDeclined);
  }
  const bool is_frugal = ordered.frugal.has_value();
  const bool is_cramped = is_frugal || ordered.is_cramped;
  std::string name = std::move(ordered.name);
  const bool may_be_sparse =
      request.columns == AnalysisRequest::Columns::kIfSparse && a.n > 0 && !is_frugal;
  if (!ordered.part && (!ordered.blocks.empty() || may_be_sparse)) {
    if (!ordered.tree) ordered.tree.emplace(ordered.graph, 0, team);
    ordered.part = find_sparse_part(a, ordered, ordered.tree->count, request);
  }
  bool has_dense_lines = false;
  const Offset dense = dense_length(a.n, ordered.graph.start.back());
  for (Index v = 0; v < a.n; ++v) has_dense_lines |= std::ssize(ordered.graph[v]) >= dense;
  Structure result = ordered.part ? by_columns(a, std::move(ordered), request, team)
                                  : by_panels(std::move(ordered), request.memory_limit, team);
  result.kind = request.kind;
  result.ordering = std::move(name);
  result.scratch_bytes = scratch;
  result.has_dense_lines = has_dense_lines;
  result.is_frugal = is_frugal;
  result.is_cramped = is_cramped;
  return result;
}

Structure in_pivot_order(const Structure& structure, std::array<std::span<const Index>, 2> position,
                         Vector<char> starts_pair, Offset memory_limit, Team& team) {
  const Arrowheads& pattern = *structure.pattern;
  const Index n = pattern.n();
  const auto place = [&](int side, Index i) {
    return position[side].empty() ? i : position[side][i];
  };
  const bool is_alike = std::ranges::equal(position[kRows], position[kColumns]);
  // Unless they moved alike, a mirror image in B is not one in the new order.
  const Lists<Index> entries = group_into_lists<Index>(n, [&](auto put) {
    for (Index j = 0; j < n; ++j) {
      put(place(kColumns, j), place(kRows, j));
      for (const Index i : pattern.others[j]) {
        put(place(kColumns, j), place(kRows, i));
        put(place(kColumns, i), place(kRows, j));
      }
    }
  });
  const Pattern moved = pattern_of(entries);
  Ordered ordered;
  ordered.graph = is_alike ? symmetric_graph(moved) : symmetrized_graph(moved, {}, team);
  ordered.is_fixed = true;
  std::array<Permutation, 2> order{Permutation(n), Permutation(n)};
  for (const int side : {kRows, kColumns}) {
    for (Index i = 0; i < n; ++i) order[side][place(side, i)] = pattern.numbering[side]->order[i];
  }
  if (order[kRows] != order[kColumns])
    ordered.row_of = compose(order[kRows], inverse(order[kColumns]));
  ordered.columns = order[kColumns];
  ordered.paired = std::move(starts_pair);
  Structure result = by_panels(std::move(ordered), memory_limit, team);
  result.kind = structure.kind;
  return result;
}

Offset Structure::bytes() const {
  Offset sum = pattern->bytes() + supernodes.indices->bytes() +
               bytes_of(supernodes.parent, supernodes.first, opens_parent);
  if (!by_columns) return sum;
  for (const ByColumns::Core& core : by_columns->cores) sum += core.structure->bytes();
  return sum + bytes_of(by_columns->blocks);
}

Arrowheads widened(const Arrowheads& pattern, const Pattern& a, Team& team) {
  return {pattern.numbering, later_neighbours(pattern_of(symmetrized_graph(a, {}, team)),
                                              pattern.numbering[kRows]->order, team)};
}

Lists<Index> columns_of_l(const Structure& structure, Team& team) {
  const Vector<Index>& blocks = structure.by_columns->blocks;
  std::vector<Vector<Index>> inherited(structure.n());
  Lists<Index> columns;
  for (Index j = 0; j < structure.n(); ++j) {
    team.checkpoint();
    Vector<Index> rows = std::move(inherited[j]);
    rows.push_back(j);
    std::ranges::copy(structure.pattern->others[j], std::back_inserter(rows));
    std::ranges::sort(rows);
    rows.erase(std::unique(rows.begin(), rows.end()), rows.end());
    const auto end = std::ranges::lower_bound(rows, *std::ranges::upper_bound(blocks, j));
    if (end - rows.begin() > 2)
      inherited[rows[1]].insert(inherited[rows[1]].end(), rows.begin() + 2, end);
    std::ranges::copy(rows, std::back_inserter(columns.items));
    columns.close();
  }
  return columns;
}

Offset count_entries(const Arrowheads& pattern, Team& team) {
  const Graph graph = group_into_lists<Index>(pattern.n(), [&](auto put) {
    for (Index j = pattern.singletons; j < pattern.n(); ++j) {
      for (const Index i : pattern.others[j]) {
        put(i, j);
        put(j, i);
      }
    }
  });
  return CountedTree(graph, 0, team).entries() + pattern.others.start[pattern.singletons];
}

}  // namespace supernodal
