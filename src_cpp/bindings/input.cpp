// Matrices on their way in and out.
#include "bindings/input.hpp"

#include "sparse/equal_rows.hpp"

namespace supernodal::bindings {
namespace {

HeldInput inspected(HeldInput input, bool is_hermitian, const Context& context) {
  input.inspection = run(input, context,
                         [&](const auto& a, Team& team) { return inspect(a, is_hermitian, team); });
  return input;
}

template <class Integer>
bool check(const Array<Offset>& start, const Array<Integer>& indices, Offset capacity,
           Offset bound) {
  return check_compressed(std::span(start.data(), start.size()), indices.data(),
                          std::min<Offset>(capacity, indices.size()), bound);
}

// (values, (rows, columns)) in the caller's numbering. The remainder's come last, as duplicates.
template <class T>
py::tuple coordinates(const Matrix<T>& a) {
  Vector<T> values;
  std::array<Vector<Index>, 2> places;
  const auto& numbering = a.pattern->numbering;
  values.reserve(a.n() + 2 * a.pattern->others.items.size() + a.remainder.size());
  for (Vector<Index>& side : places) side.reserve(values.capacity());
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
  return py::make_tuple(std::move(values),
                        py::make_tuple(std::move(places[kRows]), std::move(places[kColumns])));
}

// By the caller's columns.
template <class T>
py::object diagonal(const Matrix<T>& a) {
  Vector<T> values(a.n());
  for (Index j = 0; j < a.n(); ++j)
    values[a.pattern->numbering[kColumns]->order[j]] = a.diagonal[j];
  return py::cast(std::move(values));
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

// |y^H A x|, in the caller's numbering and in double precision.
template <class T>
double form(const Matrix<T>& a, const py::array& y, const py::array& x, const Context& context) {
  using Wide = std::conditional_t<kIsComplex<T>, std::complex<double>, double>;
  const std::array vectors{y.cast<Array<Wide>>(), x.cast<Array<Wide>>()};
  const auto at = [&, data = std::array{vectors[0].data(), vectors[1].data()}](int side, Index i) {
    return data[side][a.pattern->numbering[side]->order[i]];
  };
  return run(context, [&](Team& team) {
    Wide sum = 0;
    a.for_each_entry(
        [&](Index i, Index j, T value) {
          sum += times(conjugate_if(true, at(kRows, i)), times(Wide(value), at(kColumns, j)));
        },
        &team);
    return std::abs(sum);
  });
}

void bind_matrix(py::module_& module) {
  py::class_<AnyMatrix> matrix(module, "Matrix");
  const auto def = [&](const char* name, auto f) {
    matrix.def(name, [f](const AnyMatrix& self) { return self.visit(f); });
  };
  matrix.def(py::init([](const std::shared_ptr<Arrowheads>& pattern, const py::array& like) {
    return with_scalar(like, [&]<class T>(T) {
      return AnyMatrix::of<T>({pattern, Symmetry::kHermitian, {}, {}});
    });
  }));
  def("arrowheads", [](const auto& a) { return std::const_pointer_cast<Arrowheads>(a.pattern); });
  def("coordinates", [](const auto& a) { return coordinates(a); });
  def("diagonal", [](const auto& a) { return diagonal(a); });
  def("hollow", [](const auto& a) { return a.hollow; });
  def("has_arms", [](const auto& a) { return a.has_arms(); });
  def("has_remainder", [](const auto& a) { return !a.remainder.empty(); });
  matrix.def("norm", [](const AnyMatrix& self, const Array<double>& rows,
                        const Array<double>& columns) {
    return self.visit([&](const auto& a) { return scaled_norm(a, rows.data(), columns.data()); });
  });
  matrix.def("form", [](const AnyMatrix& self, const py::array& y, const py::array& x,
                        const Context& context) {
    return self.visit([&](const auto& a) { return form(a, y, x, context); });
  });
  matrix.def("equal_rows", [](const AnyMatrix& self, const Context& context) {
    return run(self, context, [](const auto& a, Team& team) { return find_equal_rows(a, team); });
  });
}

}  // namespace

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
  std::copy_n(narrow.data(), n + 1, start.mutable_data());
  if (!check(start, lines, values.size(), n)) return std::nullopt;
  return inspected({start, lines, values, by_rows, start.nbytes()}, false, context);
}

void bind_input(py::module_& module) {
  using namespace py::literals;
  bind_records<Place>(module);
  bind_matrix(module);
  module.def("check_compressed", &check<std::int32_t>);
  module.def("check_compressed", &check<std::int64_t>);
  module.def("usual_input", &usual_input);
  py::class_<HeldInput> input(module, "Input");
  input.def(py::init<Array<Offset>, Array<Index>, py::array, bool, Offset>(), "start"_a,
            "indices"_a, "values"_a, "by_rows"_a, "copied_bytes"_a);
  input.def("inspected", &inspected);
  input.def("mirrored", [](const HeldInput& self, bool lower) {
    return self.visit([&](const auto& a) -> py::tuple {
      auto [lines, values] = mirrored(a, lower);
      return py::make_tuple(std::move(values), std::move(lines.items), std::move(lines.start));
    });
  });
  input.def("placed", [](const HeldInput& self, const std::shared_ptr<Arrowheads>& pattern,
                         Symmetry symmetry, const Context& context) {
    return run(self, context, [&](const auto& a, Team& team) {
      return AnyMatrix::of(assemble(pattern, a, self.inspection, symmetry, team));
    });
  });
  input.def("paged", [](const HeldInput& self, const std::shared_ptr<Arrowheads>& pattern,
                        Symmetry symmetry, const MatrixPaging& paging, const Context& context) {
    return run_on_either(self, context, [&](const auto& a, Team& team) {
      return AnyMatrix::of(assemble_paged(pattern, a, symmetry, paging, team));
    });
  });
  // The same for a sum, in its own arrowheads. LU takes it as it is.
  input.def("as_summed", [](const HeldInput& self, Symmetry symmetry,
                            const std::optional<MatrixPaging>& paging, const Context& context) {
    const AnyMatrix& sum = self.summed.value();
    if (symmetry == Symmetry::kGeneral && self.is_spooled() == paging.has_value()) return sum;
    return run(sum, context, [&](const auto& a, Team& team) {
      return AnyMatrix::of(reassemble(a, symmetry, paging, team));
    });
  });
  input.def("loses_imaginary_part", [](const HeldInput& self, Symmetry symmetry) {
    return self.inspection.loses_imaginary_part[static_cast<int>(symmetry)];
  });
  input.def("has_weak_coupling", [](const HeldInput& self, Symmetry symmetry) {
    // The test needs entries from all over the matrix.
    if (self.summed) return !self.inspection.mismatches[static_cast<int>(symmetry)].empty();
    return self.visit(
        [&](const auto& a) { return has_weak_coupling(a, self.inspection, symmetry); });
  });
  SUPERNODAL_FIELD(input, "n", self.pattern().n);
  SUPERNODAL_FIELD(input, "is_spooled", self.is_spooled());
  SUPERNODAL_FIELD(input, "entries", self.pattern().entries());
  // Of the two triangles, the one with fewer.
  input.def("triangle_entries", [](const HeldInput& self) {
    const Pattern a = self.pattern();
    std::array<Offset, 2> counts{};
    for (Index j = 0; j < a.n; ++j) {
      for (const Index i : a.line(j)) {
        counts[0] += i >= j ? 1 : 0;
        counts[1] += i <= j ? 1 : 0;
      }
    }
    return std::min(counts[0], counts[1]);
  });
  SUPERNODAL_FIELD(input, "dtype", self.values.dtype());
  SUPERNODAL_FIELD(input, "copied_bytes", self.copied_bytes);
#define FIELD(name) SUPERNODAL_FIELD(input, #name, self.inspection.name)
  FIELD(symmetry), FIELD(preferred), FIELD(not_finite), FIELD(not_hermitian), FIELD(not_positive),
      FIELD(is_indefinite);
#undef FIELD
  SUPERNODAL_FIELD(
      input, "mismatches",
      std::max(self.inspection.mismatches[1].size(), self.inspection.mismatches[2].size()));
}

}  // namespace supernodal::bindings
