// The two numerical engines.
#pragma once

#include "dense/pivoting.hpp"
#include "numeric/element_loader.hpp"
#include "numeric/factors.hpp"
#include "numeric/plan.hpp"
#include "runtime/subnormals.hpp"

namespace supernodal {

template <class T>
struct Job {
  const Symbolic& symbolic;
  const Matrix<T>& matrix;
  const Plan& plan;
  std::string directory;
  Pivoting pivoting;
  // To apply to the matrix as it is read, in its order. May be empty.
  const std::array<Vector<double>, 2>& scale;
  // Right-hand sides to eliminate on the way, scaled and in the matrix's order. May be empty.
  Vector<T> forwarded{};
  Buffer<T> recycled{};  // the memory of an earlier factor
  ElementFeed<T>* feed =
      nullptr;  // has the values in place of `matrix`; not for the multifrontal method

  Index right_hand_sides() const {
    return forwarded.empty() ? 0 : static_cast<Index>(forwarded.size() / matrix.n());
  }

  Buffer<T> allocate(Offset entries) {
    if (recycled.size() != entries) recycled = Buffer<T>();
    return recycled.size() == entries ? std::move(recycled) : Buffer<T>(entries);
  }
};

// See Factors::not_positive.
template <class T>
Factors<T> factorize_supernodal(Job<T>& job, const Prepared& prepared, Team& team);

// Throws Breakdown.
template <class T>
Factors<T> factorize_multifrontal(Job<T>& job, Team& team);

// Whether flushing subnormal results to zero changes a matrix of this diagonal by less than
// rounding.
template <class T>
bool may_flush_subnormals(const Vector<T>& diagonal) {
  return std::ranges::all_of(diagonal,
                             [](T x) { return std::real(x) > kFarAboveSubnormal<Real<T>>; });
}

}  // namespace supernodal
