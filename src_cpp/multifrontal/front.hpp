// A frontal matrix, which after its elimination is the contribution block that waits for its
// parent.
#pragma once

#include "dense/tiles.hpp"
#include "runtime/search.hpp"
#include "runtime/spares.hpp"
#include "runtime/system.hpp"
#include "storage/extents.hpp"
#include "symbolic/traversal.hpp"

namespace supernodal {

// Extend-add of a lower trapezoid, whose row i has the place places[i]. It adds the columns whose
// places are wanted to a target whose corner is the place `origin`. `scratch` has room for the
// target's rows.
template <class T>
void extend_add(ConstView<T> values, const Index* places, Range wanted, Index origin,
                View<T> target, Index* scratch) {
  Range columns;
  while (columns.begin < values.columns && places[columns.begin] < wanted.begin) ++columns.begin;
  for (columns.end = columns.begin;
       columns.end < values.columns && places[columns.end] < wanted.end;)
    ++columns.end;
  if (columns.empty()) return;
  const Index j = columns.begin;
  for (Index i = j; i < values.rows; ++i) scratch[i - j] = places[i] - origin;
  kernels<T>().scatter_add(values.rows - j, columns.size(), &values(j, j), values.stride,
                           {target.data, target.stride, scratch, scratch, true});
}

// Some columns of one side of a contribution, from their diagonal down, on disk.
struct SpilledPiece {
  int side;
  Range columns;
  Offset position;
};

// A front's variables are those that its children delayed, then its own columns, then its rows.
// Side 0 is the lower triangle. For LU, side 1 is the transpose of the upper one, so that both are
// assembled and updated by the same code.
template <class T>
struct Front {
  int sides;
  Index delayed;  // from the children; after the elimination, for the parent
  Index own;      // none after the elimination
  Index below;
  std::span<const Index> list{};  // its own columns, then its rows
  Buffer<T> summed{};             // the fully summed columns of each side
  Buffer<T> contribution{};  // each side's columns of the rows, in blocks from their diagonal down
  std::array<Vector<Index>, 2> delayed_variables{};  // for the parent, by side
  Vector<T> forwarded{};                             // right-hand sides, for the rows
  bool may_spill = false;
  Offset unlisted_bytes = 0;         // see Stack
  Vector<SpilledPiece> spilled{};    // empty if the contribution is in memory
  std::shared_ptr<Extent> extent{};  // that holds those

  std::span<const Index> rows() const { return list.last(below); }
  Index width() const { return delayed + own; }
  Index height() const { return width() + below; }
  Offset summed_entries() const { return Offset{sides} * height() * width(); }
  Offset contribution_size() const {
    return sides * contribution_entries(below, tuning().contribution_width);
  }
  View<T> side(int k) const {
    return {summed.data() + Offset{k} * height() * width(), height(), width()};
  }
  View<T> own_columns(int k) const { return side(k).rows_from(delayed).columns_from(delayed); }

  // The sides of a block are neighbours, so memory is filled and emptied from one end.
  Index blocks() const { return sides * ceil_div(below, tuning().contribution_width); }
  Range block_columns(Index k) const {
    const Index first = k / sides * tuning().contribution_width;
    return {first, std::min(below, first + tuning().contribution_width)};
  }
  Offset block_start(Index k) const {
    const Range columns = block_columns(k);
    const Offset before =
        contribution_size() -
        sides * contribution_entries(below - columns.begin, tuning().contribution_width);
    return before + Offset{k % sides} * (below - columns.begin) * columns.size();
  }
  View<T> block(Index k) const {
    const Range columns = block_columns(k);
    return {contribution.data() + block_start(k), below - columns.begin, columns.size()};
  }

  // Extend-add of some columns of one side of a child's contribution, whose row i is this front's
  // delayed + places[i]. `scratch` has room for those rows.
  void add_columns(int which, ConstView<T> values, const Index* places, Index* scratch) const {
    if (places[0] < own) extend_add<T>(values, places, {0, own}, -delayed, side(which), scratch);
    const Index last = places[values.columns - 1] - own;
    if (last < 0) return;
    const Index width = tuning().contribution_width;
    for (Index k = std::max(0, places[0] - own) / width; k <= last / width; ++k) {
      const Range columns = block_columns(k * sides);
      extend_add<T>(values, places, {own + columns.begin, own + columns.end}, own + columns.begin,
                    block(k * sides + which), scratch);
    }
  }

  // A child's delayed columns go to this front's from `next` on. `places` has room for its rows.
  void add_delayed(const Front& child, Index& next, Index* places) const {
    for (Index i = 0; i < child.delayed; ++i) places[i] = next++;
    locate_all(child.rows(), list, delayed, places + child.delayed);
    for (int k = 0; k < sides; ++k) {
      const View<T> from = child.side(k);
      kernels<T>().scatter_add(from.rows, from.columns, from.data, from.stride,
                               {side(k).data, height(), places, places, true});
    }
  }

  // Gives the pages of the blocks before k back to the system. A parent's pages are first touched
  // in the same order, so a large assembly is in place, page by page.
  void discard_blocks_before(Index k) const {
    if (k < blocks()) system::discard_pages(contribution.data(), block_start(k) * sizeof(T));
  }

  // Copies the last so many fully summed columns of another front, from their diagonal down.
  void take_last(const Front& from, Index count) const {
    for (int k = 0; k < sides && count > 0; ++k) {
      const auto tail = [&](const Front& front) {
        return front.side(k).rows_from(front.width() - count).columns_from(front.width() - count);
      };
      copy<T>(tail(from), tail(*this));
    }
  }

  // Changes the fully summed columns to `new_delayed + new_own`, keeping the last `common` of them.
  void reshape(Index new_delayed, Index new_own, Index common, Spares<T>& spares) {
    Front next{sides, new_delayed, new_own, below};
    next.summed = spares.zeros(next.summed_entries());
    next.take_last(*this, common);
    spares.keep(std::exchange(summed, std::move(next.summed)));
    delayed = new_delayed;
    own = new_own;
  }
};

}  // namespace supernodal
