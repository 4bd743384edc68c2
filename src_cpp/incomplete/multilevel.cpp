#include "incomplete/multilevel.hpp"

#include <numeric>

#include "incomplete/complement.hpp"
#include "incomplete/crout.hpp"
#include "incomplete/joining.hpp"
#include "incomplete/preparation.hpp"
#include "storage/strips.hpp"

namespace supernodal {
namespace {

using Method = AnalysisRequest::Method;

constexpr const char* kEnvelope = "envelope";

// From this level on, a bad pivot is replaced rather than deferred.
constexpr Index kMostLevels = 48;
// The inverse factors may magnify what is dropped up to the size of an entry, and may always reach
// this. Each level allows them so much more than the one before, so that few are needed.
constexpr double kLeastInverseLimit = 30;
constexpr double kInverseLimitGrowth = 2;
// After a level that eliminated under this share of its variables, the next one matches its rows.
constexpr double kSlowShare = 0.1;
// An outer variable gathers fill from all sides, so this many more claims are saved for it, up to a
// share of all the claims.
constexpr double kOuterClaims = 3;
constexpr double kMostOuterClaims = 0.3;
// A semidefinite matrix's null pivot is under this many roundings for each variable.
constexpr double kNullUlps = 4;
// A complement may have this many times the entries that are left for its factor.
constexpr Offset kComplementRatio = 3;

// Measured peaks with a margin. For each variable and side: its indices and its scalars.
constexpr Offset kBytesPerVariable = 100;
constexpr Offset kScalarsPerVariable = 6;
// For each entry of a level: its graph and weights, beside a transposed copy.
constexpr Offset kBytesPerEntry = 16;
// An entry that is kept has one that is carried beside it, and then its final copy or its source.
constexpr Offset kCopiesOfEntry = 4;

template <class T>
Compressed<T> transposed(const Input<T>& a) {
  Compressed<T> result;
  Vector<Offset>& start = result.lines.start;
  start.assign(Offset{a.n} + 2, 0);
  for (const Index i : std::span(a.indices, a.entries())) ++start[Offset{i} + 2];
  std::partial_sum(start.begin(), start.end(), start.begin());
  result.lines.items.resize(a.entries());
  result.values.resize(a.entries());
  for (Index j = 0; j < a.n; ++j) {
    for (Offset e = a.start[j]; e < a.start[j + 1]; ++e) {
      const Offset place = start[a.indices[e] + 1]++;
      result.lines.items[place] = j;
      result.values[place] = a.values[e];
    }
  }
  start.pop_back();
  return result;
}

template <class T>
class Multilevel {
 public:
  Multilevel(const IncompleteRequest& request, const Metis& metis, RememberedOrder& remembered,
             Team& team)
      : request_(request),
        metis_(metis),
        remembered_(remembered),
        team_(team),
        sides_(request.kind == Kind::kLu ? 2 : 1),
        budget_(request.budget) {}

  Incomplete<T> run(const Input<T>& a, bool is_symmetric) {
    free_bytes_ = request_.memory_limit - request_.other_bytes -
                  sides_ * a.n * (kBytesPerVariable + kScalarsPerVariable * kScalar);
    const Offset least = level_bytes(a, is_symmetric) +
                         std::min(budget_, a.entries() * sides_ / 2) * kCopiesOfEntry * kEntry;
    if (free_bytes_ < least) throw OverLimit(request_.memory_limit - free_bytes_ + least);
    team_.expect_work(a.n);
    Compressed<T> rest;
    for (Input<T> now = a; now.n > 0; now = rest.view(), is_symmetric = sides_ == 1) {
      if (const std::optional<Breakdown> failure = factor_level(now, is_symmetric, rest))
        return {*failure, counts_};
    }
    counts_.levels = count_of(levels_);
    if (request_.is_single && !std::is_same_v<T, Single<T>> && counts_.dropped > 0) {
      if (auto factors = Joiner<T, Single<T>>(levels_, sides_, team_).run())
        return {Outcome(std::in_place_index<2>, std::move(*factors)), counts_};
    }
    if (auto factors = Joiner<T, T>(levels_, sides_, team_).run())
      return {Outcome(std::in_place_index<1>, std::move(*factors)), counts_};
    return {Breakdown(Breakdown::Cause::kOverflow, 0), counts_};
  }

 private:
  using Outcome = decltype(Incomplete<T>::outcome);
  static constexpr Offset kScalar = sizeof(T);
  static constexpr Offset kEntry = sizeof(Index) + kScalar;

  Offset level_bytes(const Pattern& a, bool is_symmetric) const {
    const Offset copies = sides_ == 2 ? kEntry + kBytesPerEntry : is_symmetric ? 0 : kBytesPerEntry;
    const bool reduces_fill = request_.cheap_flops > 0 || (!follows_envelope() && !is_fixed());
    return copies * a.entries() + (reduces_fill ? ordering_bytes(0, a.entries()) : 0);
  }

  bool follows_envelope() const { return request_.method == Method::kAuto; }
  bool is_fixed() const { return request_.method == Method::kGiven; }

  // `a` may be a view of `rest`, which becomes the next level's matrix.
  std::optional<Breakdown> factor_level(const Input<T>& a, bool is_symmetric, Compressed<T>& rest) {
    Level<T>& level = levels_.emplace_back();
    level.sides = sides_;
    Compressed<T> other;
    level.lines = {a, a};
    if (sides_ == 2) {
      other = transposed(a);
      Input<T>& copy = level.lines[a.by_rows ? 0 : 1] = other.view();
      copy.by_rows = !a.by_rows;
      is_symmetric = is_symmetric ||
                     (std::ranges::equal(other.lines.start, std::span(a.start, a.n + 1)) &&
                      std::ranges::equal(other.lines.items, std::span(a.indices, a.entries())));
    }
    if (const Index unmatched = scale(level); unmatched != kNone && levels_.size() == 1)
      return Breakdown(Breakdown::Cause::kUnmatched, unmatched);
    order(level, is_symmetric && level.row_of.empty());
    level.inverse_limit = is_fixed() ? std::numeric_limits<double>::infinity()
                                     : std::max(kLeastInverseLimit, 1 / request_.drop_tolerance) *
                                           std::pow(kInverseLimitGrowth, count_of(levels_) - 1);
    const Vector<T> diagonal = scaled_diagonal(level);
    const Offset held = rest.bytes() + other.bytes();
    if (const Index failed = eliminate(level, diagonal, held); failed != kNone)
      return Breakdown(Breakdown::Cause::kNotPositiveDefinite, callers_variable(failed));
    Compressed<T> next = complement(level, diagonal, held);
    rest = std::move(next);
    return std::nullopt;
  }

  // Returns a column that no matching covers, or kNone. Later levels of Cholesky stay in the first
  // one's units, in which a null pivot is known.
  Index scale(Level<T>& level) {
    const Index depth = count_of(levels_) - 1;
    level.mean_length = 2 * static_cast<double>(level.lines[0].entries()) / level.n();
    level.null_pivot =
        std::min(std::sqrt(kEpsilon<T>), kNullUlps * kEpsilon<T> * levels_.front().n());
    level.replaces_pivots = depth >= kMostLevels || stalls_ >= 2;
    if (sides_ == 2)
      return Preparation<T>(level, team_).run(request_.threshold > 0 || stalls_ > 0, is_slow_);
    level.scale[0] =
        depth == 0 ? diagonal_scale(level.lines[0], team_) : Vector<Real<T>>(level.n(), 1);
    return kNone;
  }

  void order(Level<T>& level, bool is_symmetric) {
    const Index n = level.n();
    level.blocks = is_fixed() ? Blocks{levels_.size() == 1 ? request_.given : identity(n), {0, n}}
                              : choose_blocks(level, is_symmetric);
    for (int side = 0; side < sides_; ++side) {
      level.position[side].resize(n);
      for (Index k = 0; k < n; ++k)
        level.position[side][level.index_of(side, level.blocks.order[k])] = k;
    }
  }

  // The first level settles the method for the others.
  Blocks choose_blocks(const Level<T>& level, bool is_symmetric) {
    const Pattern columns{level.n(), level.lines[0].start, level.lines[0].indices};
    Graph graph;
    if (!is_symmetric) {
      graph = symmetrized_graph(columns, inverse(level.row_of), team_);
    } else if (!follows_envelope() || request_.cheap_flops > 0) {
      graph = symmetric_graph(columns);
    }
    const Pattern lists =
        graph.size() == 0 ? columns : Pattern{columns.n, graph.start.data(), graph.items.data()};
    RememberedOrder later;
    RememberedOrder& known = levels_.size() == 1 ? remembered_ : later;
    const std::uint64_t key = levels_.size() == 1 ? key_of(level) : 0;
    if (known.key != key || count_of(known.order) != columns.n) {
      Ordering found = find_order(graph, lists, columns.entries());
      known = {key, std::move(found.order), std::move(found.name)};
    }
    request_.cheap_flops = 0;
    if (known.name == kEnvelope) return cut_into_slabs(lists, known.order, team_);
    if (follows_envelope())
      request_.carry_tolerance = request_.drop_tolerance = request_.fine_tolerance;
    request_.method = Method::kMinimumDegree;
    return cut_into_subtrees(graph, known.order, team_);
  }

  Ordering find_order(const Graph& graph, const Pattern& lists, Offset entries) const {
    if (!follows_envelope()) {
      AnalysisRequest request;
      request.method = request_.method;
      request.metis = metis_;
      return choose_ordering(graph, request, team_);
    }
    const double flops = request_.cheap_flops * static_cast<double>(entries);
    std::optional<Ordering> cheap = flops > 0 ? order_if_cheap(graph, flops, team_) : std::nullopt;
    return cheap ? std::move(*cheap) : Ordering{envelope_order(lists, team_), kEnvelope};
  }

  std::uint64_t key_of(const Level<T>& level) const {
    const Pattern& a = level.lines[0];
    const int method = request_.cheap_flops > 0 ? -1 : static_cast<int>(request_.method);
    return checksum(std::as_bytes(std::span(a.indices, a.entries())),
                    checksum(std::as_bytes(std::span(level.row_of)), method));
  }

  // By position. It also carries the vector of ones into this level's units.
  Vector<T> scaled_diagonal(Level<T>& level) {
    const Index n = level.n();
    const bool is_first = levels_.size() == 1;
    const Vector<Real<T>>& columns = level.scale[sides_ - 1];
    Vector<T> diagonal(n);
    level.ones.resize(request_.relaxation != 0 ? n : 0);
    for_ranges(team_, n, level.lines[0].entries(), [&](Range range) {
      for (Index k = range.begin; k < range.end; ++k) {
        const Index v = level.blocks.order[k];
        const Index row = level.index_of(kRows, v);
        const T entry = level.lines[0].at(row, v) * level.scale[0][row] * columns[v];
        diagonal[k] = sides_ == 2
                          ? entry
                          : std::real(entry) + static_cast<Real<T>>(is_first ? request_.shift : 0);
        if (!level.ones.empty()) level.ones[k] = (is_first ? 1 : ones_[v]) / columns[v];
      }
    });
    return diagonal;
  }

  // Returns the variable at which the first block to break down did so, or kNone.
  Index eliminate(Level<T>& level, const Vector<T>& diagonal, Offset held) {
    const Offset room = std::max<Offset>(free_bytes_ - held, 0) / (kCopiesOfEntry * kEntry);
    double claims = 2 * level.mean_length * level.n() + 1;
    double outer = 0;
    for (Index k = level.blocks.inner(); k < level.n(); ++k)
      outer += level.claim(level.blocks.order[k]);
    claims += std::min(kOuterClaims * outer, kMostOuterClaims * claims);
    const double rate = static_cast<double>(std::min(budget_, room)) / claims;
    const Index count = level.blocks.size();
    level.eliminated.resize(count);
    Vector<Index> failures(count, kNone);
    std::atomic<Index> first_failed = count;
    PerWorker<std::optional<Crout<T>>> workers(team_);
    team_.parallel_for(count, [&](Index b) {
      const auto is_vain = [&] { return first_failed < b; };
      if (is_vain()) return;
      std::optional<Crout<T>>& mine = workers.mine();
      if (!mine) mine.emplace(level, diagonal, request_, team_);
      failures[b] = mine->run(level.blocks[b], rate, level.eliminated[b], is_vain);
      if (failures[b] == kNone) return;
      mine.reset();
      for (Index seen = first_failed; b < seen && !first_failed.compare_exchange_weak(seen, b);) {
      }
    });
    return first_failed < count ? failures[first_failed] : kNone;
  }

  // Lists the variables that are left, in the level's order. Returns their numbers, by position.
  Vector<Index> list_left(Level<T>& level) const {
    Vector<Index> next_of(level.n(), kNone);
    const auto leave = [&](Index position) {
      next_of[position] = count_of(level.left);
      level.left.push_back(level.blocks.order[position]);
    };
    for (Index b = 0; b < level.blocks.size(); ++b) {
      for (const Index k : level.eliminated[b].deferred) leave(level.blocks.start[b] + k);
    }
    for (Index k = level.blocks.inner(); k < level.n(); ++k) leave(k);
    return next_of;
  }

  static void renumber(const Level<T>& level, const Vector<Index>& next_of, Range range,
                       EliminatedBlock<T>& block) {
    Vector<Index> name(next_of.begin() + range.begin, next_of.begin() + range.end);
    for (Index k = 0, pivots = 0; k < range.size(); ++k) {
      if (name[k] == kNone) name[k] = pivots++;
    }
    name.insert(name.end(), next_of.begin() + level.blocks.inner(), next_of.end());
    for (auto& side : block.strips) {
      for (Strip<T>& strip : side) {
        for (Index& i : strip.indices) i = name[i];
      }
    }
    for (auto& change : block.changes) change.first = name[change.first];
  }

  // Also does the level's accounts, and frees all of it that the factor does not need.
  Compressed<T> complement(Level<T>& level, const Vector<T>& diagonal, Offset held) {
    const Vector<Index> next_of = list_left(level);
    const Index n = count_of(level.left);
    Vector<T> next_diagonal(n);
    ones_.resize(level.ones.empty() ? 0 : n);
    for (Index k = 0; n > 0 && k < level.n(); ++k) {
      if (next_of[k] == kNone) continue;
      next_diagonal[next_of[k]] = diagonal[k];
      if (!ones_.empty()) ones_[next_of[k]] = level.ones[k];
    }
    team_.parallel_for(n > 0 ? level.blocks.size() : 0, [&](Index b) {
      renumber(level, next_of, level.blocks[b], level.eliminated[b]);
    });
    for (EliminatedBlock<T>& block : level.eliminated) {
      for (const auto& [i, change] : block.changes) next_diagonal[i] += change;
      counts_.add(block.counts);
      for (const auto& side : block.strips) {
        budget_ -= std::ssize(side[kKept].indices);
        free_bytes_ -= 2 * bytes_of(side[kKept].indices, side[kKept].values);
        held += 2 * bytes_of(side[kCarried].indices, side[kCarried].values);
      }
    }
    is_slow_ = level.n() - n < kSlowShare * level.n();
    stalls_ = n == level.n() ? stalls_ + 1 : 0;
    Compressed<T> result;
    if (n > 0) {
      const Offset room = std::max<Offset>(free_bytes_ - held, 0) /
                          (3 * kEntry + ordering_bytes(0, 2) + kCopiesOfEntry * kEntry);
      result = Complement<T>(level, next_of, std::move(next_diagonal), request_, team_)
                   .run(std::min(kComplementRatio * budget_, room), counts_);
    }
    for (EliminatedBlock<T>& block : level.eliminated)
      release(block.strips[0][kCarried], block.strips[1][kCarried], block.changes, block.deferred);
    release(level.position[0], level.position[1], level.ones, level.blocks);
    return result;
  }

  Index callers_variable(Index v) const {
    for (Index l = count_of(levels_) - 2; l >= 0; --l) v = levels_[l].left[v];
    return v;
  }

  IncompleteRequest request_;
  const Metis& metis_;
  RememberedOrder& remembered_;
  Team& team_;
  const int sides_;
  Offset budget_;
  Offset free_bytes_ = 0;
  std::vector<Level<T>> levels_;
  Vector<Real<T>> ones_;  // for the next level
  bool is_slow_ = false;
  int stalls_ = 0;  // levels in a row that eliminated nothing
  IncompleteCounts counts_;
};

}  // namespace

template <class T>
Incomplete<T> factorize_incompletely(const Input<T>& a, bool has_symmetric_pattern,
                                     const IncompleteRequest& request, const Metis& metis,
                                     RememberedOrder& remembered, Team& team) {
  return Multilevel<T>(request, metis, remembered, team).run(a, has_symmetric_pattern);
}

#define INSTANTIATE(T)                                                                           \
  template Incomplete<T> factorize_incompletely(const Input<T>&, bool, const IncompleteRequest&, \
                                                const Metis&, RememberedOrder&, Team&);
SUPERNODAL_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace supernodal
