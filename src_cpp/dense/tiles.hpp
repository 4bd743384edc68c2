// Dense operations shared among threads, by tiles whose sizes do not depend on the threads.
#pragma once

#include "dense/operations.hpp"
#include "runtime/team.hpp"

namespace supernodal {

// Too little work is done on the calling thread.
template <class Body>
void share_if_worthwhile(Team& team, Index count, double work, Body body) {
  if (work > 4 * tuning().least_task_work) return team.parallel_for(count, body);
  for (Index k = 0; k < count; ++k) body(k);
}

// body(rows) for each tile of [0, rows).
template <class Body>
void for_row_tiles(Team& team, Index rows, double work, Body body) {
  const Index tiles = ceil_div(rows, std::max(1, tuning().tile_rows / 4));
  share_if_worthwhile(team, tiles, work, [&](Index k) { body(piece_of(rows, tiles, k)); });
}

// body(rows, columns) for each tile of a matrix, or of its lower trapezoid, in which the first
// tile of a block of columns holds all of its diagonal block.
template <class Body>
void for_tiles(Team& team, Index rows, Index columns, bool lower, double work, Body body) {
  const Index width = tuning().contribution_width;
  const Index height = std::max(width, tuning().tile_rows);
  if (rows == 0 || columns == 0) return;
  if (columns <= width && rows < 2 * height) return body(Range{0, rows}, Range{0, columns});
  const Index most = std::max(1, rows / height);
  share_if_worthwhile(team, to_index(Offset{ceil_div(columns, width)} * most), work, [&](Index k) {
    const Range block{k / most * width, std::min(columns, (k / most + 1) * width)};
    const Index top = lower ? block.begin : 0;
    const Index pieces = std::max(1, (rows - top) / height);
    if (k % most >= pieces) return;
    const Range piece = piece_of(rows - top, pieces, k % most);
    body(Range{top + piece.begin, top + piece.end}, block);
  });
}

// C -= A B^T or A B^H, as subtract_product does.
template <class T>
void subtract_product(Team& team, ConstView<T> a, ConstView<T> b, bool conjugate, View<T> c,
                      bool lower) {
  const double work = (lower ? 1.0 : 2.0) * static_cast<double>(c.size()) * a.columns;
  for_tiles(team, c.rows, c.columns, lower, work, [&](Range rows, Range columns) {
    subtract_product(a.rows_in(rows), b.rows_in(columns), conjugate,
                     c.rows_in(rows).columns_in(columns), lower && rows.begin == columns.begin);
  });
}

template <class T>
void solve_right(Team& team, ConstView<T> l, bool conjugate, View<T> x) {
  if (x.columns == 0) return;
  for_row_tiles(team, x.rows, static_cast<double>(x.size()) * x.columns,
                [&](Range rows) { solve_right(l, conjugate, x.rows_in(rows)); });
}

// As cholesky does, right-looking by panels.
template <class T>
Index cholesky(Team& team, View<T> a) {
  if (a.columns <= tuning().panel_width && a.rows <= tuning().tile_rows) return cholesky(a);
  const Index panels = ceil_div(a.columns, tuning().panel_width);
  for (Index k = 0; k < panels; ++k) {
    const Range panel = piece_of(a.columns, panels, k);
    const View<T> square = a.rows_in(panel).columns_in(panel);
    const View<T> below = a.rows_from(panel.end).columns_in(panel);
    if (const Index failed = cholesky(square); failed != kNone) return panel.begin + failed;
    solve_right(team, square, true, below);
    subtract_product(team, below, below.rows_in({0, a.columns - panel.end}), true,
                     a.rows_from(panel.end).columns_from(panel.end), true);
  }
  return kNone;
}

// to(j, i) = from(i, j) for i > j, in squares that fit the cache.
template <class T>
void transpose_below_diagonal(Team& team, ConstView<T> from, View<T> to) {
  constexpr Index kSide = 32;
  const Index n = from.columns;
  share_if_worthwhile(team, ceil_div(n, kSide), 8.0 * n * n, [&](Index k) {
    const Index end = std::min(n, (k + 1) * kSide);
    for (Index j = 0; j < end; ++j) {
      for (Index i = std::max(k * kSide, j + 1); i < end; ++i) to(j, i) = from(i, j);
    }
  });
}

}  // namespace supernodal
