#include "sparse/spooled.hpp"

#include "sparse/asymmetry.hpp"

namespace supernodal {

Arrowheads natural_arrowheads(const Pattern& a, Team& team) {
  const bool is_symmetric = has_symmetric_pattern(a);
  Lists<Index> others = group_into_lists<Index>(a.n, [&](auto put) {
    team.checkpoint();
    for (Index j = 0; j < a.n; ++j) {
      for (const Index i : a.line(j)) {
        if (i > j || (i < j && !is_symmetric)) put(std::min(i, j), std::max(i, j));
      }
    }
  });
  sort_without_repeats(others);
  const auto natural = std::make_shared<const Numbering>(identity(a.n));
  return {{natural, natural}, std::move(others)};
}

template <class T>
Inspection inspect(const Matrix<T>& a, Team& team) {
  Inspection found;
  std::array<std::optional<Place>, 3> fault;  // by symmetry
  ImaginaryPart imaginary;
  const Permutation& order = a.pattern->numbering[kRows]->order;
  const auto place = [&](Index i, Index j) { return Place{order[i], order[j]}; };
  const auto compare = [&](Index i, Index j, T below, T above) {
    if (!found.not_finite && !(is_finite(below) && is_finite(above)))
      found.not_finite = is_finite(below) ? place(j, i) : place(i, j);
    if constexpr (kIsComplex<T>) {
      for (const T x : {below, above}) imaginary.note_entry(x);
    }
    for (const Symmetry symmetry : {Symmetry::kHermitian, Symmetry::kComplexSymmetric}) {
      const int k = static_cast<int>(symmetry);
      const T expected = conjugate_if(symmetry == Symmetry::kHermitian, above);
      if (fault[k] || agree(below, expected)) continue;
      const auto sizes = [&] {
        return std::pair(magnitude(a.diagonal[i]), magnitude(a.diagonal[j]));
      };
      if (differ(below, expected, sizes)) {
        fault[k] = place(i, j);
        release(found.mismatches[k]);
      } else if (kIsComplex<T> || symmetry == Symmetry::kHermitian) {
        found.mismatches[k].push_back(place(i, j));
        imaginary.note_gap(symmetry, below - expected);
      }
    }
  };
  const Lists<Index>& others = a.pattern->others;
  ArmReader<T> reader(a);
  for (Index j = 0; j < a.n(); ++j) {
    if (j % kLinesPerCheck == 0) team.checkpoint();
    compare(j, j, a.diagonal[j], a.diagonal[j]);
    if (std::real(a.diagonal[j]) <= 0 &&
        (found.not_positive == kNone || order[j] < found.not_positive))
      found.not_positive = order[j];
    const ArmView<T> arms = reader.at(j);
    for (Offset e = others.start[j]; e < others.start[j + 1]; ++e)
      compare(others.items[e], j, arms(0, e), arms(1, e));
  }
  found.symmetric_pattern = true;
  found.is_indefinite = found.not_positive != kNone;
  found.not_hermitian = fault[static_cast<int>(Symmetry::kHermitian)];
  found.may_be_symmetric = kIsComplex<T> && !fault[static_cast<int>(Symmetry::kComplexSymmetric)];
  if (found.not_hermitian)
    found.symmetry = found.may_be_symmetric ? Symmetry::kComplexSymmetric : Symmetry::kGeneral;
  found.preferred = found.symmetry;
  imaginary.judge(kEpsilon<T>, found);
  return found;
}

#define INSTANTIATE(T) template Inspection inspect(const Matrix<T>&, Team&);
SUPERNODAL_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace supernodal
