// The products of a solve with many right-hand sides. They read the factor once, from main memory,
// in more streams than the processor follows. So each line that a tile uses asks for a later one.
#pragma once

#include "dense/vector/product.hpp"

namespace supernodal {
namespace {

// Of a panel, the columns that a forward sweep reads side by side.
constexpr Index kForwardDepth = 32;
// What memory delivers to one core while a request is on its way.
template <class T>
constexpr Offset kLeastAhead = 4096 / sizeof(T);

template <class T>
void forward_block(Index m, Index n, Index k, const T* own, const T* l, Offset ld,
                   const Index* rows, T* x) {
  // Tall columns ask for their own later rows, and short ones for the next columns.
  constexpr Offset kRowsAhead = 4 * kLineBytes / sizeof(T);
  Strip<T> strip{0, m, 0, own, m, {l, 1, ld, false}, nullptr, {}, l, ld};
  for (Index done = 0; done < k; done += kForwardDepth) {
    strip.k = smaller(kForwardDepth, k - done);
    strip.a = own + Offset{done} * m;
    const Offset chunk = strip.k * ld > kLeastAhead<T> ? strip.k * ld : kLeastAhead<T>;
    const Offset ahead = n > 4 * kRowsAhead ? kRowsAhead : chunk;
    for_tile_columns<T>(n, [&](Index j, auto columns) SUPERNODAL_LAMBDA {
      strip.b.data = l + j + done * ld;
      strip.ahead = strip.b.data + ahead;
      unroll<columns>([&](auto t) SUPERNODAL_LAMBDA { strip.c[t] = x + Offset{rows[j + t]} * m; });
      subtract_strip<columns>(strip, 0);
    });
  }
}

// From the last columns to the first, and so on into the panel before.
template <class T>
void backward_block(Index m, Index n, Index k, const T* known, const T* l, Offset ld,
                    bool conjugate, T* own) {
  Strip<T> strip{0, m, 0, known, m, {l, ld, 1, conjugate}, nullptr, {}, l, 0};
  for_tile_columns<T>(k, [&](Index taken, auto columns) SUPERNODAL_LAMBDA {
    const Index j = k - taken - columns;
    const Offset ahead = columns * ld > kLeastAhead<T> ? columns * ld : kLeastAhead<T>;
    unroll<columns>([&](auto t) SUPERNODAL_LAMBDA { strip.c[t] = own + Offset{j + t} * m; });
    strip.ahead_step = columns;
    for (Index done = 0; done < n; done += kDepth) {
      strip.k = smaller(kDepth, n - done);
      strip.a = known + Offset{done} * m;
      strip.b.data = l + j * ld + done;
      strip.ahead = l + j * ld - ahead + Offset{done} * columns;
      subtract_strip<columns>(strip, 0);
    }
  });
}

}  // namespace
}  // namespace supernodal
