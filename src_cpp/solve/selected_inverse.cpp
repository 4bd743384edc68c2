// The Takahashi recurrences by panels, from the root down. For a panel [L11; L21] with rows R,
// and Y = L21 L11^-1:   Z21 = -Z_RR Y,   Z11 = L11^-H D^-1 L11^-1 - Y^H Z21.
// Z_RR lies within the panels of its ancestors. For complex symmetric factors, read ^T for ^H.
#include "solve/selected_inverse.hpp"

#include "dense/pivot_pair.hpp"
#include "dense/tiles.hpp"
#include "factor/in_panels.hpp"

namespace supernodal {
namespace {

// Large panels share their work by themselves, so the tree needs few tasks.
constexpr double kTasksWanted = 256;

// Pivoting leaves rows unsorted. Here each panel has a sorted list of its own.
Panels with_sorted_rows(const Panels& panels, Team& team) {
  Panels sorted;
  Vector<Index> indices;
  for (Index p = 0; p < panels.size(); ++p) {
    sorted.add(panels.width(p), std::ssize(indices), panels.row_count[p]);
    indices.insert(indices.end(), panels.rows(p).begin(), panels.rows(p).end());
  }
  for_ranges(team, panels.size(), std::ssize(indices), [&](Range range) {
    for (Index p = range.begin; p < range.end; ++p) {
      const std::span rows(indices.data() + sorted.row_start[p], sorted.row_count[p]);
      if (!std::ranges::is_sorted(rows)) std::ranges::sort(rows);
    }
  });
  sorted.indices = std::make_shared<const Vector<Index>>(std::move(indices));
  return sorted;
}

template <class T>
class Takahashi {
 public:
  Takahashi(const Factors<T>& factors, Team& team)
      : factors_(factors),
        team_(team),
        panels_(with_sorted_rows(*factors.store[0].panels, team)),
        memory_(panels_.total_entries()),
        start_(panels_.size()),
        panel_of_(factors.n()),
        workspaces_(team) {
    Offset next = 0;
    for (Index p = 0; p < panels_.size(); ++p) {
      start_[p] = std::exchange(next, next + panels_.entries(p));
      std::fill_n(panel_of_.begin() + panels_.first[p], panels_.width(p), p);
    }
  }

  void run() {
    Forest parent(panels_.size());
    Vector<double> work(panels_.size());
    double total = 0;
    for (Index p = 0; p < panels_.size(); ++p) {
      parent[p] = panels_.rows(p).empty() ? kNone : panel_of_[panels_.rows(p)[0]];
      total += work[p] = 2 * update_work(panels_.height(p), panels_.height(p), panels_.width(p));
    }
    const Vector<Index> cuts =
        cut_into_tasks(parent, work, std::max(total / kTasksWanted, tuning().least_task_work));
    const Index tasks = count_of(cuts) - 1;
    const auto range_of = [&](Index task) {
      return Range{cuts[tasks - 1 - task], cuts[tasks - task]};
    };
    TaskGraph graph;
    for (Index task = 0; task < tasks; ++task) {
      const Range range = range_of(task);
      for (Index p = range.begin; p < range.end; ++p) {
        if (parent[p] >= range.end)
          graph.after(tasks -
                      static_cast<Index>(first_at_least(cuts, parent[p] + 1) - cuts.data()));
      }
      graph.add(0);
    }
    team_.run(graph, [&](Index task) {
      for (Index p = range_of(task).end - 1; p >= range_of(task).begin; --p) invert_panel(p);
    });
  }

  T entry(Index i, Index j) const {
    const auto [column, row] = std::minmax(i, j);
    const Index p = panel_of_[column];
    const std::span<const Index> rows = panels_.rows(p);
    Index local = row - panels_.first[p];
    if (local >= panels_.width(p)) {
      const Offset place = find_in(rows.data(), 0, count_of(rows), row);
      if (place == kNone) throw Damaged("it is damaged: the factor does not cover its matrix");
      local = panels_.width(p) + static_cast<Index>(place);
    }
    const T value = z(p)(local, column - panels_.first[p]);
    return i < j ? mirror(value) : value;
  }

 private:
  struct Workspace {
    Buffer<T> y, y_transposed, square;  // of the panel in hand
    Buffer<T> gathered;                 // of the tile in hand
    Buffer<Index> places;
  };

  View<T> z(Index p) const {
    return {memory_.data() + start_[p], panels_.height(p), panels_.width(p)};
  }
  T mirror(T x) const { return conjugate_if(factors_.hermitian, x); }

  void invert_panel(Index p) {
    Workspace& work = workspaces_.mine();
    const View<const T> l = factors_.store[0].view(p);
    const Index w = l.columns;
    const Index r = l.rows - w;
    const View<T> y(work.y.at_least(Offset{r} * w), r, w);
    const View<T> yt(work.y_transposed.at_least(Offset{r} * w), w, r);
    const View<T> z21 = z(p).rows_from(w);
    copy_sorted(p, l.rows_from(w), y, work.places.at_least(r));
    for_row_tiles(team_, r, static_cast<double>(r) * w * w, [&](Range rows) {
      solve_right_backward(l, false, y.rows_in(rows));
      for (Index j = 0; j < w; ++j) {
        for (Index i = rows.begin; i < rows.end; ++i) yt(j, i) = y(i, j);
      }
    });
    const Index tiles = ceil_div(r, tuning().panel_width);
    share_if_worthwhile(team_, tiles + 1, 2.0 * l.rows * l.rows * w, [&](Index k) {
      if (k == 0) return invert_square(p, l, work.square);
      multiply_tile(panels_.rows(p), piece_of(r, tiles, k - 1), yt, z21);
    });
    subtract_crossproduct(y, yt, z21, z(p).rows_in({0, w}));
    // Later panels mirror one triangle, so an imaginary part left here would grow without bound.
    for (Index j = 0; factors_.hermitian && j < w; ++j) z(p)(j, j) = std::real(z(p)(j, j));
  }

  void copy_sorted(Index p, ConstView<T> l21, View<T> y, Index* places) const {
    const std::span<const Index> rows = factors_.store[0].panels->rows(p);
    const std::span<const Index> sorted = panels_.rows(p);
    if (std::ranges::equal(rows, sorted)) return copy(l21, y);
    for (Index i = 0; i < y.rows; ++i)
      places[i] = static_cast<Index>(first_at_least(sorted, rows[i]) - sorted.data());
    for (Index j = 0; j < y.columns; ++j) {
      for (Index i = 0; i < y.rows; ++i) y(places[i], j) = l21(i, j);
    }
  }

  // Z11 = L11^-H D^-1 L11^-1 = (D^-1 L11^-1)^H L11^-1.
  void invert_square(Index p, ConstView<T> l, Buffer<T>& memory) const {
    const Index w = l.columns;
    const View<T> half(memory.at_least(Offset{w} * w), w, w);
    const T* pivots = &factors_.pivots[panels_.first[p]];
    clear(half);
    for (Index j = 0; j < w; ++j) {
      if (factors_.starts_block(panels_.first[p] + j)) {
        const PivotPair<T> pair(pivots[j], factors_.couplings[panels_.first[p] + j], pivots[j + 1],
                                factors_.hermitian);
        std::tie(half(j, j), half(j + 1, j)) = pair.solve(1, 0);
        std::tie(half(j, j + 1), half(j + 1, j + 1)) = pair.solve(0, 1);
        ++j;
      } else {
        half(j, j) = factors_.kind == Kind::kCholesky ? T{1} : reciprocal(pivots[j]);
      }
    }
    solve_right_backward(l, false, half);
    const View<T> z11 = z(p).rows_in({0, w});
    for (Index j = 0; j < w; ++j) {
      for (Index i = 0; i < w; ++i) z11(i, j) = mirror(half(j, i));
    }
    solve_right_backward(l, false, z11);
  }

  // Z21[tile] = -Z[R[tile], R] Y, a square of Z at a time.
  void multiply_tile(std::span<const Index> rows, Range tile, ConstView<T> yt, View<T> z21) {
    Workspace& work = workspaces_.mine();
    const Index pieces = ceil_div(count_of(rows), tuning().panel_width);
    clear(z21.rows_in(tile));
    for (Index k = 0; k < pieces; ++k) {
      const Range piece = piece_of(count_of(rows), pieces, k);
      const View<T> square(work.gathered.at_least(Offset{tile.size()} * piece.size()), tile.size(),
                           piece.size());
      if (piece.begin > tile.begin) {
        gather(rows, piece, tile, work, [&](Index i, Index j, T x) { square(j, i) = mirror(x); });
      } else if (piece.begin < tile.begin) {
        gather(rows, tile, piece, work, [&](Index i, Index j, T x) { square(i, j) = x; });
      } else {
        gather(rows, tile, tile, work, [&](Index i, Index j, T x) {
          square(j, i) = mirror(x);
          square(i, j) = x;
        });
      }
      subtract_product(square, yt.columns_in(piece), false, z21.rows_in(tile));
    }
  }

  // put(i, j, Z[rows[tile.begin + i], rows[piece.begin + j]]), on and under the diagonal of Z.
  template <class Put>
  void gather(std::span<const Index> rows, Range tile, Range piece, Workspace& work,
              Put put) const {
    Index* places = work.places.at_least(tile.size());
    for (Index j = piece.begin; j < piece.end;) {
      const Index p = panel_of_[rows[j]];
      const Range columns = panels_.columns(p);
      Index i = std::max(j, tile.begin);
      for (; i < tile.end && rows[i] < columns.end; ++i)
        places[i - tile.begin] = rows[i] - columns.begin;
      locate_all(rows.subspan(i, tile.end - i), panels_.rows(p), columns.size(),
                 places + (i - tile.begin));
      for (; j < piece.end && rows[j] < columns.end; ++j) {
        const T* column = z(p).column(rows[j] - columns.begin);
        for (i = std::max(j - tile.begin, 0); i < tile.size(); ++i)
          put(i, j - piece.begin, column[places[i]]);
      }
    }
  }

  // Z11 -= Y^H Z21.
  void subtract_crossproduct(ConstView<T> y, View<T> yt, ConstView<T> z21, View<T> z11) {
    const Index w = z11.columns;
    if (!is_large(w, w, y.rows)) {
      for (Offset k = 0; kIsComplex<T> && k < yt.size(); ++k) yt.data[k] = mirror(yt.data[k]);
      return kernels<T>().subtract_product(w, w, y.rows, yt.data, yt.stride, transposed(z21, false),
                                           {.data = z11.data, .stride = z11.stride, .lower = true});
    }
    const Index strips = ceil_div(w, 2 * tuning().blas_crossover);
    share_if_worthwhile(team_, strips, static_cast<double>(w) * w * y.rows, [&](Index k) {
      const Range strip = piece_of(w, strips, k);
      blas::gemm(factors_.hermitian ? 'C' : 'T', y.columns_from(strip.begin), 'N',
                 z21.columns_in(strip), 1, z11.rows_from(strip.begin).columns_in(strip));
    });
  }

  const Factors<T>& factors_;
  Team& team_;
  const Panels panels_;
  const Buffer<T> memory_;
  Vector<Offset> start_;
  Vector<Index> panel_of_;
  PerWorker<Workspace> workspaces_;
};

}  // namespace

template <class T>
Matrix<T> selected_inverse(const Factors<T>& factors, std::shared_ptr<const Arrowheads> pattern,
                           Team& team) {
  if (factors.is_by_columns())
    return selected_inverse(in_panels(factors), std::move(pattern), team);
  Takahashi<T> inverse(factors, team);
  inverse.run();
  const Lists<Index>& others = pattern->others;
  Matrix<T> result{std::move(pattern),
                   factors.hermitian ? Symmetry::kHermitian : Symmetry::kComplexSymmetric,
                   Vector<T>(factors.n()),
                   {Vector<T>(others.items.size()), {}}};
  const auto entry = [&](Index i, Index j) {
    return inverse.entry(factors.pivot_of(kRows, i), factors.pivot_of(kRows, j));
  };
  for_ranges(team, factors.n(), others.start.back(), [&](Range range) {
    for (Index j = range.begin; j < range.end; ++j) {
      result.diagonal[j] = entry(j, j);
      for (Offset e = others.start[j]; e < others.start[j + 1]; ++e)
        result.arms[0][e] = entry(others.items[e], j);
    }
  });
  return result;
}

#define INSTANTIATE(T) \
  template Matrix<T> selected_inverse(const Factors<T>&, std::shared_ptr<const Arrowheads>, Team&);
SUPERNODAL_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace supernodal
