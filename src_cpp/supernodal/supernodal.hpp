// Supernodal Cholesky: left-looking, RL and RLB, in memory or by windows. LDL and LU
// too, left-looking, if no pivot need move.
#pragma once

#include "factor/engine.hpp"
#include "supernodal/layout.hpp"

namespace supernodal {

// Whether to save what memory can be saved for each variable.
inline bool is_frugal(const Plan& plan) {
  return plan.structure->is_frugal && plan.kind == Kind::kCholesky &&
         plan.scalar_bytes == plan.matrix_scalar_bytes;
}

struct PreparedPanels : Prepared {
  Layout layout;
  std::shared_ptr<const SweepPlan> sweeps;
  std::optional<Schedule> whole;  // when all the panels make one window

  PreparedPanels(const Plan& plan, Team& team);
};

class SupernodalEngine final : public Engine {
 public:
  Needs needs(const Plan& plan, Index width) const override;
  Offset plan_paging(Plan& plan, const Needs& needs, Offset margin) const override;
  std::shared_ptr<const Prepared> prepare(const Plan& plan, Team& team) const override;
  TaskGraph tasks(const Plan& plan) const override;
  SUPERNODAL_FOR_EACH_SCALAR(SUPERNODAL_FACTORIZE_BY_RUN)

 private:
  template <class T>
  static Outcome<Factors<T>> run(Job<T>& job, Team& team);
};

}  // namespace supernodal
