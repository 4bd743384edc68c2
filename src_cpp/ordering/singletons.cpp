#include "ordering/singletons.hpp"

#include <array>

namespace supernodal {

Vector<Index> find_singletons(const Pattern& a, std::span<const Index> column_of) {
  const auto renamed = [&](Index k, bool is_row) {
    return is_row && !column_of.empty() ? column_of[k] : k;
  };
  std::array<Lists<Index>, 2> arm;  // the other entries of each pivot's line, and across it
  for (const int side : {0, 1}) {
    arm[side] = group_into_lists<Index>(a.n, [&](auto put) {
      for (Index line = 0; line < a.n; ++line) {
        const Index j = renamed(line, a.by_rows);
        for (const Index index : a.line(line)) {
          const Index i = renamed(index, !a.by_rows);
          if (i != j) put(side == 0 ? j : i, side == 0 ? i : j);
        }
      }
    });
  }
  Vector<Index> found;
  Vector<std::array<Index, 2>> remaining(a.n);
  for (Index j = 0; j < a.n; ++j) {
    remaining[j] = {count_of(arm[0][j]), count_of(arm[1][j])};
    if (remaining[j][0] == 0 || remaining[j][1] == 0) found.push_back(j);
  }
  for (Index next = 0; next < count_of(found); ++next) {
    for (const int side : {0, 1}) {
      for (const Index i : arm[side][found[next]]) {
        if (--remaining[i][1 - side] == 0 && remaining[i][side] > 0) found.push_back(i);
      }
    }
  }
  return found;
}

}  // namespace supernodal
