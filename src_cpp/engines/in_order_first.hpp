// LDL and LU in panels. Most factorizations move no pivot, and without fronts they take half the
// time. So they are first tried in order: one that must pivot usually shows it in an early subtree.
#pragma once

#include "multifrontal/multifrontal.hpp"
#include "supernodal/supernodal.hpp"

namespace supernodal {

class InOrderFirst final : public Engine {
 public:
  Needs needs(const Plan& plan, Index width) const override { return fronts_.needs(plan, width); }
  Offset plan_paging(Plan& plan, const Needs& needs, Offset margin) const override {
    return fronts_.plan_paging(plan, needs, margin);
  }
  TaskGraph tasks(const Plan& plan) const override { return fronts_.tasks(plan); }
  SUPERNODAL_FOR_EACH_SCALAR(SUPERNODAL_FACTORIZE_BY_RUN)

  std::shared_ptr<const Prepared> prepare(const Plan& plan, Team& team) const override {
    auto prepared = std::make_shared<Attempts>();
    if (plan.kind != Kind::kCholesky)
      prepared->in_order = plan_in_order(plan, plan.structure, team);
    return prepared;
  }

  // A prepared plan that takes the structure's pivots as they come; null if there can be none.
  std::shared_ptr<const Plan> plan_in_order(const Plan& plan,
                                            std::shared_ptr<const Structure> structure,
                                            Team& team) const {
    const auto* known = static_cast<const Attempts*>(plan.prepared.get());
    if (!plan.has_room() || !plan.keep_panels || structure->pattern->singletons > 0) return nullptr;
    if (known != nullptr && known->in_order && structure == plan.structure) return known->in_order;
    PlanRequest request = plan;
    request.method = Method::kAuto;
    request.matrix_place = PlanRequest::Place::kMemory;
    auto result = std::make_shared<Plan>(make_plan(panels_, std::move(structure), request));
    if (result->out_of_core) return nullptr;
    result->prepared = panels_.prepare(*result, team);
    return result;
  }

 private:
  struct Attempts : Prepared {
    std::shared_ptr<const Plan> in_order;
  };

  template <class T>
  Outcome<Factors<T>> run(Job<T>& job, Team& team) const {
    const Plan* plan = static_cast<const Attempts&>(*job.plan.prepared).in_order.get();
    Pivoting strict = job.pivoting;
    strict.threshold = strict.without_search();
    if (plan != nullptr && job.forwarded.empty() && !strict.is_rook && !strict.allows_null()) {
      Job<T> first{job.structure, *plan, job.directory,          strict, job.matrix,
                   job.scale,     {},    std::move(job.earlier), nullptr};
      Outcome<Factors<T>> outcome = panels_.factorize(first, team);
      if (!std::holds_alternative<Breakdown>(outcome)) return outcome;
    }
    return fronts_.factorize(job, team);
  }

  MultifrontalEngine fronts_;
  SupernodalEngine panels_;
};

}  // namespace supernodal
