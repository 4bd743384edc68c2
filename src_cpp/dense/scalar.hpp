// The four scalar types, and what differs between real and complex.
#pragma once

#include <algorithm>
#include <cmath>
#include <complex>
#include <limits>
#include <type_traits>

namespace supernodal {

#define SUPERNODAL_FOR_EACH_SCALAR(X) \
  X(float) X(double) X(std::complex<float>) X(std::complex<double>)

template <class T>
using Real = decltype(std::abs(T()));

template <class T>
inline constexpr bool kIsComplex = !std::is_same_v<T, Real<T>>;

template <class T>
using Single = std::conditional_t<kIsComplex<T>, std::complex<float>, float>;

template <class T>
inline constexpr double kEpsilon = std::numeric_limits<Real<T>>::epsilon();

template <class T>
T conjugate_if(bool conjugate, T x) {
  if constexpr (kIsComplex<T>) return conjugate ? std::conj(x) : x;
  return x;
}

// max(|Re x|, |Im x|): within a factor of sqrt(2) of |x|, and far cheaper.
template <class T>
Real<T> magnitude(T x) {
  if constexpr (kIsComplex<T>) {
    return std::max(std::abs(x.real()), std::abs(x.imag()));
  } else {
    return std::abs(x);
  }
}

// a b, without the call that std::complex makes to tell infinities from NaNs.
template <class T>
T times(T a, T b) {
  if constexpr (kIsComplex<T>) {
    return {a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real()};
  } else {
    return a * b;
  }
}

// 1 / x. For a complex one by the ratio of its parts (Smith), which takes no call.
template <class T>
T reciprocal(T x) {
  if constexpr (kIsComplex<T>) {
    const bool is_flat = std::abs(x.real()) >= std::abs(x.imag());
    const Real<T> larger = is_flat ? x.real() : x.imag();
    const Real<T> ratio = (is_flat ? x.imag() : x.real()) / larger;
    const Real<T> part = 1 / larger / (1 + ratio * ratio);
    return is_flat ? T{part, -ratio * part} : T{ratio * part, -part};
  } else {
    return 1 / x;
  }
}

template <class T>
bool is_finite(T x) {
  return std::isfinite(std::real(x)) && std::isfinite(std::imag(x));
}

}  // namespace supernodal
