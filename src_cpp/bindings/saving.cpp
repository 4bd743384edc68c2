// Saving and loading, to an open file or to bytes.
#include "bindings/factorization.hpp"
#include "saving/saved_factor.hpp"

namespace supernodal::bindings {

struct Loaded {
  AnyFactorization factorization;
  py::object notes;
  std::shared_ptr<Arrowheads> analysed;  // null if it is the matrix's
};
SUPERNODAL_RECORD(Loaded, factorization, notes, analysed);

namespace {

// A file descriptor, or an array of bytes.
std::shared_ptr<Device> device_of(const py::object& place) {
  if (py::isinstance<py::int_>(place)) return file_device(place.cast<int>());
  const py::buffer_info bytes = place.cast<py::buffer>().request();
  return memory_device({static_cast<std::byte*>(bytes.ptr), static_cast<std::size_t>(bytes.size)});
}

// With None for the place, only returns the size. A matrix replaces the one that was factored,
// after an update; it is numbered as that is.
Offset save_to(const AnyFactorization& self, const std::string& notes, const py::object& place,
               const AnyMatrix& matrix, py::handle analysed, const Context& context) {
  const std::shared_ptr<Device> device = place.is_none() ? nullptr : device_of(place);
  const auto* wider = pointer_to<Arrowheads>(analysed);
  return self.visit([&]<class A, class F>(const Factorization<A, F>& factors) {
    const Matrix<A>& a = *std::get<AnyMatrix::Pointer<A>>(matrix.held);
    return run(context, [&](Team& team) { return save(factors, a, wider, notes, device, team); });
  });
}

Loaded load_from(const py::object& place, Offset size, Offset memory_limit,
                 const Context& context) {
  const std::shared_ptr<Device> device = device_of(place);
  const bool may_page = py::isinstance<py::int_>(place);
  AnyFactorization result;
  std::string notes;
  std::shared_ptr<Arrowheads> analysed;
  run(context, [&](Team& team) {
    ArchiveReader archive(device, size, team);
    const Preamble preamble(archive);
    notes = preamble.notes;
#define LOAD(A, F)                                                              \
  if (preamble.fields[Preamble::kMatrixScalar] == kScalarCode<A> &&             \
      preamble.fields[Preamble::kFactorScalar] == kScalarCode<F>) {             \
    result.held = std::make_shared<Factorization<A, F>>(                        \
        load<A, F>(archive, preamble, memory_limit, may_page, analysed, team)); \
    return;                                                                     \
  }
    SUPERNODAL_FOR_EACH_PRECISION(LOAD)
#undef LOAD
    throw Damaged("it is damaged: there is a fault in the scalar types");
  });
  return {std::move(result), py::bytes(notes), analysed};
}

}  // namespace

void bind_saving(py::module_& module, py::class_<AnyFactorization>& type) {
  using namespace py::literals;
  bind_records<Loaded>(module);
  type.def("save", &save_to, "notes"_a, "place"_a, "matrix"_a, "analysed"_a, "context"_a);
  module.def("load", &load_from);
}

}  // namespace supernodal::bindings
