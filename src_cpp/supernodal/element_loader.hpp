// Element matrices summed straight into the panels of a Cholesky factor, a window at a time.
#pragma once

#include "runtime/errors.hpp"
#include "runtime/subnormals.hpp"
#include "sparse/element_walk.hpp"
#include "sparse/matrix.hpp"
#include "storage/store.hpp"

namespace supernodal {

template <class T>
class ElementLoader {
 public:
  ElementLoader(ElementFeed<T>& feed, const Arrowheads& pattern, const Store<T>& store,
                Range window)
      : feed_(feed),
        others_(pattern.others),
        position_(pattern.numbering[kRows]->position),
        store_(store),
        panels_(*store.panels),
        window_(window) {}

  // Asks for the runs of elements that meet the window. Throws NeedsAssembly.
  void run(Team& team) {
    team.parallel_for(kClearingTasks, [&](Index k) {
      const Range piece = piece_of(window_.size(), kClearingTasks, k);
      for (Index p = piece.begin; p < piece.end; ++p) clear(store_.view(window_.begin + p));
    });
    ElementWalk<T> walk(feed_, position_,
                        {panels_.first[window_.begin], panels_.first[window_.end]});
    walk.for_each_run(
        [&](Range run, const T* matrix) {
          if (!look_definite(feed_.elements, run, matrix)) throw NeedsAssembly();
          for (Index e = run.begin; e < run.end; ++e) matrix = add(walk, e, matrix);
        },
        team);
    finish_diagonal();
  }

 private:
  using Rows = std::span<const typename ElementWalk<T>::Variable>;

  // Enough to share the first touch of the pages, and to notice an interrupt.
  static constexpr Index kClearingTasks = 256;

  const T* add(ElementWalk<T>& walk, Index element, const T* matrix) {
    places_.resize(feed_.elements[element].size());
    Index p = kNone;
    return walk.for_each_column(element, matrix, [&](Index j, Rows rows, auto entry) {
      check_pattern(j, rows);
      if (p == kNone || j >= panels_.first[p + 1]) find_places(p = panels_.panel_of(j), rows);
      T* column = store_.view(p).column(j - panels_.first[p]);
      for (const auto row : rows) column[places_[row.local]] += entry(0, row);
    });
  }

  // The analysis may be that of other elements.
  void check_pattern(Index j, Rows rows) const {
    const Index* next = others_[j].data();
    const Index* const end = next + others_[j].size();
    for (const auto row : rows) {
      if (row.position != j && !advance_to(row.position, next, end)) throw NeedsAssembly();
    }
  }

  void find_places(Index p, Rows rows) {
    const std::span<const Index> below = panels_.rows(p);
    for (const auto [i, local] : rows) {
      places_[local] =
          i < panels_.first[p + 1]
              ? i - panels_.first[p]
              : panels_.width(p) + static_cast<Index>(first_at_least(below, i) - below.data());
    }
  }

  // The factorization flushes subnormals, which only a diagonal far above them allows.
  void finish_diagonal() {
    feed_.diagonal.resize(position_.size());
    for (Index p = window_.begin; p < window_.end; ++p) {
      const View<T> panel = store_.view(p);
      for (Index j = 0; j < panel.columns; ++j) {
        const Real<T> entry = std::real(panel(j, j) + feed_.shift);
        if (!(entry > kFarAboveSubnormal<Real<T>>) || !is_finite(entry)) throw NeedsAssembly();
        feed_.diagonal[panels_.first[p] + j] = panel(j, j) = entry;
      }
    }
  }

  ElementFeed<T>& feed_;
  const Lists<Index>& others_;
  const Permutation& position_;
  const Store<T>& store_;
  const Panels& panels_;
  const Range window_;
  Vector<Index> places_;  // of the element's variables, in the panel at hand
};

}  // namespace supernodal
