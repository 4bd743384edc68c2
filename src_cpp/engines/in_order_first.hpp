// LDL and LU in panels. Most factorizations move no pivot, and without fronts they take half the
// time, and when paged a far smaller share of the I/O. So they are first tried in order: one that
// must pivot usually shows it in an early subtree.
#pragma once

#include "multifrontal/multifrontal.hpp"
#include "supernodal/supernodal.hpp"

namespace supernodal {

class InOrderFirst final : public Engine {
 public:
  Needs needs(const Plan& plan, Index width) const override { return fronts_.needs(plan, width); }
  Offset plan_paging(Plan& plan, const Needs& needs, Offset margin) const override {
    Offset touched = fronts_.plan_paging(plan, needs, margin);
    if (const std::optional<Plan> other = paged_in_order(plan)) {
      plan.threads = other->threads;
      plan.disk_bytes = std::max(plan.disk_bytes, other->disk_bytes);
      touched = std::max(touched, other->peak_bytes - needs.resident - plan.threads * needs.worker);
    }
    return touched;
  }
  TaskGraph tasks(const Plan& plan) const override { return fronts_.tasks(plan); }
  SUPERNODAL_FOR_EACH_SCALAR(SUPERNODAL_FACTORIZE_BY_RUN)

  std::shared_ptr<const Prepared> prepare(const Plan& plan, Team& team) const override {
    auto prepared = std::make_shared<Attempts>();
    prepared->in_order = plan_in_order(plan, plan.structure, team);
    return prepared;
  }

  // A prepared plan that takes the structure's pivots as they come; null if there can be none.
  std::shared_ptr<const Plan> plan_in_order(const Plan& plan,
                                            std::shared_ptr<const Structure> structure,
                                            Team& team) const {
    const auto* known = static_cast<const Attempts*>(plan.prepared.get());
    if (!plan.has_room() || !may_try(plan, *structure)) return nullptr;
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

  static bool may_try(const Plan& plan, const Structure& structure) {
    return plan.kind != Kind::kCholesky && plan.keep_panels && structure.pattern->singletons == 0;
  }

  std::optional<Plan> paged_in_order(const Plan& plan) const {
    if (!may_try(plan, *plan.structure)) return std::nullopt;
    return paged_like(plan, panels_, Method::kAuto);
  }

  template <class T>
  Outcome<Factors<T>> run_in_order(Job<T>& job, Team& team) const {
    std::shared_ptr<const Plan> plan = static_cast<const Attempts&>(*job.plan.prepared).in_order;
    // Under a limit the fronts need the room of what this prepares, so it is not kept.
    if (std::optional<Plan> paged =
            job.plan.out_of_core ? paged_in_order(job.plan) : std::nullopt) {
      release(job.earlier);
      paged->prepared = panels_.prepare(*paged, team);
      plan = std::make_shared<const Plan>(std::move(*paged));
    }
    if (!plan) return Breakdown(Breakdown::Cause::kDeclined);
    Pivoting strict = job.pivoting;
    strict.threshold = strict.without_search();
    Job<T> first{job.structure, *plan,         job.directory,          strict, job.matrix,
                 job.scale,     job.forwarded, std::move(job.earlier), nullptr};
    return panels_.factorize(first, team);
  }

  template <class T>
  Outcome<Factors<T>> run(Job<T>& job, Team& team) const {
    if (!job.pivoting.is_rook && !job.pivoting.allows_null()) {
      Outcome<Factors<T>> outcome = run_in_order(job, team);
      if (!std::holds_alternative<Breakdown>(outcome)) return outcome;
      if (job.plan.out_of_core) trim_heaps();
    }
    return fronts_.factorize(job, team);
  }

  MultifrontalEngine fronts_;
  SupernodalEngine panels_;
};

}  // namespace supernodal
