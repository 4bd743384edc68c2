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
      const Offset place = find_other(others, head, other);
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
void check_live(const Matrix<T>& b) {
  const Arrowheads& pattern = *b.pattern;
  const Vector<Offset>& start = pattern.others.start;
  for (int side = 0; side < b.sides(); ++side) {
    for (Offset e = 0; e < std::ssize(pattern.live); ++e) {
      if ((pattern.live[e] >> side & 1) >= (b.arms[side][e] != T{} ? 1 : 0)) continue;
      std::array<Offset, 2> place{pattern.others.items[e],
                                  std::ranges::upper_bound(start, e) - start.begin() - 1};
      throw OutsidePattern({pattern.numbering[kRows]->order[place[side]],
                            pattern.numbering[kColumns]->order[place[1 - side]]});
    }
  }
}

}  // namespace

template <class T>
void check_singletons(const Matrix<T>& b) {
  const Arrowheads& pattern = *b.pattern;
  ArmReader<T> reader(b);
  for (Index j = 0; j < pattern.singletons; ++j) {
    const ArmView<T> arms = reader.at(j);
    std::array<Index, 2> nonzero{kNone, kNone};
    for (Offset e = pattern.others.start[j]; e < pattern.others.start[j + 1]; ++e) {
      for (const int side : {0, 1}) {
        if (arms(side, e) != T{}) nonzero[side] = pattern.others.items[e];
      }
    }
    if (nonzero[0] == kNone || nonzero[1] == kNone) continue;
    throw OutsidePattern(
        {pattern.numbering[kRows]->order[nonzero[0]], pattern.numbering[kColumns]->order[j]});
  }
}

void check_suits(const Arrowheads& pattern, Index n, Symmetry symmetry) {
  if (n != pattern.n() || (symmetry != Symmetry::kGeneral && !pattern.is_symmetric()))
    throw std::invalid_argument("the matrix does not suit the analysis");
}

template <class T>
void split_off_remainder(const Input<T>& a, std::span<const Place> mismatches, Matrix<T>& b,
                         Team& team) {
  // Each takes three searches.
  constexpr Index kPairsInTask = 2048;
  const Permutation& position = b.pattern->numbering[kRows]->position;
  const Index count = to_index(std::ssize(mismatches));
  const Index tasks = ceil_div(count, kPairsInTask);
  b.remainder.resize(2 * mismatches.size());
  Vector<Index> found(tasks, 0);
  const auto first_of = [&](Index task) {
    return b.remainder.data() + 2 * Offset{task} * kPairsInTask;
  };
  team.parallel_for(tasks, [&](Index task) {
    const Index first = task * kPairsInTask;
    Entry<T>* next = first_of(task);
    for (auto [i, j] : mismatches.subspan(first, std::min(kPairsInTask, count - first))) {
      if (position[i] < position[j]) std::swap(i, j);
      const T common = split_pair({i, j}, a.at(i, j), a.at(j, i), b.symmetry,
                                  [&](Entry<T> entry) { *next++ = entry; });
      if (const Offset place = b.pattern->find({i, j}); place != kNone) b.arms[0][place] = common;
    }
    found[task] = static_cast<Index>(next - first_of(task));
  });
  Offset kept = 0;
  for (Index task = 0; task < tasks; ++task) {
    for (const Entry<T>& entry : std::span(first_of(task), found[task]))
      b.remainder[kept++] = entry;
  }
  b.remainder.resize(kept);
}

std::span<const char> Arrowheads::long_lines() const {
  constexpr Index kLongLine = 128;
  return is_long.get([&] {
    Vector<Index> lengths(n(), 1);
    for (const Index i : others.items) ++lengths[i];
    Vector<char> marks;
    for (Index j = 0; j < n(); ++j) {
      if (lengths[j] + count_of(others[j]) <= kLongLine) continue;
      marks.resize(n(), 0);
      marks[j] = 1;
    }
    return marks;
  });
}

OutsidePattern::OutsidePattern(Place place)
    : std::invalid_argument("A[" + std::to_string(place.row) + ", " + std::to_string(place.column) +
                            "] is outside the analysed pattern; factor the matrix afresh, or "
                            "analyse one that stores this entry, if only as a zero") {}

void take_exact_pattern(const Pattern& a, Arrowheads& pattern, Team& team) {
  const Permutation& line_position = pattern.numbering[a.by_rows ? kRows : kColumns]->position;
  const Permutation& position = pattern.numbering[a.by_rows ? kColumns : kRows]->position;
  // Twice the other variable, plus the side.
  Lists<std::uint32_t> arms = group_into_lists<std::uint32_t>(a.n, [&](auto put) {
    team.checkpoint();
    for (Index line = 0; line < a.n; ++line) {
      const Index j = line_position[line];
      for (const Index index : a.line(line)) {
        const Index i = position[index];
        if (i != j) put(std::min(i, j), 2U * std::max(i, j) + ((i > j) == a.by_rows ? 1 : 0));
      }
    }
  });
  for_ranges(team, a.n, a.entries(), [&](Range range) {
    for (Index j = range.begin; j < range.end; ++j)
      std::sort(arms.items.data() + arms.start[j], arms.items.data() + arms.start[j + 1]);
  });
  Lists<Index>& others = pattern.others;
  others.start.resize(Offset{a.n} + 1);
  others.items.resize(arms.items.size());
  pattern.live.assign(arms.items.size(), 0);
  Offset last = kNone;
  for (Index j = 0; j < a.n; ++j) {
    Index previous = kNone;
    for (const std::uint32_t arm : arms[j]) {
      const auto i = static_cast<Index>(arm / 2);
      last += std::exchange(previous, i) != i ? 1 : 0;
      others.items[last] = i;
      pattern.live[last] |= 1 << arm % 2;
    }
    others.start[j + 1] = last + 1;
  }
  others.items.resize(last + 1);
  pattern.live.resize(last + 1);
}

template <class T>
Matrix<T> assemble(std::shared_ptr<const Arrowheads> pattern, const Input<T>& a,
                   const Inspection& inspection, Symmetry symmetry, Team& team) {
  check_suits(*pattern, a.n, symmetry);
  Matrix<T> b{std::move(pattern), symmetry, Vector<T>(a.n, T{}), {}};
  for (int side = 0; side < b.sides(); ++side)
    b.arms[side].assign(b.pattern->others.items.size(), T{});
  for_ranges(team, a.n, a.entries(), [&](Range lines) { place_lines(a, lines, b); });
  check_singletons(b);
  check_live(b);
  if (symmetry == Symmetry::kGeneral) return b;
  split_off_remainder(a, inspection.mismatches[static_cast<int>(symmetry)], b, team);
  if (inspection.not_positive != kNone) list_hollow(a, b);
  return b;
}

Arrowheads united(const Arrowheads& first, const Arrowheads& second) {
  Lists<Index> all = group_into_lists<Index>(first.n(), [&](auto put) {
    for (const Arrowheads* pattern : {&first, &second}) {
      const auto add = [&](Index i, Index j) {
        const auto [head, other] = std::minmax(pattern->numbering[kRows]->order[i],
                                               pattern->numbering[kColumns]->order[j]);
        if (head != other) put(head, other);
      };
      for (Index j = 0; j < pattern->n(); ++j) {
        add(j, j);
        for (const Index i : pattern->others[j]) {
          add(i, j);
          if (!pattern->is_symmetric()) add(j, i);
        }
      }
    }
  });
  sort_without_repeats(all);
  const auto natural = std::make_shared<const Numbering>(identity(first.n()));
  return {{natural, natural}, std::move(all)};
}

#define INSTANTIATE(T)                                                                           \
  template Matrix<T> assemble(std::shared_ptr<const Arrowheads>, const Input<T>&,                \
                              const Inspection&, Symmetry, Team&);                               \
  template void split_off_remainder(const Input<T>&, std::span<const Place>, Matrix<T>&, Team&); \
  template void check_singletons(const Matrix<T>&);
SUPERNODAL_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace supernodal
