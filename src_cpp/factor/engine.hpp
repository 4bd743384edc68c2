// An engine turns a structure and values into factors. engines/ chooses among them.
#pragma once

#include <variant>

#include "analysis/scaling.hpp"
#include "factor/factors.hpp"
#include "factor/pivoting.hpp"
#include "factor/plan.hpp"
#include "runtime/errors.hpp"
#include "runtime/subnormals.hpp"
#include "sparse/elements.hpp"

namespace supernodal {

// All that goes into one numerical factorization, but the values.
struct Attempt {
  std::shared_ptr<Plan> plan;
  std::string directory;
  Pivoting pivoting;
  bool equilibrates = false;  // in place of the scaling that a matching gives
};

// An attempt with its values, which the engine uses up.
template <class T>
struct Job {
  const Structure& structure;
  const Plan& plan;
  const std::string& directory;
  const Pivoting& pivoting;
  const Matrix<T>& matrix;
  // To apply to the matrix as it is read; may be empty. In pivot order, if the plan has that fixed.
  const Scales& scale;
  // Right-hand sides to eliminate on the way, scaled and in the matrix's order. May be empty.
  Vector<T> forwarded;
  Factors<T> earlier;    // gives up its memory
  ElementFeed<T>* feed;  // if not null, it has the values in place of `matrix`

  Index right_hand_sides() const {
    return forwarded.empty() ? 0 : static_cast<Index>(forwarded.size() / matrix.n());
  }

  Buffer<T> allocate(Offset entries) {
    Buffer<T> recycled;
    if (!earlier.memory.empty() && earlier.memory[0].size() == entries)
      recycled = std::move(earlier.memory[0]);
    earlier = {};
    return recycled.size() == entries ? std::move(recycled) : Buffer<T>(entries);
  }
};

// A breakdown is no exception: LDL usually follows a failed Cholesky, and unwinding would take
// longer than all of a small one.
template <class T>
using Outcome = std::variant<T, Breakdown>;

class Engine {
 public:
  virtual ~Engine() = default;

  // What it takes with panels of at most this width.
  virtual Needs needs(const Plan& plan, Index width) const = 0;
  // Completes a paged plan whose memory has been shared out. Returns the bytes that it will touch
  // beyond the resident ones and the workers'.
  virtual Offset plan_paging(Plan& plan, const Needs& needs, Offset margin) const = 0;
  // The work that is the same for any values, and for any plan with these panels.
  virtual std::shared_ptr<const Prepared> prepare(const Plan&, Team&) const {
    return std::make_shared<const Prepared>();
  }
  virtual TaskGraph tasks(const Plan& plan) const = 0;
#define DECLARE(T) virtual Outcome<Factors<T>> factorize(Job<T>& job, Team& team) const = 0;
  SUPERNODAL_FOR_EACH_SCALAR(DECLARE)
#undef DECLARE
};

// In an engine's class, for each scalar: passes the job on to its template `run`.
#define SUPERNODAL_FACTORIZE_BY_RUN(T) \
  Outcome<Factors<T>> factorize(Job<T>& job, Team& team) const override { return run(job, team); }

// Whether flushing subnormal results to zero changes a matrix of this diagonal by less than
// rounding.
template <class T>
bool may_flush_subnormals(const Vector<T>& diagonal) {
  return std::ranges::all_of(diagonal,
                             [](T x) { return std::real(x) > kFarAboveSubnormal<Real<T>>; });
}

}  // namespace supernodal
