// Short vectors of real or complex scalars, on the vector extensions of GCC and Clang.
//
// This folder is compiled once for each instruction set. All of it has internal linkage, and it
// calls no inline function from elsewhere: the linker would keep just one copy of that, perhaps
// the one that this processor cannot run.
#pragma once

#include <type_traits>
#include <utility>

#include "dense/kernels.hpp"

#define SUPERNODAL_INLINE [[gnu::always_inline]] inline
#define SUPERNODAL_LAMBDA __attribute__((always_inline))

namespace supernodal {
namespace {

template <class T>
struct PartOf {
  using type = T;
};
template <class R>
struct PartOf<std::complex<R>> {
  using type = R;
};
template <class T>
using Part = typename PartOf<T>::type;

// Real numbers in a scalar, and scalars in a full vector.
template <class T>
constexpr int kParts = std::is_same_v<T, Part<T>> ? 1 : 2;
template <class T>
constexpr int kLanes = SUPERNODAL_VECTOR_BYTES / sizeof(T);

template <class T>
SUPERNODAL_INLINE const Part<T>* parts(const T* x) {
  return reinterpret_cast<const Part<T>*>(x);
}

SUPERNODAL_INLINE Index smaller(Index a, Index b) { return a < b ? a : b; }

// f(0), ..., f(Count - 1), with the argument a compile-time constant.
template <int Count, class Function>
SUPERNODAL_INLINE void unroll(Function f) {
  [&]<int... I>(std::integer_sequence<int, I...>) SUPERNODAL_LAMBDA {
    (f(std::integral_constant<int, I>()), ...);
  }(std::make_integer_sequence<int, Count>());
}

// f(count) for 1 <= count <= Most, with the argument a compile-time constant.
template <int Most, class Function>
SUPERNODAL_INLINE void with_constant(Index count, Function f) {
  if constexpr (Most > 1) {
    if (count < Most) return with_constant<Most - 1>(count, f);
  }
  f(std::integral_constant<int, Most>());
}

template <class R, int Count>
struct Register {
  using type [[gnu::vector_size(Count * sizeof(R))]] = R;
};
template <class R>
struct Register<R, 1> {
  using type = R;
};

// N scalars; complex ones have their parts side by side, as in memory.
template <class T, int N>
struct Pack {
  using R = Part<T>;
  static constexpr int kSize = N;
  static constexpr int kReals = N * kParts<T>;
  using Raw = typename Register<R, kReals>::type;

  SUPERNODAL_INLINE static Raw load(const T* from) {
    Raw v;
    __builtin_memcpy(&v, from, sizeof v);
    return v;
  }

  SUPERNODAL_INLINE static void store(T* to, Raw v) {
    __builtin_memcpy(static_cast<void*>(to), &v, sizeof v);
  }

  // The vector whose real number i is f(i).
  template <class Function>
  SUPERNODAL_INLINE static Raw generate(Function f) {
    return [&]<int... I>(std::integer_sequence<int, I...>) SUPERNODAL_LAMBDA {
      return Raw{f(I)...};
    }(std::make_integer_sequence<int, kReals>());
  }

  SUPERNODAL_INLINE static R part(Raw v, int i) {
    if constexpr (kReals == 1) {
      return v;
    } else {
      return v[i];
    }
  }

  // These two are for scalars that lie `step` apart.
  SUPERNODAL_INLINE static Raw load(const T* from, Offset step) {
    return generate(
        [&](int i) SUPERNODAL_LAMBDA { return parts(from + i / kParts<T> * step)[i % kParts<T>]; });
  }

  SUPERNODAL_INLINE static void store(T* to, Raw v, Offset step) {
    unroll<N>([&](auto i) SUPERNODAL_LAMBDA { Pack<T, 1>::store(to + i * step, lane(v, i)); });
  }

  SUPERNODAL_INLINE static auto lane(Raw v, int i) {
    return Pack<T, 1>::generate([&](int z)
                                    SUPERNODAL_LAMBDA { return part(v, i * kParts<T> + z); });
  }

  // v with its first `count` scalars cleared.
  SUPERNODAL_INLINE static Raw without_first(Raw v, Index count) {
    const Raw number = generate([](int i) SUPERNODAL_LAMBDA { return R(int{i / kParts<T>}); });
    return number >= Raw{} + R(count) ? v : Raw{};
  }

  // i v, for complex scalars.
  SUPERNODAL_INLINE static Raw turned(Raw v) {
    return generate([&](int i) SUPERNODAL_LAMBDA { return part(v, i ^ 1); }) *
           generate([](int i) SUPERNODAL_LAMBDA { return R(i % 2 == 0 ? -1 : 1); });
  }

  // Of each part.
  SUPERNODAL_INLINE static Raw absolute(Raw v) {
    if constexpr (std::is_same_v<Raw, float>) {
      return __builtin_fabsf(v);
    } else if constexpr (std::is_same_v<Raw, double>) {
      return __builtin_fabs(v);
    } else {
      using Bits = decltype(v < Raw{});
      return __builtin_bit_cast(Raw,
                                __builtin_bit_cast(Bits, v) & ~__builtin_bit_cast(Bits, -Raw{}));
    }
  }

  // v s, or v conj(s).
  SUPERNODAL_INLINE static Raw times(Raw v, const T* s, bool conjugate) {
    if constexpr (kParts<T> == 1) {
      return v * *s;
    } else {
      return v * parts(s)[0] + turned(v) * (conjugate ? -parts(s)[1] : parts(s)[1]);
    }
  }

  // The sum of the N scalars.
  SUPERNODAL_INLINE static auto sum(Raw v) {
    if constexpr (N == 1) {
      return v;
    } else {
      using Half = Pack<T, N / 2>;
      return Half::sum(Half::generate([&](int i) SUPERNODAL_LAMBDA { return v[i]; }) +
                       Half::generate([&](int i) SUPERNODAL_LAMBDA { return v[i + kReals / 2]; }));
    }
  }

  // to[rows[i]] += v[i].
  SUPERNODAL_INLINE static void add_at(T* to, const Index* rows, Raw v) {
    using One = Pack<T, 1>;
    unroll<N>([&](auto i) SUPERNODAL_LAMBDA {
      One::store(to + rows[i], One::load(to + rows[i]) + lane(v, i));
    });
  }
};

// Covers [begin, end) with f(Pack, i): full vectors, then ever shorter ones.
template <class T, int N = kLanes<T>, class Function>
SUPERNODAL_INLINE void for_packs(Index begin, Index end, Function f) {
  if constexpr (N == kLanes<T>) {
    for (; begin + N <= end; begin += N) f(Pack<T, N>(), begin);
  } else if (begin + N <= end) {
    f(Pack<T, N>(), begin);
    begin += N;
  }
  if constexpr (N > 1) for_packs<T, N / 2>(begin, end, f);
}

// f(Pack) for the longest vector that fits in m >= 1 scalars.
template <class T, int N = kLanes<T>, class Function>
SUPERNODAL_INLINE void with_longest_pack(Index m, Function f) {
  if constexpr (N > 1) {
    if (m < N) return with_longest_pack<T, N / 2>(m, f);
  }
  f(Pack<T, N>());
}

}  // namespace
}  // namespace supernodal
