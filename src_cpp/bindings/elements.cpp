// Matrices that are given by elements.
#include "sparse/elements.hpp"

#include "bindings/input.hpp"

namespace supernodal::bindings {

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
  // Only a Cholesky analysis may read it: `like` has the dtype, but not the values.
  module.def("pattern_input",
             [](const Array<Offset>& start, const Array<Index>& indices, const py::array& like) {
               HeldInput input{start, indices, like, false, start.nbytes() + indices.nbytes()};
               input.inspection.symmetric_pattern = true;
               return input;
             });
}

}  // namespace supernodal::bindings
