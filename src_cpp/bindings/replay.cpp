// Refactoring by a replay.
#include "engines/replay.hpp"

#include "bindings/factorization.hpp"
#include "bindings/input.hpp"
#include "solve/weakest_pivot.hpp"

namespace supernodal::bindings {

struct Replayed {
  Verdict verdict;
  AnyFactorization factorization;  // takes the place of the one given, which is left empty
  double weakest;                  // see weakest_pivot()
  py::object summary;              // None unless it is done
};
SUPERNODAL_RECORD(ReplayRequest, attempt, chooses_kind, may_reorder);
SUPERNODAL_RECORD(Replayed, verdict, factorization, weakest, summary);

namespace {

struct AnyReplay {
  std::variant<Replay<float>, Replay<double>, Replay<std::complex<float>>,
               Replay<std::complex<double>>>
      held;
};

// Nothing, if the factorization cannot be replayed on this matrix.
std::optional<AnyReplay> make_replay(const ReplayRequest& request, const AnyFactorization& last,
                                     const HeldInput& input, const Context& context) {
  return input.visit([&]<class T>(const Input<T>& a) -> std::optional<AnyReplay> {
    const auto* same = std::get_if<AnyFactorization::Pointer<T>>(&last.held);
    if (same == nullptr || !*same || !request.attempt.plan->has_room() ||
        a.entries() >= Slot::kPlaces || a.n != (*same)->n() || !(*same)->matrix->has_arms() ||
        (*same)->matrix->is_paged() ||
        (*same)->pattern != request.attempt.plan->structure->pattern || (*same)->is_paged()) {
      return std::nullopt;
    }
    const AnyFactorization::Pointer<T> factors = *same;
    try {
      return run(context,
                 [&](Team& team) { return AnyReplay{Replay<T>(request, *factors, a, team)}; });
    } catch (const OutsidePattern&) {
      return std::nullopt;
    }
  });
}

// Nothing, with nothing changed, if the arrays are of another pattern or type, or a solve is
// running.
template <class Integer>
std::optional<Replayed> replay_on(AnyReplay& self, AnyFactorization& last, py::handle start,
                                  py::handle indices, py::handle data, bool by_rows,
                                  const Inspection* inspection, const Context& context) {
  const auto in_scalars = [&]<class T>(Replay<T>& replay) -> std::optional<Replayed> {
    // NumPy may let another thread in, so it is asked first.
    const bool are_plain =
        is_plain<Integer>(start) && is_plain<Index>(indices) && is_plain<T>(data);
    auto* same = std::get_if<AnyFactorization::Pointer<T>>(&last.held);
    if (!are_plain || same == nullptr || same->use_count() != 1) {
      return std::nullopt;
    }
    const auto span = []<class Item>(py::handle object, Item) {
      const auto array = py::reinterpret_borrow<py::array>(object);
      return std::span(static_cast<const Item*>(array.data()), array.size());
    };
    const std::span<const T> values = span(data, T{});
    if (std::ssize(values) < replay.entries() ||
        !replay.has_pattern(span(start, Integer{}), span(indices, Index{}), by_rows)) {
      return std::nullopt;
    }
    const AnyFactorization::Pointer<T> factors = std::move(*same);
    Replayed result{Verdict::kFailed, {factors}, 0, py::none()};
    const auto work = [&](Team& team) {
      result.verdict = replay.run(*factors, values.data(), inspection, team);
      if (result.verdict != Verdict::kDone) return;
      result.weakest = least_pivot(*factors);
    };
    run(context, work, cost_of(replay.plan()));
    if (result.verdict == Verdict::kDone) result.summary = py::cast(summarize(*factors));
    if (result.verdict == Verdict::kFailed) result.factorization = {};
    return result;
  };
  return std::visit(in_scalars, self.held);
}

}  // namespace

void bind_replay(py::module_& module) {
  bind_records<ReplayRequest, Replayed>(module);
  module.def("make_replay", &make_replay);
  py::class_<AnyReplay> type(module, "Replay");
  type.def("on_arrays",
           [](AnyReplay& self, AnyFactorization& last, py::handle start, py::handle indices,
              py::handle data, bool by_rows, const Context& context) {
             return replay_on<Index>(self, last, start, indices, data, by_rows, nullptr, context);
           });
  type.def("on_input", [](AnyReplay& self, AnyFactorization& last, const HeldInput& input,
                          const Context& context) {
    return replay_on<Offset>(self, last, input.start, input.indices, input.values, input.by_rows,
                             &input.inspection, context);
  });
}

}  // namespace supernodal::bindings
