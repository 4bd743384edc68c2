// Matrices on their way in and out.
#include "bindings/input.hpp"

#include "sparse/equal_rows.hpp"

namespace supernodal::bindings {
namespace {

HeldInput make_input(const Array<Offset>& start, const Array<Index>& indices,
                     const py::array& values, bool by_rows, Offset copied_bytes, bool is_hermitian,
                     const Context& context) {
  HeldInput input{start, indices, values, by_rows, copied_bytes};
  input.visit([&](const auto& a) {
    run(context, [&](Team& team) { input.inspection = inspect(a, is_hermitian, team); });
  });
  return input;
}

template <class Integer>
bool check(const Array<Offset>& start, const Array<Integer>& indices, Offset capacity,
           Offset bound) {
  return check_compressed(span_of(start), indices.data(),
                          std::min<Offset>(capacity, indices.size()), bound);
}

template <class T>
bool is_plain(py::handle object) {
  if (!py::isinstance<py::array>(object)) return false;
  const auto array = py::reinterpret_borrow<py::array>(object);
  return holds<T>(array) && array.ndim() == 1 && (array.flags() & py::array::c_style) != 0 &&
         reinterpret_cast<std::uintptr_t>(array.data()) % alignof(T) == 0;
}

// Nothing, unless the arrays are canonical and of our own types, as SciPy's nearly always are.
std::optional<HeldInput> usual_input(Offset n, py::handle indptr, py::handle indices,
                                     py::handle data, bool by_rows, const Context& context) {
#define OR_IS_PLAIN(T) || is_plain<T>(data)
  const bool has_scalars = false SUPERNODAL_FOR_EACH_SCALAR(OR_IS_PLAIN);
#undef OR_IS_PLAIN
  if (!has_scalars || !is_plain<Index>(indptr) || !is_plain<Index>(indices)) return std::nullopt;
  const auto narrow = py::reinterpret_borrow<Array<Index>>(indptr);
  const auto lines = py::reinterpret_borrow<Array<Index>>(indices);
  const auto values = py::reinterpret_borrow<py::array>(data);
  if (narrow.size() != n + 1 || n > std::numeric_limits<Index>::max()) return std::nullopt;
  Array<Offset> start(n + 1);
  std::ranges::copy(span_of(narrow), start.mutable_data());
  if (!check(start, lines, values.size(), n)) return std::nullopt;
  return make_input(start, lines, values, by_rows, start.nbytes(), false, context);
}

AnyMatrix place(const std::shared_ptr<Arrowheads>& pattern, const HeldInput& input, int symmetry,
                const Context& context) {
  AnyMatrix result;
  input.visit([&]<class T>(const Input<T>& a) {
    run(context, [&](Team& team) {
      result.held = std::make_shared<const Matrix<T>>(
          assemble<T>(pattern, a, input.inspection, static_cast<Symmetry>(symmetry), team));
    });
  });
  return result;
}

std::optional<std::pair<Index, Index>> pair_of(const std::optional<Place>& place) {
  if (!place) return std::nullopt;
  return std::pair(place->row, place->column);
}

// (values, indices, start) of the Hermitian matrix with that triangle.
py::tuple mirror(const Array<Offset>& start, const Array<Index>& indices, const py::array& values,
                 bool by_rows, bool lower) {
  return HeldInput{start, indices, values, by_rows, 0}.visit([&](const auto& a) -> py::tuple {
    auto [lines, entries] = mirrored(a, lower);
    return py::make_tuple(to_numpy(std::move(entries)), to_numpy(std::move(lines.items)),
                          to_numpy(std::move(lines.start)));
  });
}

// (values, (rows, columns)) in the caller's numbering. The remainder's come last, as duplicates.
template <class T>
py::tuple coordinates(const Matrix<T>& a) {
  Vector<T> values;
  std::array<Vector<Index>, 2> places;
  const auto& numbering = a.pattern->numbering;
  a.for_each_entry([&](Index i, Index j, T value) {
    values.push_back(value);
    places[kRows].push_back(numbering[kRows]->order[i]);
    places[kColumns].push_back(numbering[kColumns]->order[j]);
  });
  for (const auto& [i, j, value] : a.remainder) {
    values.push_back(value);
    places[kRows].push_back(i);
    places[kColumns].push_back(j);
  }
  return py::make_tuple(
      to_numpy(std::move(values)),
      py::make_tuple(to_numpy(std::move(places[kRows])), to_numpy(std::move(places[kColumns]))));
}

// By the caller's columns.
template <class T>
py::array diagonal(const Matrix<T>& a) {
  Vector<T> values(a.n());
  for (Index j = 0; j < a.n(); ++j)
    values[a.pattern->numbering[kColumns]->order[j]] = a.diagonal[j];
  return to_numpy(std::move(values));
}

// The 1-norm, with factors for the caller's rows and columns.
template <class T>
double scaled_norm(const Matrix<T>& a, const double* rows, const double* columns) {
  const auto& numbering = a.pattern->numbering;
  Vector<double> sums(a.n(), 0.0);
  a.for_each_entry([&](Index i, Index j, T value) {
    sums[j] +=
        std::abs(value) * rows[numbering[kRows]->order[i]] * columns[numbering[kColumns]->order[j]];
  });
  return sums.empty() ? 0 : std::ranges::max(sums);
}

}  // namespace

void bind_input(py::module_& module) {
  module.def("check_compressed", &check<std::int32_t>);
  module.def("check_compressed", &check<std::int64_t>);
  module.def("usual_input", &usual_input);
  module.def("place", &place);
  module.def("mirror", &mirror);
  py::class_<HeldInput> held(module, "Input");
  held.def(py::init(&make_input)).def("has_strong_diagonal", [](const HeldInput& self) {
    return self.visit([](const auto& a) { return has_strong_diagonal(a); });
  });
  def_field(held, "copied_bytes", [](const auto& self) { return py::cast(self.copied_bytes); });
  def_field(held, "n", [](const auto& self) { return py::cast(self.n()); });
  def_field(held, "dtype", [](const auto& self) { return self.values.dtype(); });
  def_field(held, "symmetry",
            [](const auto& self) { return py::cast(static_cast<int>(self.inspection.symmetry)); });
  def_field(held, "preferred",
            [](const auto& self) { return py::cast(static_cast<int>(self.inspection.preferred)); });
  def_field(held, "mismatches", [](const auto& self) {
    const auto& lists = self.inspection.mismatches;
    return py::cast(std::max(lists[1].size(), lists[2].size()));
  });
  held.def("loses_imaginary_part", [](const HeldInput& self, int symmetry) {
    return self.inspection.loses_imaginary_part.at(symmetry);
  });
  held.def("has_weak_coupling", [](const HeldInput& self, int symmetry) {
    return self.visit([&](const auto& a) {
      return has_weak_coupling(a, self.inspection, static_cast<Symmetry>(symmetry));
    });
  });
  def_field(held, "not_finite",
            [](const auto& self) { return py::cast(pair_of(self.inspection.not_finite)); });
  def_field(held, "not_hermitian",
            [](const auto& self) { return py::cast(pair_of(self.inspection.not_hermitian)); });
  def_field(held, "not_positive",
            [](const auto& self) { return py::cast(self.inspection.not_positive); });
  def_field(held, "is_indefinite",
            [](const auto& self) { return py::cast(self.inspection.is_indefinite); });
  py::class_<AnyMatrix>(module, "Matrix")
      .def(py::init([](const std::shared_ptr<Arrowheads>& pattern, const py::array& like) {
        return with_scalar(like, [&]<class T>(T) {
          return AnyMatrix{
              std::make_shared<const Matrix<T>>(Matrix<T>{pattern, Symmetry::kHermitian, {}, {}})};
        });
      }))
      .def("coordinates",
           [](const AnyMatrix& self) {
             return std::visit([](const auto& a) { return coordinates(*a); }, self.held);
           })
      .def("diagonal",
           [](const AnyMatrix& self) {
             return std::visit([](const auto& a) { return diagonal(*a); }, self.held);
           })
      .def("norm",
           [](const AnyMatrix& self, const Array<double>& rows, const Array<double>& columns) {
             return std::visit(
                 [&](const auto& a) { return scaled_norm(*a, rows.data(), columns.data()); },
                 self.held);
           })
      .def("hollow",
           [](const AnyMatrix& self) {
             return std::visit([](const auto& a) { return to_numpy(a->hollow); }, self.held);
           })
      .def("has_remainder",
           [](const AnyMatrix& self) {
             return std::visit([](const auto& a) { return !a->remainder.empty(); }, self.held);
           })
      .def("equal_rows",
           [](const AnyMatrix& self, const Context& context) {
             std::optional<std::pair<Index, Index>> rows;
             run(context, [&](Team& team) {
               std::visit([&](const auto& a) { rows = find_equal_rows(*a, team); }, self.held);
             });
             return rows;
           })
      .def("has_arms",
           [](const AnyMatrix& self) {
             return std::visit([](const auto& a) { return a->has_arms(); }, self.held);
           })
      .def_property_readonly("pattern", [](const AnyMatrix& self) {
        return std::visit(
            [](const auto& a) { return std::const_pointer_cast<Arrowheads>(a->pattern); },
            self.held);
      });
}

}  // namespace supernodal::bindings
