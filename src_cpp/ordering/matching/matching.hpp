// Maximum-weight matching of rows to columns, the scaling that its dual gives, and the pairs,
// singletons and blocks that it shows.
#pragma once

#include <array>
#include <bit>

#include "sparse/graph.hpp"
#include "sparse/input.hpp"

namespace supernodal {

// Logarithms are integers, in sixteenths of a binary digit: sums are exact and cannot overflow,
// and near ties become ties, which end a search early.
using Log = std::int64_t;
inline constexpr Log kLogOfTwo = 16;

// log2(x) for x > 0, to within a sixth: the exponent and the top four bits of the fraction.
inline Index coarse_log(double x) {
  const auto bits = [](double y) {
    return static_cast<Index>(std::bit_cast<std::uint64_t>(y) >> 48);
  };
  return bits(x) - bits(1.0);
}

struct Edge {
  Index row;
  Index weight;  // coarse_log(|a_ij|)
};

// For each column, its nonzeros.
using Weights = Lists<Edge>;

// In one pass, since there is nothing to sort.
template <class T>
Weights weights_by_columns(const Input<T>& a) {
  Weights weights{Vector<Offset>(Offset{a.n} + 1, 0), Vector<Edge>(a.entries())};
  Offset count = 0;
  for (Index j = 0; j < a.n; ++j) {
    for (Offset e = a.start[j], end = a.start[j + 1]; e < end; ++e) {
      weights.items[count] = {a.indices[e], coarse_log(magnitude(a.values[e]))};
      count += a.values[e] != T{} ? 1 : 0;
    }
    weights.start[j + 1] = count;
  }
  weights.items.resize(count);
  return weights;
}

// A kept variable is matched with itself.
template <class Source>
Weights weights_of(const Source& a, Index n, std::span<const Index> keep) {
  if constexpr (std::is_base_of_v<Pattern, Source>) {
    if (!a.by_rows && keep.empty()) return weights_by_columns(a);
  }
  Vector<char> is_kept(n, 0);
  for (const Index j : keep) is_kept[j] = 1;
  return group_into_lists<Edge>(n, [&](auto put) {
    for (const Index j : keep) put(j, Edge{j, 0});
    a.for_each_entry([&]<class T>(Index i, Index j, T value) {
      if (value != T{} && (is_kept[i] | is_kept[j]) == 0)
        put(j, Edge{i, coarse_log(magnitude(value))});
    });
  });
}

// The logarithms of the factors for the rows, and for the columns.
using LogScales = std::array<Vector<Log>, 2>;

struct Matching {
  Permutation row_of;       // each column's row; columns left over take the rows left over
  LogScales scales;         // make the matched entries 1, and none larger
  Index unmatched = kNone;  // a column left over: the matrix is singular whatever its values
};

// Beside the weights: a measured peak, with a margin.
inline constexpr Offset kMatchingBytesPerVertex = 104;

// Maximises the product of the matched entries, by shortest augmenting paths.
Matching match(const Weights& weights, Team& team);

// For LU: takes the dual that scales the columns least, if that is hardly at all.
void flatten_columns(const Weights& weights, Matching& matching, Team& team);

// Gives rows and columns their geometric mean, which for a symmetric matrix scales as well.
void symmetrize(LogScales& scales);

// Each list has a variable's partner, or kNone.
struct Pairs {
  // Both diagonal entries are too small to be pivots: the two are ordered as one vertex.
  Vector<Index> bound;
  // Only this one's is, and the partner's elimination will fill it. The two are ordered freely,
  // since binding them would double the separators; this one then waits if it came first.
  Vector<Index> awaited;

  bool operator==(const Pairs&) const = default;
};

// For a symmetric matrix, from the cycles of its matching.
Pairs pair_variables(const Weights& weights, const Matching& matching);

// The columns that become singletons as earlier ones are taken out, in that order. Row i stands
// on the diagonal of column column_of[i]; empty means column i.
Vector<Index> find_singletons(const Pattern& a, std::span<const Index> column_of);

// For each column, the number of its block in the lower block triangular form.
Vector<Index> find_blocks(const Pattern& a, std::span<const Index> column_of, Team& team);

}  // namespace supernodal
