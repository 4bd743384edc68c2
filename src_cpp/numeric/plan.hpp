// How a factorization will use memory and disk.
#pragma once

#include <optional>

#include "numeric/layout.hpp"
#include "solve/sweep_plan.hpp"
#include "storage/store.hpp"
#include "symbolic/symbolic.hpp"

namespace supernodal {

enum class Method : std::uint8_t { kAuto, kLeftLooking, kRl, kRlb, kMultifrontal };

struct PlanRequest {
  Kind kind = Kind::kCholesky;
  Method method = Method::kAuto;
  Offset scalar_bytes = sizeof(double);         // of the factor
  Offset matrix_scalar_bytes = sizeof(double);  // more, if the factor is in single precision
  int threads = 1;
  Offset memory_limit = 0;
  Offset other_bytes = 0;  // held by the caller for the length of the call
  bool keep_panels = true;
};

// What decides the arithmetic (whether to page, the panel width and the windows) does not depend
// on the number of threads: that number is cut to what the remaining memory allows.
struct Plan : PlanRequest {
  bool out_of_core = false;
  Index panel_width = 0;
  Offset factor_bytes = 0;
  Offset peak_bytes = 0;
  Offset disk_bytes = 0;
  Offset least_bytes = 0;  // the lowest limit that would do; if over the limit, nothing else holds
  Offset resident_bytes = 0;  // of an idle factor, without its panels
  // For the numbers: a window of target panels, or the fronts and the stack, with the panels that
  // stay in memory.
  Offset working_bytes = 0;
  Offset batch_bytes = 0;  // of panels on their way to or from disk
  Offset transfer_bytes = 0;
  Vector<Index> windows{};  // supernodal Cholesky: the first panel of each, and the end

  bool is_multifrontal() const { return method == Method::kMultifrontal; }
  // Whether the limit also has room for idle memory, such as an earlier factor's under the stack.
  bool is_ample() const { return !out_of_core && memory_limit / 2 >= peak_bytes; }
  int sides() const { return kind == Kind::kLu ? 2 : 1; }
};

Plan make_plan(const Symbolic& symbolic, const PlanRequest& request);

// The parts of a supernodal Cholesky factorization that are the same for any values.
struct Prepared {
  Layout layout;
  std::shared_ptr<const SweepPlan> sweeps;
  std::optional<Schedule> whole;  // when all the panels make one window

  Prepared(const Symbolic& symbolic, const Plan& plan, Team& team);
};

}  // namespace supernodal
