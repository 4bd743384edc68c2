// The elimination of one assembled front, and the passing on of its panels.
#pragma once

#include "factor/engine.hpp"
#include "multifrontal/front_log.hpp"
#include "multifrontal/front_update.hpp"
#include "multifrontal/partial_ldl.hpp"
#include "multifrontal/partial_lu.hpp"
#include "runtime/errors.hpp"

namespace supernodal {

// What is the same for all the fronts of a factorization.
struct FrontRules {
  Kind kind;
  bool hermitian;
  const Pivoting& pivoting;
  Index first_kept;              // from this variable on, rows do not bear on stability
  std::span<const Index> names;  // the caller's number of each column
};

// Puts zeros above the diagonal, turns (D U)^T into U^T, and counts the nonzeros.
template <class T>
Offset finish_panel(View<T> panel, const T* pivots) {
  Offset nonzeros = 0;
  for (Index j = 0; j < panel.columns; ++j) {
    T* column = panel.column(j);
    std::fill_n(column, j, T{});
    if (pivots != nullptr) {
      const T inverse = pivots[j] == T{} ? T{} : reciprocal(pivots[j]);
      column[j] = T{1};
      for (Index i = j + 1; i < panel.rows; ++i) column[i] = times(column[i], inverse);
    }
    nonzeros += kernels<T>().count_nonzeros(panel.rows - j, column + j);
  }
  return nonzeros;
}

template <class T>
class Elimination {
 public:
  Elimination(const FrontRules& rules, Front<T>& front, PerWorker<FrontWorkspace<T>>& workspaces,
              Team& team)
      : rules_(rules),
        kind_(rules.kind),
        hermitian_(rules.hermitian),
        front_(front),
        workspaces_(workspaces),
        work_(workspaces.mine()),
        team_(team) {}

  // Returns the number of pivots. Throws Breakdown.
  Index factor() {
    const Index p = front_.width();
    const std::span<const Index> rows = std::span(work_.variables[0]).subspan(p);
    const Index tested =
        p + static_cast<Index>(first_at_least(rows, rules_.first_kept) - rows.data());
    work_.pivots.resize(p);
    work_.couplings.resize(kind_ == Kind::kLdl ? p : 0);
    const PivotBlock<T> block{{front_.side(0), front_.side(front_.sides - 1)},
                              {work_.variables[0].data(), work_.variables[1].data()},
                              tested,
                              work_.pivots.data(),
                              work_.couplings.data(),
                              growth_};
    try {
      count_ = kind_ == Kind::kLu
                   ? PartialLu<T>(block, rules_.pivoting, work_.search, team_).factor()
               : kind_ == Kind::kLdl
                   ? PartialLdl<T>(block, rules_.pivoting, hermitian_, work_.search, team_).factor()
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

  double growth() const { return growth_; }

  // Of the rows below the fully summed ones. It lasts until this worker's next elimination.
  FrontUpdate<T> update() const {
    const auto below = [&](int side) {
      return front_.side(side).rows_from(front_.width()).columns_in({0, count_});
    };
    return {kind_,
            hermitian_,
            {below(0), below(front_.sides - 1)},
            work_.pivots.data(),
            work_.couplings.data(),
            workspaces_,
            team_};
  }

  // Hands over the next panel, if there is one. The front can still give its update.
  bool emit_panel(FrontLog<T>& log, Collector<T>* collector, Index panel_width) {
    if (collector == nullptr || count_ == 0 || side_ == front_.sides) return false;
    const Range columns{emitted_, panel_end(emitted_, panel_width)};
    const View<T> panel = front_.side(side_).columns_in(columns).rows_from(columns.begin);
    collector->add(side_, panel.rows, panel.columns, log.side[side_].panels, [&](View<T> to) {
      copy(panel, to);
      log.nonzeros += finish_panel(to, side_ == 1 ? &work_.pivots[columns.begin] : nullptr);
    });
    emitted_ = columns.end == count_ ? 0 : columns.end;
    side_ += emitted_ == 0 ? 1 : 0;
    return true;
  }

  // Logs the pivots and hands over the other panels, unless `collector` is null. The last
  // `foreseen` rows are the supernode's.
  void emit(FrontLog<T>& log, Collector<T>* collector, Index foreseen, Index panel_width) {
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
    while (emit_panel(log, collector, panel_width)) {
      if (emitted_ == 0) continue;
      team_.checkpoint();
      const View<T> all = front_.side(side_);
      system::discard_pages(all.data, emitted_ * all.stride * sizeof(T));
    }
  }

 private:
  bool has_grown() const { return growth_ > rules_.pivoting.growth_limit; }

  // After too much growth, nothing else that is found says anything of the matrix.
  [[noreturn]] void fail(Breakdown::Cause cause, Index variable) const {
    throw Breakdown(has_grown() ? Breakdown::Cause::kGrowth : cause, rules_.names[variable]);
  }

  Index factor_definite() {
    const View<T> a = front_.side(0);
    if (const Index failed = cholesky(team_, a); failed != kNone) {
      fail(Breakdown::Cause::kNotPositiveDefinite, work_.variables[0][failed]);
    }
    for (Index j = 0; j < a.columns; ++j) work_.pivots[j] = std::real(a(j, j)) * std::real(a(j, j));
    return a.columns;
  }

  // Panels are nearly equal, and none ends inside a 2x2 pivot.
  Index panel_end(Index begin, Index width) const {
    const Index left = count_ - begin;
    const Index end = left <= width ? count_ : begin + ceil_div(left, ceil_div(left, width));
    if (kind_ != Kind::kLdl || work_.couplings[end - 1] == T{}) return end;
    return end - 1 > begin ? end - 1 : end + 1;
  }

  const FrontRules& rules_;
  const Kind kind_;
  const bool hermitian_;
  Front<T>& front_;
  PerWorker<FrontWorkspace<T>>& workspaces_;
  FrontWorkspace<T>& work_;
  Team& team_;
  Index count_ = 0;
  int side_ = 0;  // of the next panel, and its first column
  Index emitted_ = 0;
  double growth_ = 0;
};

}  // namespace supernodal
