// Our own copy of the matrix: permuted, and stored by arrowheads.
#pragma once

#include <algorithm>
#include <array>
#include <memory>

#include "dense/scalar.hpp"
#include "ordering/graph.hpp"
#include "sparse/input.hpp"

namespace supernodal {

struct Numbering {
  Permutation order;     // the caller's number of each of ours
  Permutation position;  // its inverse
  bool is_natural;

  explicit Numbering(Permutation from)
      : order(std::move(from)),
        position(inverse(order)),
        is_natural(std::ranges::is_sorted(order)) {}
};

// Rows or columns. A factor's side 0 is L, whose rows are the matrix's, and side 1 is U^T.
inline constexpr int kRows = 0;
inline constexpr int kColumns = 1;

// The pattern of B + B^T, for B = A[rows.order][:, columns.order]. Arrowhead j is the diagonal
// entry j, with what lies below it and to its right.
struct Arrowheads {
  std::array<std::shared_ptr<const Numbering>, 2> numbering;  // one object, if they are the same
  Lists<Index> others;                                        // the i > j, ascending
  // Each of the first arrowheads has only one arm, and so updates nothing.
  Index singletons = 0;

  Index n() const { return others.size(); }
  bool is_symmetric() const { return numbering[kRows] == numbering[kColumns] && singletons == 0; }
  Offset bytes() const {
    const int copies = numbering[kRows] == numbering[kColumns] ? 2 : 4;
    return others.bytes() + copies * bytes_of(numbering[kRows]->order);
  }
};

template <class T>
struct Matrix {
  using Scalar = T;

  std::shared_ptr<const Arrowheads> pattern;
  Symmetry symmetry = Symmetry::kGeneral;
  Vector<T> diagonal;
  // b_ij and b_ji for each i in pattern->others[j]. With symmetry the second is empty.
  std::array<Vector<T>, 2> arms;

  Index n() const { return pattern->n(); }
  int sides() const { return symmetry == Symmetry::kGeneral ? 2 : 1; }
  // If elements went straight into the factor, there is only the diagonal.
  bool has_arms() const { return arms[0].size() == pattern->others.items.size(); }

  T right_arm(Offset e) const {
    return sides() == 2 ? arms[1][e] : conjugate_if(symmetry == Symmetry::kHermitian, arms[0][e]);
  }

  // visit(i, j, b_ij) for all of the pattern, both triangles.
  template <class Visit>
  void for_each_entry(Visit visit, Team* interruptible = nullptr) const {
    constexpr Index kCheckEvery = 1 << 12;
    const Lists<Index>& others = pattern->others;
    for (Index j = 0; j < n(); ++j) {
      if (j % kCheckEvery == 0 && interruptible != nullptr) interruptible->checkpoint();
      visit(j, j, diagonal[j]);
      for (Offset e = others.start[j]; e < others.start[j + 1]; ++e) {
        visit(others.items[e], j, arms[0][e]);
        visit(j, others.items[e], right_arm(e));
      }
    }
  }
};

struct OutsidePattern : std::invalid_argument {
  explicit OutsidePattern(Place place);
};

// With a symmetry, only one triangle is read. Throws OutsidePattern for a nonzero that has no
// place.
template <class T>
Matrix<T> assemble(std::shared_ptr<const Arrowheads> pattern, const Input<T>& a, Symmetry symmetry,
                   Team& team);

}  // namespace supernodal
