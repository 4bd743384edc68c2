// Going through the elements that meet some columns of the permuted matrix.
#pragma once

#include <algorithm>

#include "sparse/elements.hpp"

namespace supernodal {

template <class T>
class ElementWalk {
 public:
  struct Variable {
    Index position;
    Index local;  // in the element
  };

  ElementWalk(const ElementFeed<T>& feed, std::span<const Index> position, Range columns)
      : feed_(feed), position_(position), columns_(columns) {}

  // Asks for runs of elements, and calls visit(run, matrices).
  template <class Visit>
  void for_each_run(Visit visit, Team& team) const {
    Range run;
    const auto finish = [&] {
      if (run.empty()) return;
      team.checkpoint();
      visit(run, feed_.matrices(run));
      run = {};
    };
    for (Index k = 0; k + 1 < count_of(feed_.batches); finish(), ++k) {
      Offset gap = 0;
      for (Index e = feed_.batches[k]; e < feed_.batches[k + 1]; ++e) {
        if (!meets_columns(e)) {
          gap += std::ssize(feed_.elements[e]) * std::ssize(feed_.elements[e]);
          continue;
        }
        if (std::exchange(gap, 0) > kEntriesInCall) finish();
        run = {run.empty() ? e : run.begin, e + 1};
      }
    }
  }

  // visit(j, rows, entry) for each of the element's columns j that is wanted. `rows` are its
  // variables from j on, by position; entry(side, row) is at (row, j), or for side 1 at (j, row).
  // Returns the next element's matrix.
  template <class Visit>
  const T* for_each_column(Index element, const T* matrix, Visit visit) {
    sorted_.clear();
    for (const Index v : feed_.elements[element])
      sorted_.push_back({position_[v], count_of(sorted_)});
    std::ranges::sort(sorted_, {}, &Variable::position);
    const Offset size = std::ssize(sorted_);
    const Variable* top = sorted_.data();
    for (const Variable& column : sorted_) {
      if (column.position != top->position) top = &column;  // a variable may be listed twice
      if (!columns_.contains(column.position)) continue;
      visit(column.position, std::span<const Variable>(top, sorted_.data() + size),
            [=](int side, Variable row) {
              return matrix[side == 0 ? row.local * size + column.local
                                      : column.local * size + row.local];
            });
    }
    return matrix + size * size;
  }

 private:
  // Asking for this many entries in vain costs about as much as asking twice.
  static constexpr Offset kEntriesInCall = 4096;

  bool meets_columns(Index e) const {
    const std::span<const Index> variables = feed_.elements[e];
    if (variables.empty()) return columns_.begin == 0;  // its shape is still to be checked
    return std::ranges::any_of(variables, [&](Index v) { return columns_.contains(position_[v]); });
  }

  const ElementFeed<T>& feed_;
  const std::span<const Index> position_;
  const Range columns_;
  Vector<Variable> sorted_;
};

// Moves `next` on to `row`, in an ascending list that stops at `end`. Returns whether it is there.
inline bool advance_to(Index row, const Index*& next, const Index* end) {
  // The rows of an element come in runs, and those are seldom far apart.
  constexpr int kPlainSteps = 8;
  for (int step = 0; next != end && *next < row; ++step)
    next = step < kPlainSteps ? next + 1 : first_at_least({next, end}, row);
  return next != end && *next == row;
}

}  // namespace supernodal
