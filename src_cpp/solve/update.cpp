// Each column of C is rotated into the columns of L along the path from its first row to the root.
#include "solve/update.hpp"

#include <map>

#include "runtime/errors.hpp"

namespace supernodal {
namespace {

// A rotation's time for each entry, against that of a flop in the factorization.
constexpr double kFlopsPerRotatedEntry = 30;

template <class T>
Index first_row(const Factors<T>& factors, const Columns<T>& c, Index k) {
  Index first = factors.n();
  for (Offset e = c.start[k]; e < c.start[k + 1]; ++e)
    first = std::min(first, factors.place_of(kRows, c.rows[e]));
  return first;
}

// visit(p) for each panel on the path from a column to the root.
template <class Visit>
void climb(const Panels& panels, Index column, Visit visit) {
  while (column < panels.first.back()) {
    const Index p = panels.panel_of(column);
    visit(p);
    column = panels.rows(p).empty() ? panels.first.back() : panels.rows(p)[0];
  }
}

// With s = w_j / l_jj and c^2 = 1 +- |s|^2:  l' = (l +- conj(s) w) / c,  w' = (w - s l) / c.
// A downdate takes w' = c w - s l' instead, which is the same number, stably.
template <class T>
bool rotate(T* __restrict l, T* __restrict w, Index height, bool subtract) {
  const T s = w[0] / std::real(l[0]);
  const Real<T> size = std::abs(s);
  const Real<T> c = subtract ? std::sqrt((1 - size) * (1 + size)) : std::hypot(Real<T>{1}, size);
  l[0] = std::real(l[0]) * c;
  if (!(c > 0) || !is_finite(l[0] * l[0])) return false;
  const Real<T> inverse = 1 / c;
  const T into_l = conjugate_if(true, s) * (subtract ? -inverse : inverse);
  const T from_l = subtract ? s : s * inverse;
  for (Index i = 1; i < height; ++i) {
    const T rotated = l[i] * inverse + times(into_l, w[i]);
    w[i] = subtract ? w[i] * c - times(from_l, rotated) : w[i] * inverse - times(from_l, l[i]);
    l[i] = rotated;
  }
  return true;
}

template <class T>
void rotate_panel(Factors<T>& factors, Index p, T* w, Vector<T>& local, bool subtract) {
  const Panels& panels = *factors.store[0].panels;
  const View<T> panel = factors.store[0].view(p);
  local.clear();
  for (Index j = panels.first[p]; j < panels.first[p + 1]; ++j)
    local.push_back(std::exchange(w[j], T{}));
  for (const Index i : panels.rows(p)) local.push_back(w[i]);
  for (Index j = 0; j < panel.columns; ++j) {
    if (local[j] == T{} || rotate(&panel(j, j), &local[j], panel.rows - j, subtract)) continue;
    Index i = 0;
    while (factors.place_of(kRows, i) != panels.first[p] + j) ++i;
    throw Breakdown(subtract ? Breakdown::Cause::kNotPositiveDefinite : Breakdown::Cause::kOverflow,
                    i);
  }
  Index next = panel.columns;
  for (const Index i : panels.rows(p)) w[i] = local[next++];
}

}  // namespace

template <class T>
bool can_modify(const Factors<T>& factors, const Columns<T>& c, bool strictly) {
  const Panels& panels = *factors.store[0].panels;
  double budget = 0;
  for (Index p = 0; p < panels.size(); ++p) {
    budget += panel_work(panels.height(p), panels.width(p)) +
              update_work(panels.row_count[p], panels.row_count[p], panels.width(p));
  }
  for (Index k = 0; k < c.count; ++k) {
    const Index j = first_row(factors, c, k);
    if (j == factors.n()) continue;
    const Index p = panels.panel_of(j);
    for (Offset e = c.start[k]; e < c.start[k + 1]; ++e) {
      const Index i = factors.place_of(kRows, c.rows[e]);
      Offset local = i - panels.first[p];
      if (local >= panels.width(p)) {
        const Offset place = find_in(panels.rows(p).data(), 0, panels.row_count[p], i);
        if (place == kNone) return false;
        local = panels.width(p) + place;
      }
      if (strictly && factors.store[0].view(p).column(j - panels.first[p])[local] == T{})
        return false;
    }
    if (budget < 0) return false;
    climb(panels, j, [&](Index q) {
      budget -= kFlopsPerRotatedEntry * static_cast<double>(panels.entries(q));
    });
  }
  return true;
}

template <class T>
bool modify(Factors<T>& factors, const Columns<T>& c, bool subtract, Offset free_bytes,
            Team& team) {
  const Store<T>& store = factors.store[0];
  const Panels& panels = *store.panels;
  std::map<Index, Offset> saved;  // where each panel on the paths is in the backup
  Offset entries = 0;
  for (Index k = 0; k < c.count; ++k) {
    climb(panels, first_row(factors, c, k), [&](Index p) {
      if (saved.try_emplace(p, entries).second) entries += panels.entries(p);
    });
  }
  if ((entries + factors.n()) * Offset{sizeof(T)} > free_bytes) return false;
  const Buffer<T> backup(entries);
  for (const auto& [p, start] : saved)
    std::copy_n(store.address[p], panels.entries(p), &backup[start]);
  try {
    const Buffer<T> w = Buffer<T>::zeros(factors.n());
    Vector<T> local;
    for (Index k = 0; k < c.count; ++k) {
      for (Offset e = c.start[k]; e < c.start[k + 1]; ++e)
        w[factors.place_of(kRows, c.rows[e])] = c.values[e];
      climb(panels, first_row(factors, c, k), [&](Index p) {
        team.checkpoint();
        rotate_panel(factors, p, w.data(), local, subtract);
      });
    }
  } catch (...) {
    for (const auto& [p, start] : saved)
      std::copy_n(&backup[start], panels.entries(p), store.address[p]);
    throw;
  }
  for (const auto& [p, start] : saved) {
    const View<T> panel = store.view(p);
    for (Index j = 0; j < panel.columns; ++j)
      factors.pivots[panels.first[p] + j] = std::norm(panel(j, j));
  }
  return true;
}

#define INSTANTIATE(T)                                                  \
  template bool can_modify(const Factors<T>&, const Columns<T>&, bool); \
  template bool modify(Factors<T>&, const Columns<T>&, bool, Offset, Team&);
SUPERNODAL_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace supernodal
