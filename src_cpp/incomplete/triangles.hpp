// A finished incomplete factor: R Pr A Pc C is about L U, with unit triangles and the pivots folded
// into the scalings R and C. T is the matrix's scalar, and V that of the stored values.
#pragma once

#include "factor/factorization.hpp"

namespace supernodal {

// One block's columns of L or of U^T.
template <class V>
struct TrianglePart {
  struct Crossing {
    Index row;
    Index column;
    V value;
  };

  // The entries whose rows are in the block too.
  Vector<std::uint32_t> start;
  Vector<Index> rows;
  Vector<V> values;
  Lists<Crossing> crossings;  // the others, by the block of their row
};

template <class T, class V>
struct IncompleteFactors {
  int sides = 1;  // with one, U is the adjoint of L
  Vector<Index> block_start{0};
  Vector<Index> level_start{0};  // in blocks. Those of one level do not touch.
  // By side, in the order of the pivots.
  std::array<Permutation, 2> order;
  std::array<Vector<T>, 2> scale;
  std::array<std::vector<TrianglePart<V>>, 2> parts;

  Index n() const { return block_start.back(); }
  Index blocks() const { return count_of(block_start) - 1; }
  Range block(Index b) const { return {block_start[b], block_start[b + 1]}; }
  Offset entries() const;  // off the diagonal
  Offset bytes() const;

  // for_column(j, put) calls put(row, value) for the entries below the diagonal, of which the block
  // has `count`. Returns whether all are finite.
  template <class ForColumn>
  bool set_part(int side, Index b, Offset count, ForColumn for_column);

  // The entries below the diagonal, by columns, in an order that set_part() would store alike.
  std::pair<Lists<Index>, Vector<V>> triangle(int side) const;

  void solve(bool transposes, bool conjugates, Vectors<const T> b, Vectors<T> x, Team& team) const;
};

template <class T, class V>
template <class ForColumn>
bool IncompleteFactors<T, V>::set_part(int side, Index b, Offset count, ForColumn for_column) {
  using Crossing = typename TrianglePart<V>::Crossing;
  TrianglePart<V>& part = parts[side][b];
  const Range own = block(b);
  part.start.resize(Offset{own.size()} + 1);
  part.rows.resize(count);
  part.values.resize(count);
  Vector<Crossing> crossings;
  std::uint32_t kept = part.start[0] = 0;
  V poison{};
  for (Index j = own.begin; j < own.end; ++j) {
    for_column(j, [&](Index row, T exact) {
      const auto value = static_cast<V>(exact);
      poison += value * Real<V>{0};
      if (row >= own.end) return crossings.push_back({row, j, value});
      part.rows[kept] = row;
      part.values[kept++] = value;
    });
    part.start[j - own.begin + 1] = kept;
  }
  part.rows.resize(kept);
  part.values.resize(kept);
  part.crossings = group_into_lists<Crossing>(blocks(), [&](auto put) {
    for (const Crossing& crossing : crossings) {
      const auto after = std::ranges::upper_bound(block_start, crossing.row);
      put(static_cast<Index>(after - block_start.begin() - 1), crossing);
    }
  });
  return is_finite(poison);
}

}  // namespace supernodal
