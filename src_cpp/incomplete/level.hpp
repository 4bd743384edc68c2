// One level: a matrix, scaled and ordered, of which some variables are eliminated. The Schur
// complement of the rest is the next level's matrix. Side 0 is L, which is made from columns and
// has rows for its indices; side 1 is U^T. A Hermitian matrix has only the first.
#pragma once

#include "incomplete/partition.hpp"
#include "incomplete/request.hpp"
#include "sparse/matrix.hpp"

namespace supernodal {

// Entries that go into the factor, and entries that are only carried.
inline constexpr int kKept = 0;
inline constexpr int kCarried = 1;

// The columns of one block's unit triangle, in the order of elimination.
template <class T>
struct Strip {
  // The entries before `live` are in rows that have been eliminated.
  struct Column {
    std::uint32_t live;
    std::uint32_t end;
  };
  static constexpr Offset kMostEntries = std::numeric_limits<Index>::max();

  Vector<Column> columns;
  Vector<Index> indices;
  Vector<T> values;

  Offset begin(Index j) const { return j == 0 ? 0 : columns[j - 1].end; }
  Offset bytes() const { return bytes_of(columns, indices, values); }
};

// Once the level is done, an index before `live` counts the block's pivots, and one from there on
// is a variable of the next level.
template <class T>
struct EliminatedBlock {
  std::array<std::array<Strip<T>, 2>, 2> strips;  // by side, and kept or carried
  Vector<Index> variables;                        // of the pivots
  Vector<T> pivots;
  Vector<Index> deferred;               // places in the block
  Vector<std::pair<Index, T>> changes;  // of the diagonal, by place in the block or after it
  IncompleteCounts counts;
};

template <class T>
struct Level {
  int sides = 1;
  std::array<Input<T>, 2> lines;  // by side
  Permutation row_of;             // the row of each variable; empty: its own
  // These two are by side, for the indices in its lines.
  std::array<Vector<Real<T>>, 2> scale;
  std::array<Permutation, 2> position;  // in the order of the blocks
  Vector<Real<T>> ones;  // the vector whose product with the scaled matrix relaxation keeps
  Blocks blocks;
  std::vector<EliminatedBlock<T>> eliminated;
  Vector<Index> left;      // the variables of the next level
  double mean_length = 0;  // of a variable's two lines
  double inverse_limit = 0;
  double null_pivot = 0;
  bool replaces_pivots = false;

  Index n() const { return lines[0].n; }
  int stored(int side) const { return std::min(side, sides - 1); }
  Index index_of(int side, Index v) const {
    return side == kRows && !row_of.empty() ? row_of[v] : v;
  }

  // visit(position, scaled value) for variable v's column, or for side 1 its row.
  template <class Visit>
  void for_line(int side, Index v, Visit visit) const {
    const Input<T>& a = lines[side];
    const Index line = index_of(1 - side, v);
    const Real<T> own = scale[stored(1 - side)][line];
    const Real<T>* factors = scale[side].data();
    const Index* places = position[side].data();
    const bool conjugates = sides == 1 && a.by_rows;
    for (Offset e = a.start[line], end = a.start[line + 1]; e < end; ++e) {
      const Index i = a.indices[e];
      visit(places[i], conjugate_if(conjugates, a.values[e]) * own * factors[i]);
    }
  }
  // Both halves of what for_line() will read: the second once the first has arrived.
  void prefetch_start(Index v) const {
    for (int side = 0; side < sides; ++side)
      __builtin_prefetch(lines[side].start + index_of(1 - side, v));
  }
  void prefetch_lines(Index v) const {
    for (int side = 0; side < sides; ++side) {
      const Offset first = lines[side].start[index_of(1 - side, v)];
      __builtin_prefetch(lines[side].indices + first);
      __builtin_prefetch(lines[side].values + first);
    }
  }

  // A variable's claim on the budget: half for being one, and half by the length of its lines.
  double claim(Index v) const {
    return mean_length + static_cast<double>(lines[0].line(v).size() +
                                             lines[sides - 1].line(index_of(kRows, v)).size());
  }
};

}  // namespace supernodal
