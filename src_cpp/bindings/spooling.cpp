// Matrices that are summed to disk from rows.
#include "bindings/input.hpp"

namespace supernodal::bindings {
namespace {

class Spooler {
 public:
  Spooler(std::shared_ptr<Arrowheads> pattern, const py::array& like, const MatrixPaging& paging)
      : like_(like) {
    with_scalar(like, [&]<class T>(T) {
      sum_.emplace<Pointer<T>>(
          std::make_unique<WindowedSum<T>>(std::move(pattern), Symmetry::kGeneral, paging));
    });
  }

  std::pair<Index, Index> next_window(const Context& context) {
    const Range heads = visit(like_, [&](auto& sum, const auto*) {
      return run(context, [&](Team&) { return sum.next_window(); });
    });
    return {heads.begin, heads.end};
  }

  void add(const Array<Index>& rows, const Array<Index>& columns, const py::array& values) {
    visit(values, [&](auto& sum, const auto* value) {
      for (Offset e = 0; e < values.size(); ++e)
        sum.add(rows.data()[e], columns.data()[e], value[e]);
    });
  }

  HeldInput finish(const Context& context) {
    return visit(like_, [&](auto& sum, const auto*) {
      return input_of(std::move(sum).finish(), like_, context);
    });
  }

 private:
  template <class T>
  using Pointer = std::unique_ptr<WindowedSum<T>>;

  // Calls f(the sum, the data of `values`).
  template <class Function>
  auto visit(const py::array& values, Function f)
      -> std::invoke_result_t<Function, WindowedSum<float>&, const float*> {
    return with_scalar(values, [&]<class T>(T) {
      return f(*std::get<Pointer<T>>(sum_), static_cast<const T*>(values.data()));
    });
  }

  py::array like_;
  std::variant<Pointer<float>, Pointer<double>, Pointer<std::complex<float>>,
               Pointer<std::complex<double>>>
      sum_;
};

}  // namespace

void bind_spooling(py::module_& module) {
  bind_records<MatrixPaging>(module);
  module.def("natural_arrowheads",
             [](const Array<Offset>& start, const Array<Index>& indices, const Context& context) {
               const Pattern a{static_cast<Index>(start.size() - 1), start.data(), indices.data()};
               return run(context, [&](Team& team) { return natural_arrowheads(a, team); });
             });
  module.def("must_spool", [](Index n, Offset entries, Offset bytes, Offset limit) {
    return tuning().always_page_matrix || bytes + ordering_bytes(n, entries) > limit;
  });
  py::class_<Spooler>(module, "Spooler")
      .def(py::init<std::shared_ptr<Arrowheads>, const py::array&, const MatrixPaging&>())
      .def("next_window", &Spooler::next_window)
      .def("add", &Spooler::add)
      .def("finish", &Spooler::finish);
}

}  // namespace supernodal::bindings
