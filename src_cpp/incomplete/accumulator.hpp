// A sparse sum of columns, and the choice of its largest entries.
#pragma once

#include <bit>

#include "incomplete/level.hpp"

namespace supernodal {

template <class T>
struct Candidate {
  Index index;
  float size;
  T value;
};

// A zero stands for no entry. One that cancels exactly may be listed again, which does no harm.
template <class T>
class Accumulator {
 public:
  // It must be empty.
  void allow(Index n) {
    if (sums_.size() < n) sums_ = Buffer<T>::zeros(n);
  }

  void add(Index i, T value) {
    room_for(1)[count_] = i;
    count_ += sums_[i] == T{} ? 1 : 0;
    sums_[i] += value;
  }

  // The live part of column j.
  void subtract(const Strip<T>& strip, Index j, T multiplier) {
    const auto [live, end] = strip.columns[j];
    Index* __restrict listed = room_for(end - live);
    T* __restrict sums = sums_.data();
    const Index* indices = strip.indices.data();
    const T* values = strip.values.data();
    Offset count = count_;
    for (Offset e = live; e < end; ++e) {
      const Index i = indices[e];
      const T sum = sums[i];
      listed[count] = i;
      count += is_zero(sum) ? 1 : 0;
      sums[i] = sum - times(values[e], multiplier);
    }
    count_ = count;
  }

  Offset count() const { return count_; }

  // Calls visit(i, sum) for the nonzeros, and empties it.
  template <class Visit>
  void harvest(Visit visit) {
    for (Offset k = 0, count = std::exchange(count_, 0); k < count; ++k) {
      const Index i = listed_[k];
      if (const T sum = std::exchange(sums_[i], T{}); sum != T{}) visit(i, sum);
    }
  }

 private:
  // By its bits, which is quicker than a comparison that must allow for NaN.
  static bool is_zero(T x) {
    using Bits = std::conditional_t<sizeof(Real<T>) == 4, std::uint32_t, std::uint64_t>;
    if constexpr (kIsComplex<T>)
      return (std::bit_cast<Bits>(x.real()) | std::bit_cast<Bits>(x.imag())) << 1 == 0;
    return std::bit_cast<Bits>(std::real(x)) << 1 == 0;
  }

  Index* room_for(Offset more) {
    if (count_ + more > std::ssize(listed_)) listed_.resize(2 * (count_ + more));
    return listed_.data();
  }

  Buffer<T> sums_;
  Vector<Index> listed_;
  Offset count_ = 0;
};

// Moves the `count` largest to the front. Their bits order them, NaN included, and then the index.
template <class T>
void select_largest(std::span<Candidate<T>> candidates, Offset count) {
  if (count <= 0 || count >= std::ssize(candidates)) return;
  std::ranges::nth_element(candidates, candidates.begin() + count, {}, [](const Candidate<T>& c) {
    return std::pair(~std::bit_cast<std::uint32_t>(c.size), c.index);
  });
}

// What Cholesky's dropping of the entry (i, j) adds to the diagonal entry i. `ones` is j's entry in
// that vector over i's.
template <class T>
Real<T> diagonal_change(const IncompleteRequest& request, T value, Real<T> ones) {
  return std::real(value) * ones * static_cast<Real<T>>(request.relaxation) +
         (std::abs(std::real(value)) + std::abs(std::imag(value))) *
             static_cast<Real<T>>(request.compensation);
}

}  // namespace supernodal
