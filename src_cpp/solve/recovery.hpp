// The matrix of a Cholesky factor that was summed from elements, and so has no copy of it.
#pragma once

#include "factor/factorization.hpp"

namespace supernodal {

// L L^H on the matrix's pattern, which is the matrix to within the factorization's rounding.
template <class T>
Matrix<T> recover_matrix(const Factorization<T, T>& factors, Team& team) {
  struct Entry {
    Offset place;  // in the arms
    Index row;     // in the panel
    Index column;
  };
  Matrix<T> a = *factors.matrix;
  const Lists<Index>& others = a.pattern->others;
  a.arms[0].assign(others.items.size(), T{});
  const Store<T>& store = factors.store[0];
  const Panels& panels = *store.panels;
  Vector<Index> local(a.n(), kNone);
  Vector<Index> front;
  Vector<Entry> entries;
  for_each_panel<T>(store, false, factors.stream_buffers(), team, [&](Index p, ConstView<T> l) {
    front.clear();
    for (Index j = panels.first[p]; j < panels.first[p + 1]; ++j) front.push_back(j);
    front.insert(front.end(), panels.rows(p).begin(), panels.rows(p).end());
    for (Index k = 0; k < l.rows; ++k) local[front[k]] = k;
    entries.clear();
    for (const Index j : front) {
      for (Offset e = others.start[j]; e < others.start[j + 1]; ++e) {
        if (const Index row = local[others.items[e]]; row != kNone)
          entries.push_back({e, row, local[j]});
      }
    }
    for (Index t = 0; t < l.columns; ++t) {
      const T* column = l.column(t);
      for (const Entry& entry : entries)
        a.arms[0][entry.place] +=
            times(column[entry.row], conjugate_if(true, column[entry.column]));
    }
    for (const Index j : front) local[j] = kNone;
  });
  return a;
}

}  // namespace supernodal
