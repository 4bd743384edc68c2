// The step of a triangular solve that one panel makes.
#pragma once

#include "dense/operations.hpp"
#include "runtime/team.hpp"

namespace supernodal {

// `x` has a column for each variable and a row for each right-hand side: a variable's values lie
// side by side, with no gaps, so one row index moves a whole vector. The BLAS is not used. Its
// threads would need holding back around every solve, and our kernels scatter without a buffer.
template <class T>
class PanelSolver {
 public:
  PanelSolver(Index tallest, Team& team) : team_(team), work_(tallest) {}

  // x[own] = L11^-1 x[own], then x[rows] -= L21 x[own]. The panel's own columns begin at `first`.
  [[gnu::always_inline]] void forward(ConstView<T> panel, Index first, const Index* rows,
                                      View<T> x) {
    if (!is_light(panel, x)) return forward_by_kernels(panel, first, rows, x);
    kernels<T>().forward_light(panel.rows, panel.columns, panel.data, panel.stride, rows,
                               x.data + first, x.data);
  }

  // x[own] = L11^-T (x[own] - L21^T x[rows]), or the same with ^H.
  [[gnu::always_inline]] void backward(ConstView<T> panel, Index first, const Index* rows,
                                       bool conjugate, View<T> x) {
    if (!is_light(panel, x)) return backward_by_kernels(panel, first, rows, conjugate, x);
    kernels<T>().backward_light(panel.rows, panel.columns, panel.data, panel.stride, conjugate,
                                rows, x.data + first, x.data);
  }

 private:
  // Smaller pieces break up the long reads that the prefetcher needs.
  static constexpr Index kLeastPieceRows = 256;
  static constexpr Index kLeastPieceColumns = 8;

  static bool is_light(ConstView<T> panel, View<T> x) {
    return x.rows == 1 && panel.columns <= kLightColumns && panel.rows <= tuning().light_rows;
  }

  static bool is_narrow(ConstView<T> panel, View<T> x) {
    return x.rows > 1 && panel.size() <= tuning().narrow_entries;
  }

  void forward_by_kernels(ConstView<T> panel, Index first, const Index* rows, View<T> x) {
    const Kernels<T>& kernel = kernels<T>();
    const Index width = panel.columns;
    const View<T> own = x.block(0, first, x.rows, width);
    if (is_narrow(panel, x)) {
      return kernel.forward_narrow(x.rows, panel.rows, width, panel.data, panel.stride, rows,
                                   own.data, x.data);
    }
    const View<const T> below = panel.rows_from(width);
    const Index pieces = count_pieces(below, x.rows, kLeastPieceRows, below.rows);
    if (x.rows == 1) {
      kernel.forward(pieces > 1 ? width : panel.rows, width, panel.data, panel.stride, rows,
                     own.data, x.data, work_.data());
      if (pieces == 1) return;
    } else {
      kernel.solve_right(x.rows, width, strided(panel, false), own.data, own.stride);
    }
    team_.parallel_for(pieces, [&](Index k) {
      const Range piece = piece_of(below.rows, pieces, k);
      const View<const T> part = below.rows_in(piece);
      if (x.rows == 1) {
        T* sums = work_.data() + piece.begin;
        std::fill_n(sums, part.rows, T{});
        kernel.subtract_columns(part.rows, width, part.data, part.stride, own.data, sums);
        for (Index i = piece.begin; i < piece.end; ++i) x.data[rows[i]] += work_[i];
        return;
      }
      kernel.forward_block(x.rows, part.rows, width, own.data, part.data, part.stride,
                           rows + piece.begin, x.data);
    });
  }

  void backward_by_kernels(ConstView<T> panel, Index first, const Index* rows, bool conjugate,
                           View<T> x) {
    const Kernels<T>& kernel = kernels<T>();
    const Index width = panel.columns;
    const View<T> own = x.block(0, first, x.rows, width);
    if (is_narrow(panel, x)) {
      return kernel.backward_narrow(x.rows, panel.rows, width, panel.data, panel.stride, conjugate,
                                    rows, own.data, x.data);
    }
    const View<const T> below = panel.rows_from(width);
    const Index pieces = count_pieces(below, x.rows, kLeastPieceColumns, width);
    if (x.rows > 1 || pieces > 1) {
      const View<T> known(work_.at_least(Offset{x.rows} * panel.rows), x.rows, below.rows);
      kernel.gather(x.rows, below.rows, x.data, x.stride, rows, known.data);
      team_.parallel_for(pieces, [&](Index k) {
        const Index step =
            pieces == 1 ? width : round_up(ceil_div(width, pieces), kLeastPieceColumns);
        const Range piece{std::min(width, k * step), std::min(width, (k + 1) * step)};
        subtract_known(below.columns_in(piece), conjugate, known, own.columns_in(piece));
      });
    }
    if (x.rows > 1) return solve_right_backward(panel, conjugate, own);
    kernel.backward(pieces > 1 ? width : panel.rows, width, panel.data, panel.stride, conjugate,
                    rows, own.data, x.data, work_.data());
  }

  Index count_pieces(ConstView<T> part, Index right_hand_sides, Index least, Index extent) const {
    // Reading an entry takes about as long as this many flops.
    constexpr double kFlopsPerRead = 8;
    const double work = static_cast<double>(part.size()) * (kFlopsPerRead + 2 * right_hand_sides);
    if (work < 2 * tuning().least_task_work) return 1;
    // The bits of a block do not depend on its pieces, so these may follow the threads.
    const Index most = right_hand_sides == 1 ? extent : 2 * team_.size();
    return static_cast<Index>(
        std::min<double>(work / tuning().least_task_work, std::min(most, ceil_div(extent, least))));
  }

  static void subtract_known(ConstView<T> part, bool conjugate, ConstView<T> known, View<T> own) {
    if (own.rows == 1) {
      return kernels<T>().subtract_dots(part.rows, part.columns, part.data, part.stride, conjugate,
                                        known.data, own.data);
    }
    kernels<T>().backward_block(own.rows, part.rows, part.columns, known.data, part.data,
                                part.stride, conjugate, own.data);
  }

  Team& team_;
  Buffer<T> work_;
};

}  // namespace supernodal
