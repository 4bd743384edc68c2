// A matrix whose rows are spread over ranks: its sum, its symmetry and its scaling.
#include "bindings/distributed.hpp"

namespace supernodal::bindings {

// A Comparison, in a form that ranks can pass to one another.
struct Findings {
  std::optional<std::pair<Index, Index>> not_hermitian;
  bool may_be_symmetric;
  std::array<bool, 3> is_inexact;
  std::array<double, 3> gap;
  double real, imaginary;
  bool has_strong_diagonal;
};
SUPERNODAL_RECORD(Findings, not_hermitian, may_be_symmetric, is_inexact, gap, real, imaginary,
                  has_strong_diagonal);

struct SymmetryVerdict {
  Symmetry symmetry, preferred;   // see Inspection
  std::vector<Symmetry> inexact;  // those that it has only nearly, if at all
  std::vector<Symmetry> lossy;    // those of them under which the imaginary part would be lost
};
SUPERNODAL_RECORD(SymmetryVerdict, symmetry, preferred, inexact, lossy);

namespace {

Lines sum_lines(const std::vector<Lines>& terms, const Context& context) {
  return with_scalar(terms.at(0).values, [&]<class T>(T) {
    std::vector<RowBlock<T>> blocks;
    blocks.reserve(terms.size());
    for (const Lines& term : terms) blocks.push_back(term.as<T>());
    auto [lines, values] =
        run(context, [&](Team&) { return sum_of<T>(blocks, blocks[0].rows.size()); });
    return Lines{terms[0].first, py::cast(std::move(lines.start)), py::cast(std::move(lines.items)),
                 py::cast(std::move(values))};
  });
}

Findings compare_lines(const Lines& a, const Lines& mirror, const py::array& diagonal,
                       const Context& context) {
  return with_scalar(diagonal, [&]<class T>(T) {
    const std::span<const T> all(static_cast<const T*>(diagonal.data()), diagonal.size());
    const Comparison found =
        run(context, [&, x = a.as<T>(), y = mirror.as<T>()](Team&) { return compare(x, y, all); });
    const ImaginaryPart& part = found.imaginary_part;
    Findings result{{},        found.may_be_symmetric, found.is_inexact,         part.gap,
                    part.real, part.imaginary,         found.has_strong_diagonal};
    if (found.not_hermitian)
      result.not_hermitian = {found.not_hermitian->row, found.not_hermitian->column};
    return result;
  });
}

// `is_reached` is 2 by n.
bool mark_lines(const Lines& a, const Array<double>& rows, const Array<double>& columns,
                double bound, Array<bool> is_reached) {
  return with_scalar(a.values, [&]<class T>(T) {
    bool* marks = is_reached.mutable_data();
    return mark_reached(a.as<T>(), {rows.data(), columns.data()}, bound,
                        {marks, marks + rows.size()});
  });
}

SymmetryVerdict judge_symmetry(const std::vector<Findings>& findings, double eps) {
  const auto any = [&](auto holds) { return std::ranges::any_of(findings, holds); };
  Inspection found;
  found.may_be_symmetric = !any([](const Findings& each) { return !each.may_be_symmetric; });
  if (any([](const Findings& each) { return each.not_hermitian.has_value(); }))
    found.symmetry = found.may_be_symmetric ? Symmetry::kComplexSymmetric : Symmetry::kGeneral;
  found.preferred = found.symmetry;
  ImaginaryPart part;
  std::vector<Symmetry> inexact;
  for (const Symmetry symmetry : {Symmetry::kHermitian, Symmetry::kComplexSymmetric}) {
    const int k = static_cast<int>(symmetry);
    if (any([&](const Findings& each) { return each.is_inexact[k]; })) inexact.push_back(symmetry);
    for (const Findings& each : findings) part.note_gap(symmetry, {0, each.gap[k]});
  }
  for (const Findings& each : findings) part.note_entry({each.real, each.imaginary});
  part.judge(eps, found);
  std::vector<Symmetry> lossy = inexact;
  std::erase_if(lossy,
                [&](Symmetry each) { return !found.loses_imaginary_part[static_cast<int>(each)]; });
  return {found.symmetry, found.preferred, std::move(inexact), std::move(lossy)};
}

}  // namespace

void bind_row_blocks(py::module_& module) {
  bind_records<Lines, Findings, SymmetryVerdict>(module);
  module.def("sum_lines", &sum_lines);
  module.def("compare_lines", &compare_lines);
  module.def("mark_lines", &mark_lines);
  module.def("judge_symmetry", &judge_symmetry);
}

}  // namespace supernodal::bindings
