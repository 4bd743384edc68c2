// Solving with any factorization, with refinement.
#pragma once

#include "factor/factorization.hpp"

namespace supernodal {

enum class Operation : std::uint8_t {
  kSolve,
  kSolveTransposed,
  kSolveAdjoint,
  // The halves of a solve, with the scaling on their side: L^-1 R, D^-1 L^-1 R, and C U^-1.
  kForward,
  kForwardAndDivide,
  kBackward,
  kForwardTransposed,  // R L^-T, which gives the left null vectors
  // For Cholesky, R^-1 L and its adjoint.
  kMultiply,
  kMultiplyAdjoint,
};

template <class T>
int side_of_b(const Factors<T>& factors, Operation operation) {
  const bool is_turned =
      operation == Operation::kSolveTransposed || operation == Operation::kSolveAdjoint;
  return factors.kind == Kind::kLu && is_turned ? kColumns : kRows;
}

// Whether b and x are to be conjugated: A^H x = b is A^T conj(x) = conj(b).
template <class T>
bool conjugates(const Factors<T>& factors, Operation operation) {
  return operation == (factors.hermitian ? Operation::kSolveTransposed : Operation::kSolveAdjoint);
}

// x = the operation on b, both in the caller's numbering. With `refine`, returns the largest
// backward error, max_i |r_i| / (|A_i|_1 |x|_inf), among the b that are finite, or a small bound on
// it; otherwise 0. A solve is with the caller's matrix, remainder included; if it cannot be, the
// error says so too. `forwarded` starts from what the factorization has made of this same b.
template <class A, class F>
double apply(const Factorization<A, F>& factors, Operation operation, Vectors<const A> b,
             Vectors<A> x, bool refine, bool forwarded, Team& team);

}  // namespace supernodal
