#include "analysis/choose.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "ordering/common/compression.hpp"
#include "ordering/envelope/cuthill_mckee.hpp"
#include "ordering/minimum_degree/minimum_degree.hpp"
#include "runtime/tuning.hpp"

namespace supernodal {
namespace {

using Method = AnalysisRequest::Method;

// A band this full leaves no ordering anything to gain.
constexpr double kFullBand = 1.1;
// Ordering takes longer than factoring a band this much fuller, up to this share of a small factor.
constexpr double kTinyBand = 6;
constexpr double kTinyShare = 1.0 / 16;
// But the factors of toy matrices are looked at, and ordering one takes microseconds.
constexpr Index kToyOrder = 64;
// Dissection takes as long as this many flops for each entry of the graph and each vertex, and
// saves about half of minimum degree's flops. So after minimum degree it pays from twice that.
constexpr double kDissectionFlopsPerEntry = 2500;
constexpr double kDissectionFlopsPerVertex = 15000;
// In place of minimum degree it costs only this share more, and saves memory and solves as well.
constexpr double kExtraShare = 0.1;
// A mesh whose widest level of a breadth-first search has w vertices needs at least this many
// times w^3 flops under minimum degree. Its widest level is within a small ratio of the mean.
constexpr double kMeshFlops = 10;
constexpr double kMeshLevelRatio = 4;
// Long edges on its hull give a mesh of tetrahedra few levels. It is known by its degree, which
// circuits do not reach, and by so many times the levels of a random graph of that degree.
constexpr double kSolidDegree = 10;
constexpr double kSolidLevels = 4;
// A mesh with this many times sqrt(n) levels is a surface. Its levels may wind through many limbs,
// so its order tells more than their width: kSurfaceFlops n^1.5, and more if its degree is higher.
constexpr double kSurfaceLevels = 0.5;
constexpr double kSurfaceFlops = 12;
constexpr double kSurfaceDegree = 6;
// Smaller graphs are soon ordered both ways, which is safer than a forecast.
constexpr double kLeastForecastVariables = 20000;
// Minimum degree is dropped once it is this many times past the point where dissection pays.
constexpr double kHopelessRatio = 100;
// Measured, as in ordering_bytes().
constexpr Offset kTreeBytesPerVertex = 80;
constexpr Offset kReductionBytesPerVertex = 24;
constexpr Offset kSlicingBytesPerVertex = 70;
constexpr Offset kSlicedBytesPerVertex = 26;  // beside the slice at hand
// With more entries in a row, the analysis is small beside the matrix, and gains by merging rows.
constexpr Offset kFrugalDegree = 10;
// Beside its ordering, the usual analysis counts the starts of the lines, and the heaps' slack.
constexpr Offset kStartBytes = 8;
constexpr Offset kSlackBytes = 4'000'000;
// And its plan holds about this for each vertex, with the vectors of a test for singularity.
constexpr Offset kPlannedBytes = 256;
constexpr Offset kComplexPlannedBytes = 352;

// A cheap forecast of minimum degree's flops, or 0 if the graph does not look like a mesh: levels
// that are few and wide mean a tree or a small world, whose width says nothing.
double mesh_flops(const Reduced& reduced) {
  const Graph& graph = reduced.graph;
  const Index n = graph.size();
  if (n == 0) return 0;
  const Levels search = levels_from(graph, 0, reduced.weight);
  const double widest = std::ranges::max(search.widths);
  const double total = std::accumulate(search.widths.begin(), search.widths.end(), 0.0);
  const double levels = count_of(search.widths);
  const double reached = search.reached;
  const double degree = static_cast<double>(graph.start.back()) / n;
  const bool is_solid =
      degree >= kSolidDegree && levels >= kSolidLevels * std::log(reached) / std::log(degree);
  const bool is_mesh =
      (is_solid || levels >= std::cbrt(reached)) && widest * levels <= kMeshLevelRatio * total;
  if (!is_mesh) return 0;
  const double by_width = kMeshFlops * widest * widest * widest;
  // A vertex with more neighbours reaches further, so the same surface has fewer levels.
  const double density = std::max(1.0, degree / kSurfaceDegree);
  if (levels < kSurfaceLevels * std::sqrt(reached / density)) return by_width;
  const double thickness = density * total / reached;
  return std::min(by_width, kSurfaceFlops * std::pow(total * thickness, 1.5));
}

double variables(const Reduced& reduced) {
  return std::accumulate(reduced.weight.begin(), reduced.weight.end(), 0.0);
}

// A leaf holds about as many variables, however many each vertex stands for.
DissectionOptions dissection_options(double vertices_per_variable, const AnalysisRequest& request) {
  DissectionOptions options{.sharing = request.sharing};
  options.leaf_size =
      tuning().leaf_size > 0
          ? tuning().leaf_size
          : std::max(2, static_cast<Index>(options.leaf_size * vertices_per_variable));
  return options;
}

Ordering dissect(const Reduced& reduced, const AnalysisRequest& request, Team& team,
                 const Disposal& disposal = {}) {
  const DissectionOptions options =
      dissection_options(reduced.graph.size() / std::max(1.0, variables(reduced)), request);
  const auto whole = [&] {
    if (reduced.copy || disposal.stand_in == nullptr) return pattern_of(reduced.graph);
    disposal.free_graph();
    return *disposal.stand_in;
  };
  return {expand(reduced, nested_dissection(reduced, whole, team, options)), "nested-dissection"};
}

Ordering expanded(const Reduced& reduced, DegreeOrder found) {
  Ordering result{expand(reduced, found.order), "amd"};
  if (!found.count.empty()) result.tree.emplace(std::move(found.parent), std::move(found.count));
  return result;
}

// Nothing, if that is the dissection and there is no need to compare.
std::optional<Ordering> cheapest(const Graph& graph, const Reduced& reduced,
                                 const AnalysisRequest& request, Team& team) {
  const Graph& small = reduced.graph;
  const double break_even = 2 *
                            (kDissectionFlopsPerEntry * static_cast<double>(small.start.back()) +
                             kDissectionFlopsPerVertex * small.size()) /
                            request.flop_cost;
  if (variables(reduced) >= kLeastForecastVariables &&
      mesh_flops(reduced) > kExtraShare * break_even)
    return std::nullopt;
  std::optional<DegreeOrder> by_degree = minimum_degree(reduced, team, kHopelessRatio * break_even);
  if (!by_degree) return std::nullopt;
  const bool is_cheap = by_degree->flops <= break_even;
  Ordering best = expanded(reduced, std::move(*by_degree));
  if (is_cheap) return best;
  Ordering other = dissect(reduced, request, team);
  const auto flops = [&](Ordering& ordering) {
    if (!ordering.tree) ordering.tree.emplace(permuted(graph, ordering.order, team), 0, team);
    return ordering.tree->flops();
  };
  if (flops(other) < flops(best)) best = std::move(other);
  best.scratch_bytes = 2 * graph.bytes() + kTreeBytesPerVertex * graph.size() + 2 * small.bytes();
  return best;
}

}  // namespace

// The envelope bounds the entries of L in the natural order.
bool needs_no_ordering(const Pattern& graph, Offset entries) {
  const double edges = static_cast<double>(entries) / 2;
  const double tiny =
      graph.n < kToyOrder ? 0 : kTinyShare * static_cast<double>(tuning().small_factor);
  const double limit = std::max(kFullBand * edges, std::min(kTinyBand * edges, tiny));
  Offset envelope = 0;
  for (Index v = 0; v < graph.n && static_cast<double>(envelope) <= limit; ++v) {
    Index first = v;
    for (const Index u : graph.line(v)) first = std::min(first, u);
    envelope += v - first;
  }
  return static_cast<double>(envelope) <= limit;
}

std::optional<Ordering> order_if_cheap(const Graph& graph, double flops, Team& team) {
  const Reduced reduced = reduce(graph, team);
  if (variables(reduced) >= kLeastForecastVariables && mesh_flops(reduced) > flops)
    return std::nullopt;
  const std::optional<DegreeOrder> found = minimum_degree(reduced, team, flops);
  if (!found || found->flops > flops) return std::nullopt;
  return Ordering{expand(reduced, found->order), "amd"};
}

std::optional<Ordering> order_frugally(const Pattern& a, const AnalysisRequest& request,
                                       Team& team) {
  const Offset n = a.n;
  const Offset entries = std::max<Offset>(a.entries() - n, 0);
  const bool is_auto = request.method == Method::kAuto;
  const Offset usual = std::max(ordering_bytes(n, entries) + kStartBytes * (n + 1) + kSlackBytes,
                                n * (request.flop_cost > 1 ? kComplexPlannedBytes : kPlannedBytes));
  if (n < tuning().least_frugal_order || a.is_half || entries > kFrugalDegree * n ||
      !(is_auto || request.method == Method::kNestedDissection) || usual <= request.memory_limit ||
      (is_auto && needs_no_ordering(a, entries))) {
    return std::nullopt;
  }
  request.require(kSlicingBytesPerVertex * n);
  std::optional<SlicedOrder> found = sliced_dissection(a, team, dissection_options(1, request));
  if (!found) return std::nullopt;
  const Offset bytes =
      kSlicedBytesPerVertex * n + ordering_bytes(found->most_vertices, found->most_entries);
  return Ordering{std::move(found->order), "nested-dissection",
                  std::max(kSlicingBytesPerVertex * n, bytes)};
}

Ordering choose_ordering(const Graph& graph, const AnalysisRequest& request, Team& team,
                         const Disposal& disposal) {
  const Offset n = graph.size();
  const Offset entries = graph.start.back();
  if (request.method == Method::kMetis) {
    const Offset bytes = 300 * n + 70 * entries;
    request.require(bytes);
    return {request.metis(graph), "metis", bytes};
  }
  if (request.method == Method::kEnvelope) {
    const Offset dense = dense_length(graph.size(), entries);
    return {reverse_cuthill_mckee(pattern_of(graph), dense, team), "envelope"};
  }
  if (request.method == Method::kAuto && needs_no_ordering(pattern_of(graph), entries))
    return {identity(graph.size()), "natural"};
  const Reduced reduced = reduce(graph, team);
  const Offset merged = graph.bytes() + kReductionBytesPerVertex * n +
                        ordering_bytes(reduced.graph.size(), reduced.graph.start.back());
  request.require(std::min(ordering_bytes(n, entries), merged));
  std::optional<Ordering> found;
  if (request.method == Method::kAuto) found = cheapest(graph, reduced, request, team);
  if (!found && reduced.copy) disposal.free_graph();
  if (request.method == Method::kMinimumDegree)
    found = expanded(reduced, *minimum_degree(reduced, team));
  Ordering result = found ? std::move(*found) : dissect(reduced, request, team, disposal);
  result.scratch_bytes =
      std::min(ordering_bytes(n, entries), std::max(result.scratch_bytes, merged));
  return result;
}

}  // namespace supernodal
