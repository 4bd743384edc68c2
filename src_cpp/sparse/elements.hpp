// The pattern and the assembly of a matrix that is given by finite elements.
#pragma once

#include "runtime/team.hpp"

namespace supernodal {

// The rows of each column, ascending. `elements` lists the variables of each, all below n.
Lists<Index> element_pattern(Index n, const Lists<Index>& elements, Team& team);

// Adds the row-major matrices of the elements in `range`, which lie back to back in `matrices`.
template <class T>
void add_elements(const Lists<Index>& pattern, const Lists<Index>& elements, Range range,
                  const T* matrices, T* values);

}  // namespace supernodal
