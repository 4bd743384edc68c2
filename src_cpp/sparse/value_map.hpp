// Where each value of a Matrix is in the caller's array, for as long as the pattern stays the same.
#pragma once

#include "sparse/matrix.hpp"

namespace supernodal {

class ValueMap {
 public:
  struct Move {
    Index to;
    Index from;
  };

  // Throws OutsidePattern if an entry has no place, even a stored zero.
  ValueMap(const Pattern& a, std::shared_ptr<const Arrowheads> pattern, Symmetry symmetry,
           Team& team);

  // All zeros.
  template <class T>
  Matrix<T> blank() const;

  // Puts the values into a matrix that blank() made. Returns whether they are finite and, with
  // `checks_symmetry`, whether they have the symmetry to within the rounding of each entry.
  template <class T>
  bool move(const T* values, bool checks_symmetry, Matrix<T>& b, Team& team) const;

  // visit(i, j, from, slot) for each entry of B that has a value to move.
  template <class Visit>
  void for_each(Visit visit) const {
    for (const Move move : diagonal_)
      visit(move.to, move.to, move.from, Slot::on_diagonal(move.to));
    const Lists<Index>& others = pattern_->others;
    for (const int side : {0, 1}) {
      Index j = 0;
      for (const Move move : arms_[side]) {
        while (others.start[j + 1] <= move.to) ++j;
        const std::array place{others.items[move.to], j};
        visit(place[side], place[1 - side], move.from, Slot::in_arm(side, move.to));
      }
    }
  }

 private:
  std::shared_ptr<const Arrowheads> pattern_;
  Symmetry symmetry_;
  bool by_rows_;
  Vector<Move> diagonal_;
  std::array<Vector<Move>, 2> arms_;
  // With a symmetry: where the mirror image of each in the arm is, and the entries that have none.
  Vector<Index> mirrors_;
  Vector<Index> lone_;
  Vector<Index> hollow_;  // see Matrix
};

}  // namespace supernodal
