// RLB, of Karsavuran, Ng and Peyton: an update made block by block in place, with no
// floating-point workspace and no assembly.
#pragma once

#include "supernodal/update.hpp"

namespace supernodal {

// The maximal runs of an update's rows, and of its columns, that are consecutive in the target.
struct BlockLists {
  Vector<Range> rows;
  Vector<Range> columns;

  template <class T>
  void find(const Update<T>& update) {
    find(update.target.rows, update.a.rows, rows);
    find(update.target.columns, update.b.rows, columns);
  }

 private:
  static void find(const Index* places, Index count, Vector<Range>& blocks) {
    blocks.clear();
    for (Index begin = 0, i = 1; i <= count; ++i) {
      if (i == count || places[i] != places[i - 1] + 1)
        blocks.push_back({std::exchange(begin, i), i});
    }
  }
};

// One SYRK for a block with itself, and one GEMM for each other pair.
template <class T>
void apply_by_blocks(const Update<T>& update, const BlockLists& blocks) {
  for (const Range columns : blocks.columns) {
    for (const Range rows : blocks.rows) {
      if (update.target.lower && rows.end <= columns.begin) continue;
      update.multiply(rows, columns, 1, update.destination(rows, columns));
    }
  }
}

}  // namespace supernodal
