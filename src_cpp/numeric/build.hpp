// From a matrix and a plan to a solver: scaling, the change of precision, and the right engine.
#pragma once

#include "dense/pivoting.hpp"
#include "numeric/element_loader.hpp"
#include "numeric/plan.hpp"
#include "numeric/scaling.hpp"
#include "solve/solver.hpp"

namespace supernodal {

struct BuildOptions {
  std::string directory;
  Pivoting pivoting;
  bool equilibrate = false;
};

// `prepared` is null for the multifrontal method. `b`, which may have no vectors, is eliminated
// on the way. With a `feed`, the matrix gives only the pattern. Throws Breakdown, or sets
// Factors::not_positive.
template <class A, class F>
Solver<A, F> build(const Symbolic& symbolic, std::shared_ptr<const Matrix<A>> matrix,
                   const Plan& plan, const Prepared* prepared, const BuildOptions& options,
                   Vectors<const A> b, Buffer<F> recycled, ElementFeed<F>* feed, Team& team);

struct WeakestPivot {
  double size = std::numeric_limits<double>::infinity();  // against the scaled matrix's entries
  Index variable = kNone;                                 // in the caller's numbering
};

// Null pivots, which were set aside, do not count.
template <class A, class F>
WeakestPivot weakest_pivot(const Solver<A, F>& solver);

}  // namespace supernodal
