#include "distributed/row_block.hpp"

#include "sparse/asymmetry.hpp"

namespace supernodal {
namespace {

template <class T>
struct WithDiagonal : RowBlock<T> {
  std::span<const T> diagonal;

  T diagonal_at(Index j) const { return diagonal[j]; }
};

// visit(i, j, a_ij, b_ij), where either is stored.
template <class T, class Visit>
void for_each_pair(const RowBlock<T>& a, const RowBlock<T>& b, Visit visit) {
  constexpr Index kEnd = std::numeric_limits<Index>::max();
  for (Index i = 0; i < a.rows.size(); ++i) {
    for (Offset e = a.start[i], f = b.start[i]; e < a.start[i + 1] || f < b.start[i + 1];) {
      const Index in_a = e < a.start[i + 1] ? a.indices[e] : kEnd;
      const Index in_b = f < b.start[i + 1] ? b.indices[f] : kEnd;
      const T x = in_a <= in_b ? a.values[e++] : T{};
      const T y = in_b <= in_a ? b.values[f++] : T{};
      visit(a.rows.begin + i, std::min(in_a, in_b), x, y);
    }
  }
}

// The entries are in the order of the analysis.
template <class T>
void place(std::span<const Entry<T>> entries, const Part& part, Matrix<T>& b) {
  const Lists<Index>& others = b.pattern->others;
  for (const auto& [i, j, value] : entries) {
    const Index head = part.local[std::min(i, j)];
    if (i == j) {
      b.diagonal[head] = b.symmetry == Symmetry::kHermitian ? std::real(value) : value;
      continue;
    }
    const Offset e = find_in(others.items.data(), others.start[head], others.start[head + 1],
                             part.local[std::max(i, j)]);
    if (e == kNone)
      throw OutsidePattern({part.numbering[kRows]->order[i], part.numbering[kColumns]->order[j]});
    b.arms[i > j ? 0 : b.sides() - 1][e] = value;
  }
}

}  // namespace

template <class T>
std::pair<Lists<Index>, Vector<T>> sum_of(std::span<const RowBlock<T>> terms, Index rows) {
  Lists<Index> lines;
  Vector<T> values;
  Offset most = 0;
  for (const RowBlock<T>& term : terms) most += term.start[rows] - term.start[0];
  lines.items.reserve(most);
  values.reserve(most);
  Vector<std::pair<Index, T>> line;
  for (Index i = 0; i < rows; lines.close(), ++i) {
    bool ascends = true;
    const Offset first = lines.start.back();
    for (const RowBlock<T>& term : terms) {
      const Offset begin = term.start[i];
      const Offset end = term.start[i + 1];
      if (begin == end) continue;
      ascends &= std::ssize(values) == first || lines.items.back() < term.indices[begin];
      lines.items.insert(lines.items.end(), term.indices + begin, term.indices + end);
      values.insert(values.end(), term.values + begin, term.values + end);
    }
    if (ascends) continue;
    line.clear();
    for (Offset e = first; e < std::ssize(values); ++e)
      line.emplace_back(lines.items[e], values[e]);
    std::ranges::stable_sort(line, {}, [](const auto& entry) { return entry.first; });
    lines.items.resize(first);
    values.resize(first);
    for (const auto& [j, value] : line) {
      if (std::ssize(values) > first && lines.items.back() == j) {
        values.back() += value;
      } else {
        lines.items.push_back(j);
        values.push_back(value);
      }
    }
  }
  lines.items.shrink_to_fit();
  values.shrink_to_fit();
  return {std::move(lines), std::move(values)};
}

template <class T>
Comparison compare(const RowBlock<T>& a, const RowBlock<T>& mirror, std::span<const T> diagonal) {
  Comparison found;
  for_each_pair(a, mirror, [&](Index i, Index j, T x, T y) {
    if constexpr (kIsComplex<T>) found.imaginary_part.note_entry(x);
    const auto allows = [&](Symmetry symmetry, T expected) {
      if (agree(x, expected)) return true;
      found.is_inexact[static_cast<int>(symmetry)] = true;
      found.imaginary_part.note_gap(symmetry, x - expected);
      return !differ(x, expected,
                     [&] { return std::pair(magnitude(diagonal[i]), magnitude(diagonal[j])); });
    };
    if (!found.not_hermitian && !allows(Symmetry::kHermitian, conjugate_if(true, y)))
      found.not_hermitian = {i, j};
    if (found.may_be_symmetric) found.may_be_symmetric = allows(Symmetry::kComplexSymmetric, y);
  });
  found.has_strong_diagonal = has_strong_diagonal(WithDiagonal<T>{a, diagonal}, count_of(diagonal));
  return found;
}

template <class T>
Matrix<T> distribute(const RowBlock<T>& a, const Scales& scales, Symmetry symmetry,
                     const Part& part, Channel& channel) {
  Matrix<T> b{part.subtrees->pattern, symmetry, Vector<T>(part.global.size(), T{}), {}};
  for (int side = 0; side < b.sides(); ++side)
    b.arms[side].assign(b.pattern->others.items.size(), T{});
  const Index* rows = part.numbering[kRows]->position.data();
  const Index* columns = part.numbering[kColumns]->position.data();
  const auto routed =
      std::make_shared<Lists<Entry<T>>>(group_into_lists<Entry<T>>(channel.ranks, [&](auto put) {
        a.for_each_entry([&](Index i, Index j, T value) {
          if (value == T{} || (rows[i] < columns[j] && b.sides() == 1)) return;
          value = value * static_cast<Real<T>>(scales[kRows][i]) *
                  static_cast<Real<T>>(scales[kColumns][j]);
          put(part.owner[std::min(rows[i], columns[j])], Entry<T>{rows[i], columns[j], value});
        });
      }));
  const auto peer = [&](Index steps) { return (channel.rank + steps) % channel.ranks; };
  for (Index k = 1; k < channel.ranks; ++k) {
    const Index to = peer(k);
    const Offset count = std::ssize((*routed)[to]);
    channel.send_copy<Offset>(to, {&count, 1});
    channel.send(to, SharedArray<Entry<T>>(routed, routed->items.data() + routed->start[to]),
                 count);
  }
  place((*routed)[channel.rank], part, b);
  for (Index k = 1; k < channel.ranks; ++k) {
    const Index from = peer(channel.ranks - k);
    const Offset count = *channel.await<Offset>(from, 1);
    const SharedArray<Entry<T>> entries = channel.await<Entry<T>>(from, count);
    place<T>({entries.get(), entries.get() + count}, part, b);
  }
  channel.flush();
  return b;
}

#define INSTANTIATE(T)                                                                     \
  template std::pair<Lists<Index>, Vector<T>> sum_of(std::span<const RowBlock<T>>, Index); \
  template Comparison compare(const RowBlock<T>&, const RowBlock<T>&, std::span<const T>); \
  template Matrix<T> distribute(const RowBlock<T>&, const Scales&, Symmetry, const Part&, Channel&);
SUPERNODAL_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace supernodal
