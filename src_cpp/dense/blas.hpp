// The BLAS and LAPACK routines, through addresses that the Python layer finds at import.
#pragma once

#include <array>
#include <bit>
#include <cstdint>

#include "dense/scalar.hpp"
#include "dense/view.hpp"

namespace supernodal::blas {

// For complex scalars, `syrk` is HERK.
struct Routines {
  void* gemm = nullptr;
  void* syrk = nullptr;
  void* trsm = nullptr;
  void* potrf = nullptr;
};

template <class T>
inline Routines routines;

// Whether it is a library that our own kernel for large products has been measured against.
inline bool is_outrun = false;

namespace detail {

// On a little-endian machine a 64-bit integer also reads as a 32-bit one, so the same call suits
// both kinds of library.
static_assert(std::endian::native == std::endian::little);
using Integer = std::int64_t;

// Fortran takes every argument by address, and then the length of each character argument.
template <class... Arguments>
void call(void* routine, const Arguments&... arguments) {
  const auto address = [](const auto& argument) -> const void* {
    if constexpr (std::is_pointer_v<std::remove_cvref_t<decltype(argument)>>) {
      return argument;
    } else {
      return &argument;
    }
  };
  using Length = std::size_t;
  using Routine = void (*)(decltype(address(arguments))..., Length, Length, Length, Length);
  reinterpret_cast<Routine>(routine)(address(arguments)..., 1, 1, 1, 1);
}

template <class T>
Integer leading(View<T> a) {
  return std::max<Integer>({a.stride, a.rows, 1});
}

}  // namespace detail

// C = beta C - op(A) op(B), where op is 'N', 'T' or 'C'.
template <class T>
void gemm(char op_a, ConstView<T> a, char op_b, ConstView<T> b, Real<T> beta, View<T> c) {
  using namespace detail;
  if (c.size() == 0) return;
  call(routines<T>.gemm, op_a, op_b, Integer{c.rows}, Integer{c.columns},
       Integer{op_a == 'N' ? a.columns : a.rows}, T{-1}, a.data, leading(a), b.data, leading(b),
       T{beta}, c.data, leading(c));
}

// The lower triangle of C = beta C - A A^H.
template <class T>
void syrk(ConstView<T> a, Real<T> beta, View<T> c) {
  using namespace detail;
  call(routines<T>.syrk, 'L', 'N', Integer{c.rows}, Integer{a.columns}, Real<T>{-1}, a.data,
       leading(a), beta, c.data, leading(c));
}

// X = X L^-H.
template <class T>
void trsm(ConstView<T> l, View<T> x) {
  using namespace detail;
  if (x.size() == 0) return;
  call(routines<T>.trsm, 'R', 'L', 'C', 'N', Integer{x.rows}, Integer{x.columns}, T{1}, l.data,
       leading(l), x.data, leading(x));
}

// A = L L^H in place. Returns the first column whose pivot is not positive, or kNone.
template <class T>
Index potrf(View<T> a) {
  using namespace detail;
  Integer info = 0;
  call(routines<T>.potrf, 'L', Integer{a.rows}, a.data, leading(a), &info);
  // Some libraries let a NaN through.
  const Index done = info > 0 ? static_cast<Index>(info - 1) : a.rows;
  for (Index j = 0; j < done; ++j) {
    if (!(std::real(a(j, j)) > 0)) return j;
  }
  return info > 0 ? done : kNone;
}

}  // namespace supernodal::blas
