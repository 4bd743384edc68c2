// L and U as sparse matrices, and the order that they are in.
#pragma once

#include "factor/factors.hpp"

namespace supernodal {

// A core has pivots of its own choosing. This gives the final place of each of the steps'
// variables.
template <class T>
Permutation final_order(const Factors<T>& factors, int side) {
  Permutation position = identity(factors.n());
  for (Index k = 0; k < count_of(factors.steps.cores); ++k) {
    const Range core = factors.steps.pattern->cores[k].columns;
    for (Index j = 0; j < core.size(); ++j)
      position[core.begin + j] = core.begin + factors.steps.cores[k].place_of(side, j);
  }
  return position;
}

template <class T, class Value>
Vector<Value> in_final_order(const Factors<T>& factors, int side, Vector<Value> values) {
  if (factors.steps.cores.empty()) return values;
  const Permutation position = final_order(factors, side);
  Vector<Value> moved(values.size());
  for (Index j = 0; j < count_of(values); ++j) moved[position[j]] = values[j];
  return moved;
}

// The nonzeros of each column, the diagonal one first.
template <class T>
struct Triangle {
  Lists<Index> rows;
  Vector<T> values;
};

// L or U^T, scaled and in the final order. What a reducible matrix has outside its blocks goes to
// the side `outer`. If that is U's, it is triangular once the blocks are numbered last to first.
template <class T>
Triangle<T> triangle(const Factors<T>& factors, int side, int outer, StreamBuffers buffers,
                     Team& team);

// Of L, or of L and U. If forming them would take far longer than the factorization did, the
// entries between blocks are counted as they are kept, which is as A has them.
template <class T>
Offset count_nonzeros(const Factors<T>& factors, int outer, StreamBuffers buffers, Team& team);

}  // namespace supernodal
