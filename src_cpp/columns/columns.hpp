// Cholesky, LDL and LU by columns, for factors too sparse to have supernodes. A search finds the
// pivots and the pattern, and a replay of its record the numbers for any values.
#pragma once

#include "factor/engine.hpp"

namespace supernodal {

class ColumnEngine final : public Engine {
 public:
  // `cores` factors the parts that the structure leaves to panels.
  explicit ColumnEngine(const Engine& cores) : cores_(cores) {}

  Needs needs(const Plan& plan, Index width) const override;
  Offset plan_paging(Plan&, const Needs&, Offset) const override { return 0; }
  std::shared_ptr<const Prepared> prepare(const Plan& plan, Team& team) const override;
  TaskGraph tasks(const Plan& plan) const override;
  SUPERNODAL_FOR_EACH_SCALAR(SUPERNODAL_FACTORIZE_BY_RUN)

  // What makes a plan replay the pivots that gave a pattern of steps. `cores` are the cores' plans.
  static std::shared_ptr<const Prepared> replaying(
      std::shared_ptr<const StepPattern> steps, std::span<const std::shared_ptr<const Plan>> cores);
  static std::shared_ptr<const Plan> core_plan(const Plan& plan, Index core);

 private:
  template <class T>
  static Outcome<Factors<T>> run(Job<T>& job, Team& team);
  Plan plan_core(const Plan& plan, const ByColumns::Core& core) const;

  const Engine& cores_;
};

}  // namespace supernodal
