// The first attempt at a small matrix with the default options, in one call: Python would take
// longer between the steps than they do. They are the steps of _engine/attempts.py, and so give the
// same bits. Whatever calls for a judgement is left to that.
#include "bindings/factorization.hpp"
#include "bindings/input.hpp"
#include "solve/weakest_pivot.hpp"

namespace supernodal::bindings {

struct SmallRequest {
  Pivoting single_pivoting;
  Pivoting double_pivoting;
  Offset memory_limit;
  std::string directory;
};

struct Small {
  AnyFactorization core;
  Summary summary;
  py::object structure;
  std::shared_ptr<Arrowheads> pattern;
  Attempt attempt;
  double weakest;  // pivot
};

SUPERNODAL_RECORD(SmallRequest, single_pivoting, double_pivoting, memory_limit, directory);
SUPERNODAL_RECORD(Small, core, summary, structure, pattern, attempt, weakest);

namespace {

std::optional<Small> factorize_small(Offset n, py::handle indptr, py::handle indices,
                                     py::handle data, bool by_rows, const SmallRequest& wish) {
  const Context serial{1, py::none()};
  const std::optional<HeldInput> input = usual_input(n, indptr, indices, data, by_rows, serial);
  if (!input) return std::nullopt;
  const Inspection& seen = input->inspection;
  if (seen.not_finite || !seen.mismatches[1].empty() || !seen.mismatches[2].empty())
    return std::nullopt;
  return input->visit([&]<class T>(const Input<T>& a) -> std::optional<Small> {
    const bool is_candidate = seen.preferred == Symmetry::kHermitian && !seen.is_indefinite;
    if (is_candidate && seen.not_positive >= 0) return std::nullopt;
    Kind kind = is_candidate                           ? Kind::kCholesky
                : seen.preferred == Symmetry::kGeneral ? Kind::kLu
                                                       : Kind::kLdl;
    const double cost = (kind == Kind::kLu ? 2 : 1) * (kIsComplex<T> ? 4 : 1);
    AnalysisRequest request;
    request.kind = kind;
    request.columns = AnalysisRequest::Columns::kIfSparse;
    request.flop_cost = cost;
    request.memory_limit = wish.memory_limit;
    HeldStructure structure = analyze_input(*input, request, true, py::none(), serial);
    const Structure& held = *structure.held;
    const AnyMatrix matrix = AnyMatrix::of(run(
        serial, [&](Team& team) { return assemble(held.pattern, a, seen, seen.preferred, team); }));
    for (;; kind = Kind::kLdl) {
      const auto plan =
          plan_for(structure, {kind, Method::kAuto, sizeof(T), sizeof(T), 1, wish.memory_limit});
      if (!plan->is_ample() || plan->pages_matrix) return std::nullopt;
      const Attempt attempt{
          plan, wish.directory,
          std::is_same_v<Real<T>, float> ? wish.single_pivoting : wish.double_pivoting};
      Outcome<AnyFactorization> outcome = attempt_on(
          attempt, {structure.scales.get(), matrix, py::none(), py::none()}, py::none(), serial);
      if (const auto* failed = std::get_if<Breakdown>(&outcome)) {
        if (kind == Kind::kCholesky && failed->cause == Breakdown::Cause::kNotPositiveDefinite &&
            held.suits(a, Kind::kLdl, request.columns, false))
          continue;
        return std::nullopt;
      }
      const AnyFactorization& core = std::get<AnyFactorization>(outcome);
      const Factorization<T, T>& factors = *std::get<AnyFactorization::Pointer<T>>(core.held);
      return Small{core,
                   summarize(factors),
                   py::cast(structure),
                   std::const_pointer_cast<Arrowheads>(held.pattern),
                   attempt,
                   least_pivot(factors)};
    }
  });
}

}  // namespace

void bind_small(py::module_& module) {
  bind_records<SmallRequest, Small>(module);
  module.def("factorize_small", &factorize_small);
}

}  // namespace supernodal::bindings
