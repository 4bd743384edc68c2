// Element matrices summed straight into the panels of a Cholesky factor, a window at a time.
#pragma once

#include "runtime/errors.hpp"
#include "runtime/subnormals.hpp"
#include "sparse/elements.hpp"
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
        window_(window),
        columns_{panels_.first[window.begin], panels_.first[window.end]} {}

  // Asks for the runs of elements that meet the window. Throws NeedsAssembly.
  void run(Team& team) {
    team.parallel_for(kClearingTasks, [&](Index k) {
      const Range piece = piece_of(window_.size(), kClearingTasks, k);
      for (Index p = piece.begin; p < piece.end; ++p) clear(store_.view(window_.begin + p));
    });
    for (Index k = 0; k + 1 < count_of(feed_.batches); ++k)
      add_batch({feed_.batches[k], feed_.batches[k + 1]}, team);
    finish_diagonal();
  }

 private:
  // Enough to share the first touch of the pages, and to notice an interrupt.
  static constexpr Index kClearingTasks = 256;
  // Asking for this many entries in vain costs about as much as asking twice.
  static constexpr Offset kEntriesInCall = 4096;

  struct Variable {
    Index position;
    Index local;  // in the element
    Index place;  // in the panel at hand
  };

  bool meets_window(Index e) const {
    const std::span<const Index> variables = feed_.elements[e];
    if (variables.empty()) return window_.begin == 0;  // its shape is still to be checked
    return std::ranges::any_of(variables, [&](Index v) { return columns_.contains(position_[v]); });
  }

  void add_batch(Range batch, Team& team) {
    Range run;
    Offset gap = 0;
    for (Index e = batch.begin; e < batch.end; ++e) {
      if (!meets_window(e)) {
        gap += std::ssize(feed_.elements[e]) * std::ssize(feed_.elements[e]);
        continue;
      }
      if (std::exchange(gap, 0) > kEntriesInCall && !run.empty())
        add_run(std::exchange(run, {}), team);
      run = {run.empty() ? e : run.begin, e + 1};
    }
    if (!run.empty()) add_run(run, team);
  }

  void add_run(Range range, Team& team) {
    team.checkpoint();
    const T* matrix = feed_.matrices(range);
    if (!look_definite(feed_.elements, range, matrix)) throw NeedsAssembly();
    for (Index e = range.begin; e < range.end; ++e) {
      const std::span<const Index> variables = feed_.elements[e];
      sorted_.clear();
      for (const Index v : variables) sorted_.push_back({position_[v], count_of(sorted_), kNone});
      std::ranges::sort(sorted_, {}, &Variable::position);
      add(matrix);
      matrix += variables.size() * variables.size();
    }
  }

  void add(const T* matrix) {
    const Index size = count_of(sorted_);
    Index p = kNone;
    for (Index b = 0, top = 0; b < size; ++b) {
      const Index j = sorted_[b].position;
      if (j != sorted_[top].position) top = b;  // a variable may be listed twice
      if (!columns_.contains(j)) continue;
      const std::span<Variable> below = std::span(sorted_).subspan(top);
      check_pattern(j, below);
      if (p == kNone || j >= panels_.first[p + 1]) find_places(p = panels_.panel_of(j), below);
      T* column = store_.view(p).column(j - panels_.first[p]);
      for (const Variable& row : below)
        column[row.place] += matrix[Offset{row.local} * size + sorted_[b].local];
    }
  }

  // The analysis may be that of other elements.
  void check_pattern(Index j, std::span<const Variable> rows) const {
    const Index* next = others_[j].data();
    const Index* const end = next + others_[j].size();
    for (const Variable& row : rows) {
      while (next != end && *next < row.position) ++next;
      if (row.position != j && (next == end || *next != row.position)) throw NeedsAssembly();
    }
  }

  void find_places(Index p, std::span<Variable> rows) const {
    const std::span<const Index> below = panels_.rows(p);
    for (Variable& row : rows) {
      row.place = row.position < panels_.first[p + 1]
                      ? row.position - panels_.first[p]
                      : panels_.width(p) +
                            static_cast<Index>(first_at_least(below, row.position) - below.data());
    }
  }

  // The factorization flushes subnormals, which only a diagonal far above them allows.
  void finish_diagonal() {
    feed_.diagonal.resize(position_.size());
    for (Index p = window_.begin; p < window_.end; ++p) {
      const View<T> panel = store_.view(p);
      for (Index j = 0; j < panel.columns; ++j) {
        const Real<T> entry = std::real(panel(j, j)) + feed_.shift;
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
  const Range columns_;
  Vector<Variable> sorted_;  // the element's, by position
};

}  // namespace supernodal
