// What the pivots of a front subtract from the rest of it: L D L^H, or L U.
#pragma once

#include "multifrontal/front.hpp"
#include "sparse/input.hpp"

namespace supernodal {

// What a worker keeps from front to front.
template <class T>
struct FrontWorkspace {
  std::array<Vector<Index>, 2> variables;  // the front's, by side
  Vector<T> pivots;
  Vector<T> couplings;
  Buffer<T> search;
  Buffer<T> scaled;
};

template <class T>
struct FrontUpdate {
  Kind kind;
  bool hermitian;
  std::array<View<const T>, 2> factor;  // L and (D U)^T, or L twice: the rows to be updated
  const T* pivots;                      // these two for LDL
  const T* couplings;
  PerWorker<FrontWorkspace<T>>& workspaces;
  Team& team;

  void apply_to_contribution(const Front<T>& front) const {
    const Index r = front.below;
    const double work = static_cast<double>(front.sides) * r * r * factor[0].columns;
    for_tiles(team, r, r, true, work, [&](Range rows, Range columns) {
      const Index first = columns.begin / tuning().contribution_width * front.sides;
      for (int side = 0; side < front.sides; ++side)
        apply_to_tile(side, columns, front.block(first + side), rows);
    });
  }

  // The block has one side of some columns, from their diagonal down.
  void apply_to_block(int side, Range columns, View<T> block) const {
    const Index corner = columns.begin;
    const double work = 2.0 * static_cast<double>(block.size()) * factor[0].columns;
    for_tiles(team, block.rows, block.columns, true, work, [&](Range rows, Range) {
      apply_to_tile(side, columns, block, {corner + rows.begin, corner + rows.end});
    });
  }

 private:
  // Columns `depth` of L D, for some rows of L.
  View<const T> times_pivots(ConstView<T> l, Range depth, Buffer<T>& memory) const {
    const View<T> result(memory.at_least(Offset{l.rows} * depth.size()), l.rows, depth.size());
    for (Index t = depth.begin; t < depth.end; ++t) {
      const bool is_second = t > 0 && couplings[t - 1] != T{};
      const T pivot = pivots[t];
      const T coupling = is_second ? conjugate_if(hermitian, couplings[t - 1]) : couplings[t];
      const T* own = l.column(t);
      const T* other = coupling == T{} ? own : l.column(is_second ? t - 1 : t + 1);
      T* out = result.column(t - depth.begin);
      for (Index i = 0; i < l.rows; ++i) out[i] = times(own[i], pivot) + times(other[i], coupling);
    }
    return result;
  }

  void apply_to_tile(int side, Range columns, View<T> block, Range rows) const {
    const View<T> tile = block.rows_in({rows.begin - columns.begin, rows.end - columns.begin});
    const View<const T> other = factor[1 - side].rows_in(columns);
    const Index steps = ceil_div(other.columns, tuning().panel_width);
    for (Index step = 0; step < steps; ++step) {
      if (step > 0) team.checkpoint();
      const Range depth = piece_of(other.columns, steps, step);
      subtract_product(factor[side].rows_in(rows).columns_in(depth),
                       kind == Kind::kLdl ? times_pivots(other, depth, workspaces.mine().scaled)
                                          : other.columns_in(depth),
                       hermitian, tile, rows.begin == columns.begin);
    }
  }
};

}  // namespace supernodal
