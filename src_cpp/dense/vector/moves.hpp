// Right-hand sides on their way into the order and the scale of a factor, and solutions on the way
// back.
#pragma once

#include "dense/vector/pack.hpp"

namespace supernodal {
namespace {

// A block's part of each row is too short for the processor to see a stream in it.
constexpr Index kMovesAhead = 24;

template <class Function>
SUPERNODAL_INLINE void with_flag(bool flag, Function f) {
  flag ? f(std::true_type()) : f(std::false_type());
}

template <bool kIsIn, class T>
SUPERNODAL_INLINE void move(const Moves<T>& moves) {
  using R = Part<T>;
  const Moves<T> s = moves;
  const auto place_of = [&](Index i) SUPERNODAL_LAMBDA -> Offset {
    const Index place = s.position == nullptr ? i : s.position[i];
    return s.moved == nullptr ? place : s.moved[place];
  };
  const auto factor_at = [&](Offset place) SUPERNODAL_LAMBDA {
    return static_cast<R>(s.scale == nullptr ? 1 : s.divides ? 1 / s.scale[place] : s.scale[place]);
  };
  // The caller's values are `step` apart, or without that side by side.
  const auto carry = [&]<class P>(P, Offset outside, Offset inside, R factor,
                                  auto... step) SUPERNODAL_LAMBDA {
    auto v = (kIsIn ? P::load(s.from + outside, step...) : P::load(s.from + inside)) * factor;
    if constexpr (kParts<T> == 2) {
      if (s.conjugates) v *= P::generate([](int i) SUPERNODAL_LAMBDA { return R(1 - i % 2 * 2); });
    }
    kIsIn ? P::store(s.to + inside, v) : P::store(s.to + outside, v, step...);
    if (kIsIn && s.sizes != nullptr) P::store(s.sizes + inside, P::absolute(v));
  };
  // The loop over a single vector has no time for tests.
  if (s.m == 1 && !s.divides && s.position != nullptr) {
    with_flag(s.moved != nullptr, [&](auto has_moved) SUPERNODAL_LAMBDA {
      with_flag(s.scale != nullptr, [&](auto has_scale) SUPERNODAL_LAMBDA {
        for (Index i = s.variables.begin; i < s.variables.end; ++i) {
          const Offset place = has_moved ? s.moved[s.position[i]] : s.position[i];
          carry(Pack<T, 1>(), i * s.row_step, place,
                has_scale ? static_cast<R>(s.scale[place]) : 1);
        }
      });
    });
  } else if (s.m == 1) {
    for (Index i = s.variables.begin; i < s.variables.end; ++i)
      carry(Pack<T, 1>(), i * s.row_step, place_of(i), factor_at(place_of(i)));
  }
  for (Index i = s.variables.begin; s.m > 1 && i < s.variables.end; ++i) {
    const Index later = i + smaller(kMovesAhead, s.variables.end - 1 - i);
    const T* outside = (kIsIn ? s.from : s.to) + later * s.row_step;
    const T* inside = (kIsIn ? s.to : s.from) + place_of(later) * s.m;
    for (Index t = 0; t < s.m; t += 64 / sizeof(T)) {
      __builtin_prefetch(outside + t * s.column_step);
      __builtin_prefetch(inside + t);
    }
    __builtin_prefetch(outside + (s.m - 1) * s.column_step);
    const Offset place = place_of(i);
    const auto row = [&, factor = factor_at(place)](auto... step) SUPERNODAL_LAMBDA {
      for_packs<T>(0, s.m, [&](auto pack, Index t) SUPERNODAL_LAMBDA {
        carry(pack, i * s.row_step + (t * ... * step), place * s.m + t, factor, step...);
      });
    };
    s.column_step == 1 ? row() : row(s.column_step);
  }
}

template <class T>
void move_in(const Moves<T>& moves) {
  move<true>(moves);
}

template <class T>
void move_out(const Moves<T>& moves) {
  move<false>(moves);
}

template <class T>
void scale_variables(Index m, Index n, const T* factors, T* x) {
  if (m == 1 && kParts<T> == 1) {
    return for_packs<T>(0, n, [&]<class P>(P, Index j) SUPERNODAL_LAMBDA {
      P::store(x + j, P::load(x + j) * P::load(factors + j));
    });
  }
  for (Index j = 0; j < n; ++j, x += m) {
    Part<T> factor[kParts<T>];
    __builtin_memcpy(factor, factors + j, sizeof factor);
    for_packs<T>(0, m, [&]<class P>(P, Index t) SUPERNODAL_LAMBDA {
      P::store(x + t, P::times(P::load(x + t), reinterpret_cast<const T*>(factor), false));
    });
  }
}

}  // namespace
}  // namespace supernodal
