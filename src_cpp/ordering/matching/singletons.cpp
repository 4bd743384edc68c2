// Pivots whose row or column has no other entry: they cause no fill and need no pivoting.
#include "ordering/matching/matching.hpp"

#include <array>

#include "sparse/graph.hpp"

namespace supernodal {

Vector<Index> find_singletons(const Pattern& a, std::span<const Index> column_of) {
  const auto renamed = [&](Index k, bool is_row) {
    return is_row && !column_of.empty() ? column_of[k] : k;
  };
  const Permutation line_of = a.by_rows ? inverse(column_of) : Permutation();
  // visit(i) for the other entries of pivot j's line.
  const auto along = [&](Index j, auto visit) {
    for (const Index index : a.line(line_of.empty() ? j : line_of[j])) {
      if (const Index i = renamed(index, !a.by_rows); i != j) visit(i);
    }
  };
  const Lists<Index> across = group_into_lists<Index>(a.n, [&](auto put) {
    for (Index j = 0; j < a.n; ++j) along(j, [&](Index i) { put(i, j); });
  });
  Vector<std::array<Index, 2>> remaining(a.n);  // along each pivot's line, and across it
  for (const Index j : across.items) ++remaining[j][0];
  Vector<Index> found;
  found.reserve(a.n);
  for (Index j = 0; j < a.n; ++j) {
    remaining[j][1] = count_of(across[j]);
    if (remaining[j][0] == 0 || remaining[j][1] == 0) found.push_back(j);
  }
  const auto shorten = [&](Index i, int arm) {
    if (--remaining[i][arm] == 0 && remaining[i][1 - arm] > 0) found.push_back(i);
  };
  for (Index next = 0; next < count_of(found); ++next) {
    const Index j = found[next];
    along(j, [&](Index i) { shorten(i, 1); });
    for (const Index i : across[j]) shorten(i, 0);
  }
  return found;
}

}  // namespace supernodal
