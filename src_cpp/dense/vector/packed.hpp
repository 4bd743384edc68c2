// The update C -= A B^T for large blocks, in Goto and van de Geijn's order: B is packed for the L2
// cache, and a sliver of A stays in the L1 cache while all of B passes by. Unlike GEMM it fetches
// the next rows of A while it works, leaves a triangle out, and scatters from its registers.
#pragma once

#include "dense/vector/product.hpp"

namespace supernodal {
namespace {

template <class T>
constexpr Index kSliverRows = kTileVectors * kLanes<T>;

// Slivers often share a set of the cache, so a line that was half written would not stay in it.
constexpr Index kColumnsAtOnce = 4;

// Each `Rows` rows of an m x k matrix go together, a column after another.
template <int Rows, class T>
void pack_slivers(Index m, Index k, const T* a, Offset lda, T* packed) {
  using P = Pack<T, Rows % kLanes<T> == 0 ? kLanes<T> : Rows>;
  const Index whole = m / Rows * Rows;
  const auto pack_columns = [&](Index t, auto columns) SUPERNODAL_LAMBDA {
    const T* from = a + t * lda;
    T* to = packed + Offset{t} * Rows;
    const Offset ahead = t + kColumnsAhead + columns <= k ? kColumnsAhead * lda : 0;
    for (Index i = 0; i < whole; i += Rows, from += Rows, to += Offset{Rows} * k) {
      unroll<columns>([&](auto j) SUPERNODAL_LAMBDA {
        unroll<(Rows * sizeof(T) + kLineBytes - 1) / kLineBytes>([&](auto line) SUPERNODAL_LAMBDA {
          __builtin_prefetch(from + j * lda + ahead + line * (kLineBytes / sizeof(T)));
        });
        unroll<Rows / P::kSize>([&](auto v) SUPERNODAL_LAMBDA {
          P::store(to + j * Rows + v * P::kSize, P::load(from + j * lda + v * P::kSize));
        });
      });
    }
    for (Index j = 0; whole < m && j < columns; ++j, from += lda, to += Rows) {
      for_packs<T>(0, m - whole, [&]<class Q>(Q, Index r) SUPERNODAL_LAMBDA {
        Q::store(to + r, Q::load(from + r));
      });
    }
  };
  Index t = 0;
  for (; t + kColumnsAtOnce <= k; t += kColumnsAtOnce)
    pack_columns(t, std::integral_constant<int, kColumnsAtOnce>());
  for (; t < k; ++t) pack_columns(t, std::integral_constant<int, 1>());
}

// One sliver of A, for the strip's rows from `begin` on, by n packed columns. The first tile packs
// it, which its arithmetic hides.
template <class T>
void subtract_sliver(Strip<T>& strip, Index begin, Index n, const T* b, const Scatter<T>& c,
                     Index first_column, NextRows<T>& next) {
  constexpr int kColumns = kWideColumns<T>;
  const Index top = c.rows == nullptr ? begin : c.rows[begin];
  const Index middle =
      c.rows == nullptr ? (begin + strip.end) / 2 : c.rows[(begin + strip.end) / 2];
  const Index bottom = c.rows == nullptr ? strip.end - 1 : c.rows[strip.end - 1];
  const auto aim = [&](Index j, auto columns) SUPERNODAL_LAMBDA {
    strip.b.data = b + Offset{j / kColumns * kColumns} * strip.k + j % kColumns;
    unroll<columns>([&](auto t) SUPERNODAL_LAMBDA {
      const Index column = first_column + j + t;
      strip.c[t] = c.data + (c.columns == nullptr ? column : c.columns[column]) * c.stride;
      __builtin_prefetch(strip.c[t] + top, 1);
      __builtin_prefetch(strip.c[t] + middle, 1);
      __builtin_prefetch(strip.c[t] + bottom, 1);
    });
    next.prefetch();
  };
  Index j = 0;
  using P = Pack<T, kLanes<T>>;
  const bool is_whole = strip.end - begin == kSliverRows<T> && n >= kColumns;
  if (is_whole) {
    aim(0, std::integral_constant<int, kColumns>());
    j = kColumns;
    subtract_tile<P, kTileVectors, kColumns, Operands::kPacking>(strip, begin);
  } else {
    pack_slivers<kSliverRows<T>>(strip.end - begin, strip.k, strip.a, strip.lda, strip.sliver);
  }
  strip.a = strip.sliver;
  strip.lda = kSliverRows<T>;
  for (; is_whole && j + kColumns <= n; j += kColumns) {
    aim(j, std::integral_constant<int, kColumns>());
    subtract_tile<P, kTileVectors, kColumns, Operands::kPacked>(strip, begin);
  }
  for (; j < n; j += kTileColumns<T>) {
    with_constant<kTileColumns<T>>(n - j, [&](auto columns) SUPERNODAL_LAMBDA {
      aim(j, columns);
      subtract_strip<columns>(strip, begin);
    });
  }
}

template <class T>
void subtract_packed(Index m, Index n, Index k, const T* a, Offset lda, const Strided<T>& b,
                     const Scatter<T>& c, T* work, bool has_b) {
  static_assert(kBlockRows<T> == kPackedRows<T> && kBlockRows<T> % kSliverRows<T> == 0);
  T* const packed_b = work + kBlockRows<T> * smaller(k, kPackedDepth);
  Strip<T> strip{0,      0, 0, work, kSliverRows<T>, {packed_b, 1, kWideColumns<T>, b.conjugate},
                 c.rows, {}};
  strip.sliver = work;
  for (Index done = 0; done < k; done += kPackedDepth) {
    strip.k = smaller(kPackedDepth, k - done);
    for (Index j = 0; j < n; j += kPackedColumns<T>) {
      const Index columns = smaller(kPackedColumns<T>, n - j);
      if (!has_b) {
        pack_slivers<kWideColumns<T>>(columns, strip.k, b.data + j + done * b.column_step,
                                      b.column_step, packed_b);
      }
      for (Index i = c.lower ? j : 0; i < m; i += kBlockRows<T>) {
        const Index end = smaller(m, i + kBlockRows<T>);
        const Index tiles = kBlockRows<T> / kSliverRows<T> * columns / kWideColumns<T>;
        NextRows<T> next{a + end + done * lda, lda, smaller(kBlockRows<T>, m - end),
                         end < m ? strip.k : 0, 1 + strip.k / (1 + tiles)};
        for (strip.first = i; strip.first < end; strip.first = strip.end) {
          strip.end = smaller(end, strip.first + kSliverRows<T>);
          strip.a = a + strip.first + done * lda;
          strip.lda = lda;
          subtract_sliver(strip, strip.first, c.lower ? smaller(columns, strip.end - j) : columns,
                          packed_b, c, j, next);
        }
      }
    }
  }
}

}  // namespace
}  // namespace supernodal
