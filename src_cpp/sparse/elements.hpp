// The pattern and the assembly of a matrix that is given by finite elements.
#pragma once

#include "dense/scalar.hpp"
#include "sparse/input.hpp"

namespace supernodal {

template <class T>
struct ElementFeed {
  const Lists<Index>& elements;
  Vector<Index> batches;  // where each starts, and the last ends
  // For a part of one batch: row-major and back to back. They last until the next call.
  std::function<const T*(Range)> matrices;
  T shift;
  Vector<T> diagonal{};  // of the sum, in our order: the only part of it that is kept
};

// The rows of each column, ascending. `elements` lists the variables of each, all below n.
Lists<Index> element_pattern(Index n, const Lists<Index>& elements, Team& team);

// Adds the row-major matrices of the elements in `range`, which lie back to back in `matrices`.
template <class T>
void add_elements(const Pattern& pattern, const Lists<Index>& elements, Range range,
                  const T* matrices, T* values);

// Whether those matrices are Hermitian, could be semidefinite to judge by their diagonals, and are
// too small for any sum of them to overflow.
template <class T>
bool look_definite(const Lists<Index>& elements, Range range, const T* matrices);

// The verdicts of inspect() and has_strong_diagonal() on one element's matrix, roughly.
struct ElementLook {
  bool is_symmetric = true;  // be it Hermitian or not
  bool is_strong = true;
};

template <class T>
ElementLook look_at(Index size, const T* matrix);

}  // namespace supernodal
