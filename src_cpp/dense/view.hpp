// A column-major matrix in memory that someone else owns.
#pragma once

#include <algorithm>
#include <type_traits>

#include "runtime/types.hpp"

namespace supernodal {

template <class T>
struct View {
  T* data = nullptr;
  Index rows = 0;
  Index columns = 0;
  Offset stride = 0;  // from one column to the next

  View() = default;
  View(T* first, Index m, Index n, Offset step) : data(first), rows(m), columns(n), stride(step) {}
  View(T* first, Index m, Index n) : View(first, m, n, m) {}
  template <class U>
    requires std::is_same_v<T, const U>
  View(const View<U>& other)  // NOLINT(google-explicit-constructor): adds const
      : View(other.data, other.rows, other.columns, other.stride) {}

  T& operator()(Index i, Index j) const { return data[i + j * stride]; }
  T* column(Index j) const { return data + j * stride; }
  Offset size() const { return Offset{rows} * columns; }

  View block(Index i, Index j, Index m, Index n) const { return {column(j) + i, m, n, stride}; }
  View rows_in(Range range) const { return block(range.begin, 0, range.size(), columns); }
  View columns_in(Range range) const { return block(0, range.begin, rows, range.size()); }
  View rows_from(Index i) const { return rows_in({i, rows}); }
  View columns_from(Index j) const { return columns_in({j, columns}); }
};

// As a parameter it takes a View<T> too, since it plays no part in deducing T.
template <class T>
using ConstView = std::type_identity_t<View<const T>>;

template <class T>
void clear(View<T> a) {
  if (a.stride == a.rows) {
    std::fill_n(a.data, a.size(), T{});
    return;
  }
  for (Index j = 0; j < a.columns; ++j) std::fill_n(a.column(j), a.rows, T{});
}

template <class T>
void copy(ConstView<T> from, View<T> to) {
  for (Index j = 0; j < from.columns; ++j) std::copy_n(from.column(j), from.rows, to.column(j));
}

template <class T>
void clear_above_diagonal(View<T> a) {
  for (Index j = 1; j < a.columns; ++j) std::fill_n(a.column(j), j, T{});
}

// Piece `k` of [0, size) cut into `pieces` nearly equal ones.
inline Range piece_of(Index size, Index pieces, Index k) {
  if (pieces == 1) return {0, size};
  const auto cut = [&](Offset i) { return static_cast<Index>(size * i / pieces); };
  return {cut(k), cut(k + 1)};
}

}  // namespace supernodal
