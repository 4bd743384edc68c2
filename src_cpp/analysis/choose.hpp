// The choice of a fill-reducing ordering.
#pragma once

#include <optional>
#include <string>

#include "ordering/dissection/nested_dissection.hpp"
#include "runtime/errors.hpp"
#include "sparse/graph.hpp"
#include "sparse/input.hpp"
#include "symbolic/elimination_tree.hpp"

namespace supernodal {

using Metis = std::function<Permutation(const Graph&)>;

struct AnalysisRequest {
  enum class Method : std::uint8_t {
    kAuto,
    kMinimumDegree,
    kNestedDissection,
    kMetis,
    kGiven,
    kEnvelope
  };
  // When the factor may be made by columns. In blocks, all but the small ones are left to panels.
  enum class Columns : std::uint8_t { kNever, kIfTriangular, kInBlocks, kIfSparse };

  Kind kind = Kind::kCholesky;
  Method method = Method::kAuto;
  Permutation given;
  Vector<Index> keep;            // these come last, and take no part in the matching
  bool keeps_diagonal = false;   // as it is, which is how Cholesky is analysed
  bool takes_singletons = true;  // which are never delayed, as a null pivot must be
  Columns columns = Columns::kNever;
  // The time of a flop of the analysis, against that in a real Cholesky factorization.
  double flop_cost = 1;
  Offset memory_limit = 0;
  // The analysis passes a lower limit, to tell the least that would do; but not what the system
  // has.
  Offset free_bytes = std::numeric_limits<Offset>::max();
  double most_flops = 0;  // unless 0, an order that takes more is declined
  Metis metis;
  Sharing sharing;

  // Before a step that holds so much.
  void require(Offset bytes) const {
    if (bytes > std::max(memory_limit, free_bytes)) throw OverLimit(bytes);
  }
};

struct Ordering {
  Permutation order;
  std::string name;
  Offset scratch_bytes = 0;           // a bound on what it held at once, the graph included
  std::optional<CountedTree> tree{};  // of the graph in that order, if it was found on the way
};

// That bound for a graph with so many entries, unless METIS orders it. All such figures are
// measured peaks with a margin.
inline Offset ordering_bytes(Offset vertices, Offset entries) {
  return 138 * vertices + 21 * entries;
}

// The entries from which a row or column of a pattern counts as dense.
inline Offset dense_length(Index n, Offset entries) {
  return std::max<Offset>(256, 16 * entries / std::max(n, 1));
}

// Whether a graph with so many entries is best left in the natural order.
bool needs_no_ordering(const Pattern& graph, Offset entries);

// How the ordering may get rid of a graph that its caller does not need.
struct Disposal {
  std::function<void()> free_graph = [] {};
  const Pattern* stand_in = nullptr;  // with the same edges, whole
};

// For every method but kGiven.
Ordering choose_ordering(const Graph& graph, const AnalysisRequest& request, Team& team,
                         const Disposal& disposal = {});

// For a symmetric pattern, if the limit has no room for choose_ordering() and this needs less.
std::optional<Ordering> order_frugally(const Pattern& a, const AnalysisRequest& request,
                                       Team& team);

// Minimum degree's, if the factorization would then take no more than so many flops.
std::optional<Ordering> order_if_cheap(const Graph& graph, double flops, Team& team);

}  // namespace supernodal
