// One rank's consecutive rows of a matrix, and what is done with them before they are factored.
#pragma once

#include "analysis/scaling.hpp"
#include "distributed/channel.hpp"
#include "distributed/part.hpp"

namespace supernodal {

// Within each row the indices ascend strictly.
template <class T>
struct RowBlock {
  Range rows;
  const Offset* start;
  const Index* indices;
  const T* values;

  // visit(i, j, a_ij).
  template <class Visit>
  void for_each_entry(Visit visit) const {
    for (Index i = 0; i < rows.size(); ++i) {
      for (Offset e = start[i]; e < start[i + 1]; ++e) visit(rows.begin + i, indices[e], values[e]);
    }
  }
};

// Of blocks with the same rows, added in their order. Stored zeros are kept.
template <class T>
std::pair<Lists<Index>, Vector<T>> sum_of(std::span<const RowBlock<T>> terms, Index rows);

// What some rows show beside their mirror images. The arrays are by symmetry.
struct Comparison {
  std::optional<Place> not_hermitian;  // the first entry that rules it out
  bool may_be_symmetric = true;
  std::array<bool, 3> is_inexact{};
  ImaginaryPart imaginary_part;
  bool has_strong_diagonal = true;
};

// `mirror` has the same rows of the transpose, and `diagonal` is the whole of it.
template <class T>
Comparison compare(const RowBlock<T>& a, const RowBlock<T>& mirror, std::span<const T> diagonal);

// Whether no entry is over `bound`, once scaled. Marks the rows, and the columns, that have one of
// at least its reciprocal. The arrays are by side.
template <class T>
bool mark_reached(const RowBlock<T>& a, std::array<const double*, 2> scales, double bound,
                  std::array<bool*, 2> is_reached) {
  bool is_within = true;
  a.for_each_entry([&, least = 1 / bound](Index i, Index j, T value) {
    const double size = magnitude(value) * scales[kRows][i] * scales[kColumns][j];
    is_within &= size <= bound;
    is_reached[kRows][i] |= size >= least;
    is_reached[kColumns][j] |= size >= least;
  });
  return is_within;
}

// Sends each entry, scaled, to the rank that has its arrowhead, and returns this rank's. With a
// symmetry one triangle is read. The scales are in the caller's numbering. Throws OutsidePattern.
template <class T>
Matrix<T> distribute(const RowBlock<T>& a, const Scales& scales, Symmetry symmetry,
                     const Part& part, Channel& channel);

}  // namespace supernodal
