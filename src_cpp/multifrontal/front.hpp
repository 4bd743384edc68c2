// A frontal matrix, which after its elimination is the contribution block that waits for its
// parent.
#pragma once

#include "dense/tiles.hpp"
#include "runtime/spares.hpp"
#include "runtime/system.hpp"
#include "symbolic/traversal.hpp"

namespace supernodal {

// A front's variables are those that its children delayed, then its own columns, then its rows.
// Side 0 is the lower triangle. For LU, side 1 is the transpose of the upper one, so that both are
// assembled and updated by the same code.
template <class T>
struct Front {
  int sides;
  Index delayed;  // from the children; after the elimination, for the parent
  Index own;      // none after the elimination
  Index below;
  Buffer<T> summed{};        // the fully summed columns of each side
  Buffer<T> contribution{};  // each side's columns of the rows, in blocks from their diagonal down
  std::array<Vector<Index>, 2> delayed_variables{};  // for the parent, by side
  Vector<T> forwarded{};                             // right-hand sides, for the rows
  bool may_spill = false;
  Vector<Offset> spilled{};  // where each block is on disk, and their end; empty if in memory

  Index width() const { return delayed + own; }
  Index height() const { return width() + below; }
  Offset summed_entries() const { return Offset{sides} * height() * width(); }
  Offset contribution_size() const {
    return sides * contribution_entries(below, tuning().contribution_width);
  }
  View<T> side(int k) const {
    return {summed.data() + Offset{k} * height() * width(), height(), width()};
  }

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

  // Extend-add of block k of a child's contribution, whose row i is this front's delayed +
  // places[i]. `in_block` has room for the child's rows.
  void add_block(const Front& child, Index k, ConstView<T> values, const Index* places,
                 Index* in_block) const {
    const int which = k % sides;
    places += child.block_columns(k).begin;
    for (Index j = 0; j < values.columns;) {
      // The columns up to `limit` go to one matrix, in which place `origin` is the corner.
      const bool is_summed = places[j] < own;
      const Index number =
          is_summed ? 0 : (places[j] - own) / tuning().contribution_width * sides + which;
      const Index origin = is_summed ? -delayed : own + block_columns(number).begin;
      const Index limit = is_summed ? own : own + block_columns(number).end;
      const View<T> target = is_summed ? side(which) : block(number);
      Index end = j;
      while (end < values.columns && places[end] < limit) ++end;
      for (Index i = j; i < values.rows; ++i) in_block[i - j] = places[i] - origin;
      kernels<T>().scatter_add(values.rows - j, end - j, &values(j, j), values.stride,
                               {target.data, target.stride, in_block, in_block, true});
      j = end;
    }
  }

  // Gives the pages of the blocks before k back to the system. A parent's pages are first touched
  // in the same order, so a large assembly is in place, page by page.
  void discard_blocks_before(Index k) const {
    if (k < blocks()) system::discard_pages(contribution.data(), block_start(k) * sizeof(T));
  }

  // Changes the fully summed columns to `new_delayed + new_own`, keeping the last `common` of them.
  void reshape(Index new_delayed, Index new_own, Index common, Spares<T>& spares) {
    Front next{sides, new_delayed, new_own, below};
    next.summed = spares.zeros(next.summed_entries());
    for (int k = 0; k < sides && common > 0; ++k) {
      const auto tail = [&](const Front& front) {
        return front.side(k).rows_from(front.width() - common).columns_from(front.width() - common);
      };
      copy<T>(tail(*this), tail(next));
    }
    spares.keep(std::exchange(summed, std::move(next.summed)));
    delayed = new_delayed;
    own = new_own;
  }
};

}  // namespace supernodal
