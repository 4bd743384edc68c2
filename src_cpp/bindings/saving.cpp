// Saving and loading, to an open file or to bytes.
#include "bindings/solver.hpp"
#include "storage/saved_factor.hpp"

namespace supernodal::bindings {
namespace {

// A file descriptor, or an array of bytes.
std::shared_ptr<Device> device_of(const py::object& place) {
  if (py::isinstance<py::int_>(place)) return file_device(place.cast<int>());
  const py::buffer_info bytes = place.cast<py::buffer>().request();
  return memory_device({static_cast<std::byte*>(bytes.ptr), static_cast<std::size_t>(bytes.size)});
}

// With None for the place, only returns the size. A matrix replaces the one that was factored,
// after an update; it is numbered as that is.
Offset save_to(const AnySolver& self, const std::string& notes, const py::object& place,
               const AnyMatrix& matrix, py::handle analysed, const Context& context) {
  const std::shared_ptr<Device> device = place.is_none() ? nullptr : device_of(place);
  const auto* wider = pointer_to<Arrowheads>(analysed);
  return self.visit([&]<class A, class F>(const Solver<A, F>& solver) {
    Offset size = 0;
    const Matrix<A>& a = *std::get<AnyMatrix::Pointer<A>>(matrix.held);
    run(context, [&](Team& team) { size = save(solver, a, wider, notes, device, team); });
    return size;
  });
}

py::tuple load_from(const py::object& place, Offset size, Offset memory_limit,
                    const Context& context) {
  const std::shared_ptr<Device> device = device_of(place);
  const bool may_page = py::isinstance<py::int_>(place);
  AnySolver result;
  std::string notes;
  std::shared_ptr<Arrowheads> analysed;
  run(context, [&](Team& team) {
    ArchiveReader archive(device, size, team);
    const Preamble preamble(archive);
    notes = preamble.notes;
#define LOAD(A, F)                                                              \
  if (preamble.fields[Preamble::kMatrixScalar] == kScalarCode<A> &&             \
      preamble.fields[Preamble::kFactorScalar] == kScalarCode<F>) {             \
    result.held = std::make_shared<Solver<A, F>>(                               \
        load<A, F>(archive, preamble, memory_limit, may_page, analysed, team)); \
    return;                                                                     \
  }
    SUPERNODAL_FOR_EACH_PRECISION(LOAD)
#undef LOAD
    throw Damaged("it is damaged: there is a fault in the scalar types");
  });
  return py::make_tuple(std::move(result), py::bytes(notes), analysed);
}

}  // namespace

void bind_saving(py::module_& module, py::class_<AnySolver>& solver) {
  solver.def("save", &save_to);
  module.def("load", &load_from);
}

}  // namespace supernodal::bindings
