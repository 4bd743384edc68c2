// From a structure and a matrix to a factorization: the engine, the scaling and the precision.
#pragma once

#include "factor/engine.hpp"
#include "factor/factorization.hpp"

namespace supernodal {

// Sets the request's method to the one that will run.
const Engine& choose_engine(const Structure& structure, PlanRequest& request);

// `matched` are the scales of the analysis's matching, or null.
// The plan must have been prepared. `b`, which may have no vectors, is eliminated on the way. With
// a `feed`, the matrix gives only the pattern. A breakdown before the engine starts is thrown.
template <class A, class F>
Outcome<Factorization<A, F>> factorize(const Attempt& attempt, const LogScales* matched,
                                       std::shared_ptr<const Matrix<A>> matrix, Vectors<const A> b,
                                       Factors<F> earlier, ElementFeed<F>* feed, Team& team);

}  // namespace supernodal
