// How a very sparse factor is kept: as the steps of its own solve, x[target] -= value x[source].
#pragma once

#include "dense/kernels.hpp"
#include "runtime/memory.hpp"

namespace supernodal {

// With symmetry the steps are the entries of a unit L, by columns with ascending rows. Both columns
// of a 2x2 pivot have the same rows. A solve takes them, divides by D, and takes them back.
//
// For LU the matrix is block lower triangular, and only its diagonal blocks are factored, as L U D
// with unit triangles. Each has the steps of L, then the solve with its core if it has one, and
// then from its last column to its first those of U and of the entries under the block, which are
// divided by the column's pivot too. The division by D comes last. It leaves out the cores.
struct StepPattern {
  // The last columns of a block, whose complement is factored in panels.
  struct Core {
    Range columns;
    Offset step;  // that it comes before
  };
  Vector<Link> links;
  Vector<Index> blocks;  // for LU, where each starts, and the end
  Vector<Core> cores;

  virtual ~StepPattern() = default;
};

template <class T>
struct Factors;

template <class T>
struct Steps {
  std::shared_ptr<const StepPattern> pattern;
  Vector<T> values;
  // 1 / D, but 1 in a 2x2 pivot or a core.
  Vector<T> inverses;
  std::vector<Factors<T>> cores;  // unscaled, and numbered from 0
  Vector<T> work{};               // kept from one replay to the next; its first n are zeros
};

}  // namespace supernodal
