// The update C -= A B^T, from unpacked operands straight into scattered places.
#pragma once

#include "dense/vector/pack.hpp"

namespace supernodal {
namespace {

// A tile of 3 vectors by 4 real columns has 12 sums and 4 operands: the 16 registers of AVX2.
constexpr int kTileVectors = 3;
template <class T>
constexpr int kTileColumns = 4 / kParts<T>;
// AVX-512 has twice the registers, and needs twice as many sums for each load.
template <class T>
constexpr int kWideColumns = kTileColumns<T> * (SUPERNODAL_VECTOR_BYTES == 64 ? 2 : 1);
// A block of A, of so many columns and rows, stays in the L1 cache while all of B passes by. Its
// rows are whole tiles in every instruction set.
constexpr Index kDepth = 64;
constexpr int kLineBytes = 64;
// While packing, each column is a new stream, which the processor would be slow to notice.
constexpr Index kColumnsAhead = 8;
template <class T>
constexpr Index kBlockRows = kTileVectors * kLineBytes / sizeof(T);

template <class T>
struct Strip {
  Index first;  // the row that `a` points at
  Index end;    // of the rows
  Index k;
  const T* a;
  Offset lda;
  Strided<T> b;
  const Index* rows;
  T* c[kWideColumns<T>];
  // What to ask for at the first step of a sum, and how that moves with each.
  const T* ahead = a;
  Offset ahead_step = 0;
  T* sliver = nullptr;  // where a tile that packs A puts it
};

// Whether B is packed, and A is too, or is packed on the way.
enum class Operands : std::uint8_t { kInPlace, kPacking, kPacked };

// Rows from i on, `Vectors` vectors of them. If the last would pass the end it is moved back,
// and the scalars that it then shares with its neighbour count as zero.
template <class P, int Vectors, int Columns, Operands How = Operands::kInPlace, class T>
SUPERNODAL_INLINE void subtract_tile(const Strip<T>& s, Index i) {
  constexpr bool kIsPacked = How != Operands::kInPlace;
  using Raw = typename P::Raw;
  constexpr int kLast = Vectors - 1;
  const Index last = kIsPacked ? kLast * P::kSize : smaller(kLast * P::kSize, s.end - P::kSize - i);
  const auto offset = [&](int v) SUPERNODAL_LAMBDA { return v == kLast ? last : v * P::kSize; };

  Raw sum[kParts<T>][Columns][Vectors] = {};
  const T* a = s.a + (i - s.first);
  const T* b = s.b.data;
  const T* ahead = s.ahead;
  T* sliver = s.sliver;
  const Offset lda = s.lda;
  for (Index k = s.k; k > 0; --k, ahead += s.ahead_step) {
    if constexpr (!kIsPacked) __builtin_prefetch(ahead);
    Raw x[Vectors];
    unroll<Vectors>([&](auto v) SUPERNODAL_LAMBDA { x[v] = P::load(a + offset(v)); });
    if constexpr (How == Operands::kPacking) {
      __builtin_prefetch(a + kColumnsAhead * lda);
      __builtin_prefetch(a + kColumnsAhead * lda + Vectors * P::kSize - 1);
      unroll<Vectors>([&](auto v) SUPERNODAL_LAMBDA { P::store(sliver + offset(v), x[v]); });
      sliver += Vectors * P::kSize;
    }
    unroll<Columns * kParts<T>>([&](auto t) SUPERNODAL_LAMBDA {
      constexpr int j = t / kParts<T>;
      constexpr int z = t % kParts<T>;
      const auto y = parts(b + j * (kIsPacked ? 1 : s.b.row_step))[z];
      unroll<Vectors>([&](auto v) SUPERNODAL_LAMBDA { sum[z][j][v] -= x[v] * y; });
    });
    a += How == Operands::kPacked ? Vectors * P::kSize : lda;
    b += kIsPacked ? Columns : s.b.column_step;
  }

  unroll<Vectors>([&](auto v) SUPERNODAL_LAMBDA {
    Raw update[Columns];
    unroll<Columns>([&](auto j) SUPERNODAL_LAMBDA {
      update[j] = sum[0][j][v];
      if constexpr (kParts<T> == 2) {
        update[j] += P::turned(sum[1][j][v]) * Part<T>(s.b.conjugate ? -1 : 1);
      }
      if constexpr (v == kLast && !kIsPacked)
        update[j] = P::without_first(update[j], kLast * P::kSize - last);
    });
    const Index first = i + offset(v);
    if (s.rows == nullptr || s.rows[first + P::kSize - 1] - s.rows[first] == P::kSize - 1) {
      const Index row = s.rows == nullptr ? first : s.rows[first];
      unroll<Columns>([&](auto j) SUPERNODAL_LAMBDA {
        P::store(s.c[j] + row, P::load(s.c[j] + row) + update[j]);
      });
    } else {
      unroll<Columns>([&](auto j)
                          SUPERNODAL_LAMBDA { P::add_at(s.c[j], s.rows + first, update[j]); });
    }
  });
}

template <int Columns, class T>
void subtract_strip(const Strip<T>& s, Index i) {
  with_longest_pack<T>(s.end - i, [&]<class P>(P) SUPERNODAL_LAMBDA {
    Index vectors = (s.end - i + P::kSize - 1) / P::kSize;
    if constexpr (P::kSize == kLanes<T>) {
      // Four go as two and two: a tile of one vector would wait on its own sums.
      for (; vectors >= kTileVectors && vectors != kTileVectors + 1; vectors -= kTileVectors) {
        subtract_tile<P, kTileVectors, Columns>(s, i);
        i += kTileVectors * P::kSize;
      }
    }
    for (; vectors >= 2; vectors -= 2, i += 2 * P::kSize) subtract_tile<P, 2, Columns>(s, i);
    if (vectors == 1) subtract_tile<P, 1, Columns>(s, i);
  });
}

// Some rows of A, which are asked for a few columns at a time while the rows above them are used.
template <class T>
struct NextRows {
  const T* a;
  Offset lda;
  Index rows;
  Index columns;
  Index step;

  SUPERNODAL_INLINE void prefetch() {
    for (Index t = smaller(step, columns); t > 0; --t, --columns, a += lda) {
      // A vector's first entry shares a line with the vector before it.
      for (Index i = kLineBytes / sizeof(T); i <= rows; i += kLineBytes / sizeof(T))
        __builtin_prefetch(a + i - 1, 0, 2);
    }
  }
};

// Covers n columns with f(first, count), where the count is a compile-time constant.
template <class T, class Function>
SUPERNODAL_INLINE void for_tile_columns(Index n, Function f) {
  Index j = 0;
  if constexpr (kWideColumns<T> > kTileColumns<T>) {
    for (; j + kWideColumns<T> <= n; j += kWideColumns<T>)
      f(j, std::integral_constant<int, kWideColumns<T>>());
  }
  for (; j < n; j += kTileColumns<T>)
    with_constant<kTileColumns<T>>(n - j, [&](auto count) SUPERNODAL_LAMBDA { f(j, count); });
}

// The strip's rows from `begin` on, in all n columns.
template <class T>
void subtract_block(Strip<T>& strip, Index begin, Index n, const T* b, const Scatter<T>& c,
                    NextRows<T> next) {
  if (c.lower) n = smaller(n, strip.end);
  for_tile_columns<T>(n, [&](Index j, auto columns) SUPERNODAL_LAMBDA {
    strip.b.data = b + j * strip.b.row_step;
    unroll<columns>([&](auto t) SUPERNODAL_LAMBDA {
      strip.c[t] = c.data + (c.columns == nullptr ? j + t : c.columns[j + t]) * c.stride;
    });
    next.prefetch();
    subtract_strip<columns>(strip, c.lower && j > begin ? j : begin);
  });
}

template <class T>
void subtract_product(Index m, Index n, Index k, const T* a, Offset lda, const Strided<T>& b,
                      const Scatter<T>& c) {
  Strip<T> strip{0, 0, 0, a, lda, b, c.rows, {}};
  for (Index done = 0; done < k; done += kDepth) {
    strip.k = smaller(kDepth, k - done);
    strip.a = a + done * lda;
    const bool is_blocked = n > kWideColumns<T> && m >= 2 * kBlockRows<T>;
    const Index height = is_blocked ? kDepth / strip.k * kBlockRows<T> : m;
    for (Index i = 0; i < m; i = strip.end) {
      strip.end = (m - i) / 2 < height ? m : i + height;
      NextRows<T> next{strip.a + strip.end, lda, smaller(height, m - strip.end), 0, 0};
      if (next.rows > 0) {
        next.columns = strip.k;
        next.step = 1 + strip.k * kWideColumns<T> / n;
      }
      subtract_block(strip, i, n, b.data + done * b.column_step, c, next);
    }
  }
}

template <class T>
void scatter_add(Index m, Index n, const T* a, Offset lda, const Scatter<T>& c) {
  for (Index j = 0; j < n; ++j, a += lda) {
    T* to = c.data + (c.columns == nullptr ? j : c.columns[j]) * c.stride;
    const Index* rows = c.rows;
    for_packs<T>(c.lower ? j : 0, m, [&]<class P>(P, Index i) SUPERNODAL_LAMBDA {
      if (rows == nullptr || rows[i + P::kSize - 1] - rows[i] == P::kSize - 1) {
        T* run = to + (rows == nullptr ? i : rows[i]);
        P::store(run, P::load(run) + P::load(a + i));
      } else {
        P::add_at(to, rows + i, P::load(a + i));
      }
    });
  }
}

template <class T>
void gather(Index m, Index n, const T* a, Offset lda, const Index* columns, T* b) {
  for (Index j = 0; j < n; ++j, b += m) {
    const T* from = a + columns[j] * lda;
    for_packs<T>(
        0, m, [&]<class P>(P, Index i) SUPERNODAL_LAMBDA { P::store(b + i, P::load(from + i)); });
  }
}

}  // namespace
}  // namespace supernodal
