// How a factorization will use memory and disk.
#pragma once

#include "analysis/structure.hpp"
#include "storage/store.hpp"

namespace supernodal {

enum class Method : std::uint8_t { kAuto, kLeftLooking, kRl, kRlb, kMultifrontal, kByColumns };

struct PlanRequest {
  Kind kind = Kind::kCholesky;
  Method method = Method::kAuto;
  Offset scalar_bytes = sizeof(double);         // of the factor
  Offset matrix_scalar_bytes = sizeof(double);  // more, if the factor is in single precision
  int threads = 1;
  Offset memory_limit = 0;
  Offset other_bytes = 0;  // held by the caller for the length of the call
  bool keep_panels = true;
  // Where our copy of A is to be. Elements that are fed to the factor have none to page.
  enum class Place : std::uint8_t { kEither, kMemory, kDisk } matrix_place = Place::kEither;

  bool operator==(const PlanRequest&) const = default;
};

class Engine;

// See Engine::prepare.
struct Prepared {
  virtual ~Prepared() = default;
};

// What decides the arithmetic (whether to page, the panel width and the windows) does not depend
// on the number of threads: that number is cut to what the remaining memory allows.
struct Plan : PlanRequest {
  const Engine* engine = nullptr;
  std::shared_ptr<const Structure> structure;
  std::shared_ptr<const Prepared> prepared{};
  bool out_of_core = false;
  bool pages_matrix = false;
  Offset matrix_window_bytes = 0;  // in which a paged one is summed
  Index panel_width = 0;
  Offset factor_bytes = 0;
  Offset peak_bytes = 0;
  Offset disk_bytes = 0;
  Offset least_bytes = 0;  // the lowest limit that would do; if over the limit, nothing else holds
  Offset resident_bytes = 0;  // of an idle factor, without its panels
  // For the numbers: a window of target panels, or the fronts and the stack, with the panels that
  // stay in memory.
  Offset working_bytes = 0;
  Offset front_bytes = 0;  // a larger front goes by block columns
  Offset solve_bytes = 0;  // for one right-hand side
  Offset batch_bytes = 0;  // of panels on their way to or from disk
  Offset transfer_bytes = 0;
  Vector<Index> windows{};  // of the supernodal engine: the first panel of each, and the end

  // Whether the limit also has room for idle memory, such as an earlier factor's under the stack.
  bool is_ample() const { return !out_of_core && memory_limit / 2 >= peak_bytes; }
  // The same whatever the threads, for choices that change the arithmetic.
  bool has_room() const { return !out_of_core && !pages_matrix && memory_limit / 2 >= least_bytes; }
  // Whether a new matching would fit, before the factorization takes its memory.
  bool may_match() const;
  int sides() const { return kind == Kind::kLu ? 2 : 1; }
};

// Sums over the panels of one side, for one panel width.
struct Census {
  Offset panels = 0;
  Offset entries = 0;
  Offset largest = 0;
  Offset tallest = 0;
  Offset widest = 0;

  Census(const Structure& structure, Index panel_width);
};

// For each panel: its shape, its address, and its place on disk, in the sweeps and among the
// updaters.
inline constexpr Offset kBytesPerPanel = 60;

// The bytes of each part of a factorization, for one panel width.
struct Needs {
  Index width;
  Census census;
  Offset factor = 0, largest_panel = 0, analysis = 0, resident = 0, solve = 0, worker = 0;
  Offset probe = 0;  // the vectors of a test for singularity, which are more than a solve's
  Offset in_memory = 0, stored = 0, least_working = 0, largest_front = 0;
  Offset late = 0;           // the part of `resident` that is made only at the end
  Offset batches = 1;        // of panels, held at once when paging
  Offset transfers = 3;      // two to read ahead, and one to write
  bool reads_panels = true;  // back from disk, while it factors

  // Those that every engine has. It adds its own, and then calls finish().
  Needs(const Plan& plan, Index panel_width);
  // For products of this depth.
  void finish(const Plan& plan, Offset depth);

  Offset in_memory_total(Offset workers) const;
  // With no more than the least of buffers, and room for one worker.
  Offset paged_total() const;
};

// Of the memory that is free beside a paged factor, what its first panels may take. The rest is for
// solves, which need `solve_bytes` for each right-hand side.
Offset bytes_to_keep(Offset free_bytes, Offset factor_bytes, Offset solve_bytes);

Plan make_plan(const Engine& engine, std::shared_ptr<const Structure> structure,
               const PlanRequest& request);

// A paged plan for another engine, with the matrix where it is. Nothing, if the limit is too low.
std::optional<Plan> paged_like(const Plan& other, const Engine& engine, Method method);

}  // namespace supernodal
