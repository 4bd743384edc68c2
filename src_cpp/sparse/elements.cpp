#include "sparse/elements.hpp"

#include "runtime/search.hpp"
#include "sparse/asymmetry.hpp"

namespace supernodal {
namespace {

// Variables that lie in the same elements. All start in one, and each element splits those that it
// meets in part (Reid and Scott).
Vector<Index> find_supervariables(Index n, const Lists<Index>& elements) {
  struct Supervariable {
    Index size = 0;
    Index seen_by = kNone;  // the last element that met it, and where its members there went
    Index moved_to = kNone;
  };
  Vector<Index> owner(n, 0);
  Vector<Supervariable> all(1, {.size = n});
  Vector<Index> unused;
  for (Index e = 0; e < elements.size(); ++e) {
    for (const Index v : elements[e]) {
      const Index old = owner[v];
      if (all[old].seen_by != e) {
        if (unused.empty()) {
          unused.push_back(count_of(all));
          all.emplace_back();
        }
        const Index fresh = unused.back();
        unused.pop_back();
        all[fresh] = {0, e, fresh};
        all[old] = {all[old].size, e, fresh};
      }
      owner[v] = all[old].moved_to;
      ++all[owner[v]].size;
      if (--all[old].size == 0) unused.push_back(old);
    }
  }
  return owner;
}

}  // namespace

// The members of a supervariable have the same column, which is worked out once.
Lists<Index> element_pattern(Index n, const Lists<Index>& elements, Team& team) {
  constexpr Index kCheckEvery = 1 << 10;
  const Vector<Index> owner = find_supervariables(n, elements);
  Vector<Index> leader(Offset{n} + 1, kNone);
  for (Index v = n - 1; v >= 0; --v) leader[owner[v]] = v;
  const Lists<Index> elements_of = group_into_lists<Index>(n, [&](auto put) {
    for (Index e = 0; e < elements.size(); ++e) {
      for (const Index v : elements[e]) {
        if (leader[owner[v]] == v) put(v, e);
      }
    }
  });
  Lists<Index> pattern;
  Vector<Index> seen_by(n, kNone);
  Vector<Index> column;
  for (Index v = 0; v < n; ++v) {
    if (v % kCheckEvery == 0) team.checkpoint();
    column.clear();
    if (const Index first = leader[owner[v]]; first < v)
      column.assign(pattern[first].begin(), pattern[first].end());
    for (const Index e : elements_of[v]) {
      for (const Index u : elements[e]) {
        if (std::exchange(seen_by[u], v) != v) column.push_back(u);
      }
    }
    if (!elements_of[v].empty()) std::ranges::sort(column);
    pattern.items.insert(pattern.items.end(), column.begin(), column.end());
    pattern.close();
  }
  return pattern;
}

template <class T>
void add_elements(const Pattern& pattern, const Lists<Index>& elements, Range range,
                  const T* matrices, T* values) {
  for (Index e = range.begin; e < range.end; ++e) {
    for (const Index i : elements[e]) {
      for (const Index j : elements[e])
        values[first_at_least(pattern.line(j), i) - pattern.indices] += *matrices++;
    }
  }
}

template <class T>
bool look_definite(const Lists<Index>& elements, Range range, const T* matrices) {
  constexpr double kLargest = std::numeric_limits<Real<T>>::max() / 0x1p32;
  for (Index e = range.begin; e < range.end; ++e) {
    const Offset size = count_of(elements[e]);
    for (Offset i = 0; i < size; ++i) {
      const double di = std::real(matrices[i * size + i]);
      for (Offset j = 0; j <= i; ++j) {
        const T x = matrices[i * size + j];
        const T y = conjugate_if(true, matrices[j * size + i]);
        const double dj = std::real(matrices[j * size + j]);
        if (!is_finite(x) || !is_finite(y) || magnitude(x) > kLargest) return false;
        if (std::min(di, dj) <= 0 && (x != T{} || y != T{})) return false;
        if (x == y) continue;
        const auto any_neighbour = [&](auto holds) {
          for (Offset k = 0; k < size; ++k) {
            if (k != i && k != j &&
                holds(matrices[i * size + k], matrices[k * size + j],
                      std::real(matrices[k * size + k])))
              return true;
          }
          return false;
        };
        // A factor that is fed elements keeps no remainder.
        if (differ(x, y, [&] { return std::pair(di, dj); }) ||
            !is_lost_in_rounding(x, y, any_neighbour))
          return false;
      }
    }
    matrices += size * size;
  }
  return true;
}

template <class T>
ElementLook look_at(Index size, const T* matrix) {
  const auto at = [&](Offset i, Offset j) { return matrix[i * size + j]; };
  std::array<bool, 2> mirrors{true, true};  // as it is, and conjugated
  bool is_strong = true;
  for (Index i = 0; i < size; ++i) {
    for (Index j = 0; j < size; ++j) {
      const std::pair<double, double> diagonal(magnitude(at(i, i)), magnitude(at(j, j)));
      is_strong &= magnitude(at(i, j)) <
                   kStrongRatio * std::sqrt(diagonal.first) * std::sqrt(diagonal.second);
      for (const bool conjugates : {false, true}) {
        mirrors[conjugates] &=
            !differ(at(i, j), conjugate_if(conjugates, at(j, i)), [&] { return diagonal; });
      }
    }
  }
  return {mirrors[0] || mirrors[1], is_strong};
}

#define INSTANTIATE(T)                                                                  \
  template ElementLook look_at(Index, const T*);                                        \
  template void add_elements(const Pattern&, const Lists<Index>&, Range, const T*, T*); \
  template bool look_definite(const Lists<Index>&, Range, const T*);
SUPERNODAL_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace supernodal
