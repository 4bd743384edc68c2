#include "sparse/matrix.hpp"

#include <string>

namespace supernodal {
namespace {

// Lines are visited in our order, which is all over the caller's arrays; ask for them this early.
constexpr Index kPrefetchLines = 8;

// Each place is written from one line only, so ranges of lines may run at once.
template <class T>
void place_lines(const Input<T>& a, Range lines, Matrix<T>& b) {
  const Arrowheads& pattern = *b.pattern;
  const Lists<Index>& others = pattern.others;
  const Index* order = pattern.numbering[a.by_rows ? kRows : kColumns]->order.data();
  const Index* position = pattern.numbering[a.by_rows ? kColumns : kRows]->position.data();
  const bool general = b.sides() == 2;
  const bool hermitian = b.symmetry == Symmetry::kHermitian;
  T* along = b.arms[general && a.by_rows ? 1 : 0].data();
  T* across = b.arms[general && a.by_rows ? 0 : 1].data();
  for (Index j = lines.begin; j < lines.end; ++j) {
    if (j + 2 * kPrefetchLines < lines.end) {
      __builtin_prefetch(a.start + order[j + 2 * kPrefetchLines]);
      __builtin_prefetch(a.indices + a.start[order[j + kPrefetchLines]]);
      __builtin_prefetch(a.values + a.start[order[j + kPrefetchLines]]);
    }
    const Index line = order[j];
    Offset next = others.start[j];  // neighbours in the caller's order often stay so in ours
    for (Offset e = a.start[line]; e < a.start[line + 1]; ++e) {
      const Index i = position[a.indices[e]];
      if (i < j && !general) continue;
      const T value = a.values[e];
      if (i == j) {
        b.diagonal[j] = hermitian ? std::real(value) : value;
        continue;
      }
      if (i > j && next < others.start[j + 1] && others.items[next] == i) {
        along[next++] = conjugate_if(hermitian && a.by_rows, value);
        continue;
      }
      const auto [head, other] = std::minmax(i, j);
      const Offset place =
          find_in(others.items.data(), others.start[head], others.start[head + 1], other);
      if (place != kNone) {
        (i > j ? along : across)[place] = conjugate_if(hermitian && a.by_rows, value);
        next = i > j ? place + 1 : next;
      } else if (value != T{}) {
        throw OutsidePattern(a.by_rows ? Place{line, a.indices[e]} : Place{a.indices[e], line});
      }
    }
  }
}

template <class T>
void check_singletons(const Matrix<T>& b) {
  const Arrowheads& pattern = *b.pattern;
  for (Index j = 0; j < pattern.singletons; ++j) {
    std::array<Index, 2> nonzero{kNone, kNone};
    for (Offset e = pattern.others.start[j]; e < pattern.others.start[j + 1]; ++e) {
      for (const int side : {0, 1}) {
        if (b.arms[side][e] != T{}) nonzero[side] = pattern.others.items[e];
      }
    }
    if (nonzero[0] == kNone || nonzero[1] == kNone) continue;
    throw OutsidePattern(
        {pattern.numbering[kRows]->order[nonzero[0]], pattern.numbering[kColumns]->order[j]});
  }
}

}  // namespace

OutsidePattern::OutsidePattern(Place place)
    : std::invalid_argument("A[" + std::to_string(place.row) + ", " + std::to_string(place.column) +
                            "] is outside the analysed pattern; factor the matrix afresh, or "
                            "analyse one that stores this entry, if only as a zero") {}

template <class T>
Matrix<T> assemble(std::shared_ptr<const Arrowheads> pattern, const Input<T>& a, Symmetry symmetry,
                   Team& team) {
  if (a.n != pattern->n() || (symmetry != Symmetry::kGeneral && !pattern->is_symmetric())) {
    throw std::invalid_argument("the matrix does not suit the analysis");
  }
  Matrix<T> b{std::move(pattern), symmetry, Vector<T>(a.n, T{}), {}};
  for (int side = 0; side < b.sides(); ++side)
    b.arms[side].assign(b.pattern->others.items.size(), T{});
  for_ranges(team, a.n, a.entries(), [&](Range lines) { place_lines(a, lines, b); });
  check_singletons(b);
  return b;
}

#define INSTANTIATE(T) \
  template Matrix<T> assemble(std::shared_ptr<const Arrowheads>, const Input<T>&, Symmetry, Team&);
SUPERNODAL_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace supernodal
