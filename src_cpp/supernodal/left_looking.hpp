// The left-looking update of Ng and Peyton.
#pragma once

#include "supernodal/update.hpp"

namespace supernodal {

// A single column is scattered as it is computed, and a dense update is made in place. Any other
// is formed as an update matrix and assembled by relative indices.
template <class T>
void apply_left_looking(const Update<T>& update, Buffer<T>& buffer) {
  const auto is_dense = [](const Index* places, Index count) {
    return places[count - 1] - places[0] == count - 1;
  };
  const Range rows{0, update.a.rows};
  const Range columns{0, update.b.rows};
  if (update.a.columns == 1) {
    update.apply_fused(buffer);
  } else if (is_dense(update.target.rows, rows.end) &&
             is_dense(update.target.columns, columns.end)) {
    update.multiply(rows, columns, 1, update.destination(rows, columns));
  } else {
    update.apply_buffered(buffer);
  }
}

}  // namespace supernodal
