// The caller's arrays, kept alive, with what a first look at them found.
#pragma once

#include "bindings/common.hpp"
#include "storage/paged_matrix.hpp"

namespace supernodal::bindings {

SUPERNODAL_RECORD(Place, row, column);
SUPERNODAL_RECORD(MatrixPaging, directory, window_bytes);

// The Python layer has checked the structure, and made it canonical.
struct HeldInput {
  Array<Offset> start;
  Array<Index> indices;
  py::array values;
  bool by_rows;
  Offset copied_bytes;  // in arrays that are not the caller's own
  Inspection inspection{};
  // In place of the arrays, of which only the dtype of `values` is left. See sparse/spooled.hpp.
  std::optional<AnyMatrix> summed{};

  Pattern pattern() const {
    return visit_either([](const auto& a) -> Pattern { return pattern_of(a); });
  }

  bool is_spooled() const {
    return summed && summed->visit([](const auto& a) { return a.is_paged(); });
  }

  // Calls f(Input<T>), or f(Matrix<T>) if it is summed.
  template <class Function>
  auto visit_either(Function f) const -> std::invoke_result_t<Function, const Input<float>&> {
    return summed ? summed->visit(f) : visit(f);
  }

  // Calls f(Input<T>).
  template <class Function>
  auto visit(Function f) const {
    if (summed) throw std::logic_error("the matrix is not in compressed lines");
    const auto n = static_cast<Index>(start.size() - 1);
    return with_scalar(values, [&]<class T>(T) {
      return f(Input<T>{{n, start.data(), indices.data(), by_rows},
                        static_cast<const T*>(values.data())});
    });
  }
};

// Inspects a sum. `like` has its dtype.
template <class T>
HeldInput input_of(Matrix<T> a, const py::array& like, const Context& context) {
  HeldInput input{{}, {}, like, false, a.pattern->bytes() + bytes_of(a.diagonal)};
  input.inspection = run(context, [&](Team& team) { return inspect(a, team); });
  input.summed = AnyMatrix::of(std::move(a));
  return input;
}

// As run(), for work that takes either form.
template <class Work>
auto run_on_either(const HeldInput& input, const Context& context, Work work) {
  return input.visit_either(
      [&](const auto& a) { return run(context, [&](Team& team) { return work(a, team); }); });
}

// Nothing, unless the arrays are canonical and of our own types, as SciPy's nearly always are.
std::optional<HeldInput> usual_input(Offset n, py::handle indptr, py::handle indices,
                                     py::handle data, bool by_rows, const Context& context);

// `metis` must outlive the result.
Metis calling_metis(const py::object& metis);

// After on_matched() the values are read no more.
HeldStructure analyze_input(
    const HeldInput& input, AnalysisRequest request, bool may_reuse, const py::object& metis,
    const Context& context, const std::function<void(Matched&)>& on_matched = [](Matched&) {});

}  // namespace supernodal::bindings
