// A matrix whose arms are on disk (Reid and Scott). It is summed a window of arrowheads at a time:
// each is given at least the entries that lie in it, in any order. In memory there is one window.
#pragma once

#include "sparse/asymmetry.hpp"
#include "sparse/element_walk.hpp"
#include "sparse/spooled.hpp"
#include "storage/spool.hpp"

namespace supernodal {

struct MatrixPaging {
  std::string directory;
  Offset window_bytes = 0;
};

template <class T>
class WindowedSum {
 public:
  WindowedSum(std::shared_ptr<const Arrowheads> pattern, Symmetry symmetry,
              const std::optional<MatrixPaging>& paging)
      : b_{std::move(pattern), symmetry, {}, {}},
        others_(b_.pattern->others),
        row_position_(b_.pattern->numbering[kRows]->position.data()),
        column_position_(b_.pattern->numbering[kColumns]->position.data()),
        capacity_(others_.start.back()) {
    b_.diagonal.assign(b_.n(), T{});
    if (!paging) return;
    capacity_ = std::min<Offset>(paging->window_bytes, tuning().most_matrix_bytes) /
                (2 * Offset{sizeof(T)});
    b_.traffic = std::make_shared<Traffic>();
    for (int side = 0; side < b_.sides(); ++side)
      spools_[side] = std::make_shared<Spool>(paging->directory, b_.traffic);
  }

  // Ends a window, and returns the next, which is empty at last.
  Range next_window() {
    if (b_.symmetry != Symmetry::kGeneral) make_symmetric();
    for (int side = 0; side < b_.sides(); ++side) {
      if (spools_[side]) {
        spools_[side]->append(std::as_bytes(std::span(arms_[side])));
      } else {
        b_.arms[side] = std::move(arms_[side]);
      }
    }
    heads_ = heads_within(others_, heads_.end, capacity_);
    for (Vector<T>& arm : arms_) {
      if (Offset(arm.capacity()) < entries()) release(arm);
      arm.assign(entries(), T{});
    }
    return heads_;
  }

  // In the caller's numbering. Throws OutsidePattern.
  void add(Index row, Index column, T value) {
    const Index i = row_position_[row];
    const Index j = column_position_[column];
    const auto [head, other] = std::minmax(i, j);
    if (!heads_.contains(head) || value == T{}) return;
    if (i == j) {
      b_.diagonal[j] += value;
      return;
    }
    const Offset place =
        find_in(others_.items.data(), others_.start[head], others_.start[head + 1], other);
    if (place == kNone) throw OutsidePattern({row, column});
    arms_[i > j ? 0 : 1][place - others_.start[heads_.begin]] += value;
  }

  // These are for rows and columns that are numbered alike. Throws OutsidePattern, even for a zero.
  void add(const ElementFeed<T>& feed, Team& team) {
    const Numbering& numbering = *b_.pattern->numbering[kRows];
    const auto add_column = [&, first = others_.items.data() + others_.start[heads_.begin]](
                                Index j, auto rows, auto entry) {
      const Index* next = others_[j].data();
      const Index* const end = next + others_[j].size();
      for (const auto row : rows) {
        if (row.position == j) {
          b_.diagonal[j] += entry(0, row);
        } else if (advance_to(row.position, next, end)) {
          for (const int side : {0, 1}) arms_[side][next - first] += entry(side, row);
        } else {
          throw OutsidePattern({numbering.order[row.position], numbering.order[j]});
        }
      }
    };
    ElementWalk<T> walk(feed, numbering.position, heads_);
    walk.for_each_run(
        [&](Range run, const T* matrix) {
          for (Index e = run.begin; e < run.end; ++e)
            matrix = walk.for_each_column(e, matrix, add_column);
        },
        team);
    for (Index j = heads_.begin; j < heads_.end; ++j) b_.diagonal[j] += feed.shift;
  }

  // From a matrix with the very same arrowheads.
  void copy(const Matrix<T>& a) {
    ArmReader<T> reader(a);
    Offset k = 0;
    for (Index j = heads_.begin; j < heads_.end; ++j) {
      b_.diagonal[j] = a.diagonal[j];
      const ArmView<T> arms = reader.at(j);
      for (Offset e = others_.start[j]; e < others_.start[j + 1]; ++e, ++k) {
        for (const int side : {0, 1}) arms_[side][k] = arms(side, e);
      }
    }
  }

  Matrix<T> finish() && {
    release(arms_[0], arms_[1]);
    for (int side = 0; b_.traffic && side < b_.sides(); ++side) {
      spools_[side]->finish();
      b_.paged[side] = std::move(spools_[side]);
    }
    check_singletons(b_);
    return std::move(b_);
  }

 private:
  Offset entries() const { return others_.start[heads_.end] - others_.start[heads_.begin]; }

  void make_symmetric() {
    const Permutation& order = b_.pattern->numbering[kRows]->order;
    const auto settle = [&](Index i, Index j, T& below, T above) {
      if (!agree(below, conjugate_if(b_.symmetry == Symmetry::kHermitian, above)))
        below = split_pair({order[i], order[j]}, below, above, b_.symmetry,
                           [&](Entry<T> rest) { b_.remainder.push_back(rest); });
    };
    Offset k = 0;
    for (Index j = heads_.begin; j < heads_.end; ++j) {
      settle(j, j, b_.diagonal[j], b_.diagonal[j]);
      for (const Index i : others_[j]) {
        settle(i, j, arms_[0][k], arms_[1][k]);
        ++k;
      }
    }
  }

  Matrix<T> b_;
  const Lists<Index>& others_;
  const Index* const row_position_;
  const Index* const column_position_;
  Offset capacity_;
  Range heads_;
  std::array<Vector<T>, 2> arms_;
  std::array<std::shared_ptr<Spool>, 2> spools_;
};

// As assemble(), from the caller's matrix or from a paged copy of it in the natural order.
template <template <class> class Source, class T>
Matrix<T> assemble_paged(std::shared_ptr<const Arrowheads> pattern, const Source<T>& a,
                         Symmetry symmetry, const MatrixPaging& paging, Team& team) {
  check_suits(*pattern, pattern_of(a).n, symmetry);
  WindowedSum<T> sum(std::move(pattern), symmetry, paging);
  while (!sum.next_window().empty())
    a.for_each_entry([&](Index i, Index j, T value) { sum.add(i, j, value); }, &team);
  Matrix<T> b = std::move(sum).finish();
  if (symmetry != Symmetry::kGeneral) list_hollow(a, b);
  return b;
}

// With both arms.
template <class T>
Matrix<T> sum_elements(std::shared_ptr<const Arrowheads> pattern, const ElementFeed<T>& feed,
                       const std::optional<MatrixPaging>& paging, Team& team) {
  WindowedSum<T> sum(std::move(pattern), Symmetry::kGeneral, paging);
  while (!sum.next_window().empty()) sum.add(feed, team);
  return std::move(sum).finish();
}

// Such a sum with a symmetry, or in another place.
template <class T>
Matrix<T> reassemble(const Matrix<T>& a, Symmetry symmetry,
                     const std::optional<MatrixPaging>& paging, Team& team) {
  WindowedSum<T> sum(a.pattern, symmetry, paging);
  for (; !sum.next_window().empty(); team.checkpoint()) sum.copy(a);
  return std::move(sum).finish();
}

}  // namespace supernodal
