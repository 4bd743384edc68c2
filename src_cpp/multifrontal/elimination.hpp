// The elimination of one assembled front, and the passing on of its panels.
#pragma once

#include "factor/engine.hpp"
#include "multifrontal/front_log.hpp"
#include "multifrontal/partial_ldl.hpp"
#include "multifrontal/partial_lu.hpp"
#include "multifrontal/stack.hpp"
#include "runtime/errors.hpp"

namespace supernodal {

template <class T>
class Elimination {
 public:
  // What a worker keeps from front to front.
  struct Workspace {
    std::array<Vector<Index>, 2> variables;  // the front's, by side
    Vector<T> pivots;
    Vector<T> couplings;
    Buffer<T> search;
    Buffer<T> scaled;
  };

  Elimination(const Job<T>& job, Front<T>& front, PerWorker<Workspace>& workspaces, Team& team)
      : job_(job),
        kind_(job.plan.kind),
        hermitian_(job.matrix.symmetry == Symmetry::kHermitian),
        front_(front),
        workspaces_(workspaces),
        work_(workspaces.mine()),
        team_(team) {}

  // Returns the number of pivots. Throws Breakdown.
  Index factor() {
    const Index p = front_.width();
    const std::span<const Index> rows = std::span(work_.variables[0]).subspan(p);
    const Index tested =
        p + static_cast<Index>(first_at_least(rows, job_.structure.n() - job_.structure.kept) -
                               rows.data());
    work_.pivots.resize(p);
    work_.couplings.resize(kind_ == Kind::kLdl ? p : 0);
    const PivotBlock<T> block{{front_.side(0), front_.side(front_.sides - 1)},
                              {work_.variables[0].data(), work_.variables[1].data()},
                              tested,
                              work_.pivots.data(),
                              work_.couplings.data(),
                              growth_};
    try {
      count_ = kind_ == Kind::kLu ? PartialLu<T>(block, job_.pivoting, work_.search, team_).factor()
               : kind_ == Kind::kLdl
                   ? PartialLdl<T>(block, job_.pivoting, hermitian_, work_.search, team_).factor()
                   : factor_definite();
    } catch (const NullColumn& column) {
      fail(Breakdown::Cause::kSingular, column.variable);
    }
    const Vector<Index>& columns = work_.variables[front_.sides - 1];
    if (has_grown()) fail(Breakdown::Cause::kGrowth, columns[0]);
    if (tested == p && count_ < p) fail(Breakdown::Cause::kOverflow, columns[count_]);
    for (Index j = 0; j < count_; ++j) {
      if (!is_finite(work_.pivots[j])) fail(Breakdown::Cause::kOverflow, columns[j]);
    }
    return count_;
  }

  void update_contribution() {
    const Index r = front_.below;
    const double work = static_cast<double>(front_.sides) * r * r * count_;
    for_tiles(team_, r, r, true, work, [&](Range rows, Range columns) {
      const Index first = columns.begin / tuning().contribution_width * front_.sides;
      for (int side = 0; side < front_.sides; ++side)
        update_tile(side, columns, front_.block(first + side), rows);
    });
  }

  // For some columns of a contribution that is not held.
  void update_block(int side, Range columns, View<T> block) {
    const Index corner = columns.begin;
    const double work = 2.0 * static_cast<double>(block.size()) * count_;
    for_tiles(team_, block.rows, block.columns, true, work, [&](Range rows, Range) {
      update_tile(side, columns, block, {corner + rows.begin, corner + rows.end});
    });
  }

  // Logs the pivots and hands over the panels, unless `collector` is null. The last `foreseen` rows
  // are the supernode's.
  void emit(FrontLog<T>& log, Collector<T>* collector, Index foreseen) {
    log.growth = std::max(log.growth, growth_);
    log.pivots.insert(log.pivots.end(), work_.pivots.begin(), work_.pivots.begin() + count_);
    if (kind_ == Kind::kLdl) {
      log.couplings.insert(log.couplings.end(), work_.couplings.begin(),
                           work_.couplings.begin() + count_);
    }
    for (int side = 0; side < front_.sides; ++side) {
      const Vector<Index>& variables = work_.variables[side];
      typename FrontLog<T>::Side& out = log.side[side];
      out.eliminated.insert(out.eliminated.end(), variables.begin(), variables.begin() + count_);
      if (collector == nullptr || count_ == 0) continue;
      out.unforeseen.insert(out.unforeseen.end(), variables.begin() + count_,
                            variables.end() - foreseen);
    }
    for (int side = 0; side < front_.sides && collector != nullptr; ++side) {
      const View<T> all = front_.side(side);
      for (Range columns{0, 0}; columns.end < count_;) {
        columns = {columns.end, panel_end(columns.end)};
        const View<T> panel = all.columns_in(columns).rows_from(columns.begin);
        log.nonzeros += finish_panel(panel, side == 1 ? &work_.pivots[columns.begin] : nullptr);
        collector->add(side, panel.rows, panel.columns, log.side[side].panels,
                       [&](View<T> to) { copy(panel, to); });
        if (columns.end == count_) break;
        team_.checkpoint();
        system::discard_pages(all.data, columns.end * all.stride * sizeof(T));
      }
    }
  }

 private:
  bool has_grown() const { return growth_ > job_.pivoting.growth_limit; }

  // After too much growth, nothing else that is found says anything of the matrix.
  [[noreturn]] void fail(Breakdown::Cause cause, Index variable) const {
    throw Breakdown(has_grown() ? Breakdown::Cause::kGrowth : cause,
                    job_.structure.pattern->numbering[kColumns]->order[variable]);
  }

  Index factor_definite() {
    const View<T> a = front_.side(0);
    if (const Index failed = cholesky(team_, a); failed != kNone) {
      fail(Breakdown::Cause::kNotPositiveDefinite, work_.variables[0][failed]);
    }
    for (Index j = 0; j < a.columns; ++j) work_.pivots[j] = std::real(a(j, j)) * std::real(a(j, j));
    return a.columns;
  }

  // Columns `depth` of L D, for some rows of L.
  View<const T> times_pivots(ConstView<T> l, Range depth, Buffer<T>& memory) const {
    const View<T> result(memory.at_least(Offset{l.rows} * depth.size()), l.rows, depth.size());
    for (Index t = depth.begin; t < depth.end; ++t) {
      const bool is_second = t > 0 && work_.couplings[t - 1] != T{};
      const T pivot = work_.pivots[t];
      const T coupling =
          is_second ? conjugate_if(hermitian_, work_.couplings[t - 1]) : work_.couplings[t];
      const T* own = l.column(t);
      const T* other = coupling == T{} ? own : l.column(is_second ? t - 1 : t + 1);
      T* out = result.column(t - depth.begin);
      for (Index i = 0; i < l.rows; ++i) out[i] = times(own[i], pivot) + times(other[i], coupling);
    }
    return result;
  }

  // Some of the front's rows, in a block of columns of its contribution.
  void update_tile(int side, Range columns, View<T> block, Range rows) {
    const auto factor = [&](int which) { return front_.side(which).rows_from(front_.width()); };
    const View<T> tile = block.rows_in({rows.begin - columns.begin, rows.end - columns.begin});
    const View<const T> other = factor(front_.sides - 1 - side).rows_in(columns);
    const Index steps = ceil_div(count_, tuning().panel_width);
    for (Index step = 0; step < steps; ++step) {
      if (step > 0) team_.checkpoint();
      const Range depth = piece_of(count_, steps, step);
      subtract_product(factor(side).rows_in(rows).columns_in(depth),
                       kind_ == Kind::kLdl ? times_pivots(other, depth, workspaces_.mine().scaled)
                                           : other.columns_in(depth),
                       hermitian_, tile, rows.begin == columns.begin);
    }
  }

  // Panels are nearly equal, and none ends inside a 2x2 pivot.
  Index panel_end(Index begin) const {
    const Index left = count_ - begin;
    const Index end = left <= job_.plan.panel_width
                          ? count_
                          : begin + ceil_div(left, ceil_div(left, job_.plan.panel_width));
    if (kind_ != Kind::kLdl || work_.couplings[end - 1] == T{}) return end;
    return end - 1 > begin ? end - 1 : end + 1;
  }

  // Puts zeros above the diagonal, turns (D U)^T into U^T, and counts the nonzeros.
  static Offset finish_panel(View<T> panel, const T* pivots) {
    Offset nonzeros = 0;
    for (Index j = 0; j < panel.columns; ++j) {
      T* column = panel.column(j);
      std::fill_n(column, j, T{});
      if (pivots != nullptr) {
        const T inverse = pivots[j] == T{} ? T{} : T{1} / pivots[j];
        column[j] = T{1};
        for (Index i = j + 1; i < panel.rows; ++i) column[i] = times(column[i], inverse);
      }
      nonzeros += kernels<T>().count_nonzeros(panel.rows - j, column + j);
    }
    return nonzeros;
  }

  const Job<T>& job_;
  const Kind kind_;
  const bool hermitian_;
  Front<T>& front_;
  PerWorker<Workspace>& workspaces_;
  Workspace& work_;
  Team& team_;
  Index count_ = 0;
  double growth_ = 0;
};

}  // namespace supernodal
