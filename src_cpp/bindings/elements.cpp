// Matrices that are given by elements.
#include "bindings/elements.hpp"

#include "bindings/input.hpp"

namespace supernodal::bindings {
namespace {

HeldInput summed(py::handle elements, const std::shared_ptr<Arrowheads>& pattern,
                 const py::array& like, const std::optional<MatrixPaging>& paging,
                 const Context& context) {
  return with_scalar(like, [&]<class T>(T) {
    py::object latest;
    const ElementFeed<T> feed = feed_from<T>(elements, latest);
    return input_of(
        run(context, [&](Team& team) { return sum_elements(pattern, feed, paging, team); }), like,
        context);
  });
}

}  // namespace

void bind_elements(py::module_& module) {
  py::class_<HeldElements>(module, "Elements")
      .def(py::init([](Vector<Offset> start, Vector<Index> variables) {
        return HeldElements{{std::move(start), std::move(variables)}};
      }))
      .def("pattern",
           [](const HeldElements& self, Index n, const Context& context) {
             Lists<Index> pattern =
                 run(context, [&](Team& team) { return element_pattern(n, self, team); });
             return std::pair(std::move(pattern.start), std::move(pattern.items));
           })
      .def("look_definite",
           [](const HeldElements& self, Index begin, Index end, const py::array& matrices) {
             return with_scalar(matrices, [&]<class T>(T) {
               return look_definite(self, {begin, end}, static_cast<const T*>(matrices.data()));
             });
           })
      .def("add", [](const HeldElements& self, Index begin, Index end, const py::array& matrices,
                     const Array<Offset>& start, const Array<Index>& indices, py::array& values) {
        const Pattern pattern{static_cast<Index>(start.size() - 1), start.data(), indices.data()};
        with_scalar(values, [&]<class T>(T) {
          add_elements(pattern, self, {begin, end}, static_cast<const T*>(matrices.data()),
                       static_cast<T*>(values.mutable_data()));
        });
      });
  module.def("sum_elements", &summed);
  module.def("look_at_element", [](Index size, const py::array& matrix) {
    const ElementLook look = with_scalar(
        matrix, [&]<class T>(T) { return look_at(size, static_cast<const T*>(matrix.data())); });
    return std::pair(look.is_symmetric, look.is_strong);
  });
  // Only an analysis that keeps the diagonal may read these: `like` has just the dtype.
  module.def("pattern_input",
             [](const Array<Offset>& start, const Array<Index>& indices, const py::array& like) {
               HeldInput input{start, indices, like, false, start.nbytes() + indices.nbytes()};
               input.inspection.symmetric_pattern = true;
               return input;
             });
  module.def("half_pattern_input",
             [](const std::shared_ptr<Arrowheads>& pattern, const py::array& like) {
               HeldInput input{{}, {}, like, false, pattern->bytes()};
               input.inspection.symmetric_pattern = true;
               input.summed = AnyMatrix::of<float>({pattern, Symmetry::kGeneral, {}, {}});
               return input;
             });
}

}  // namespace supernodal::bindings
