// The caller's matrix, in compressed columns or rows, and what a first look at it tells.
#pragma once

#include <array>
#include <optional>
#include <span>

#include "dense/scalar.hpp"
#include "runtime/memory.hpp"
#include "runtime/search.hpp"
#include "runtime/team.hpp"

namespace supernodal {

inline constexpr Index kLinesPerCheck = 1 << 12;  // for cancellation

// A line is a column, or with `by_rows` a row.
struct Pattern {
  Index n = 0;
  const Offset* start = nullptr;
  const Index* indices = nullptr;
  bool by_rows = false;
  bool is_half = false;  // of a symmetric pattern, only what follows the diagonal is listed

  Offset entries() const { return start[n]; }
  std::span<const Index> line(Index j) const {
    return {indices + start[j], indices + start[j + 1]};
  }
};

inline Pattern pattern_of(const Lists<Index>& lists) {
  return {lists.size(), lists.start.data(), lists.items.data()};
}

// Within each line the indices ascend strictly.
template <class T>
struct Input : Pattern {
  const T* values = nullptr;

  Offset locate(Index row, Index column) const {
    if (by_rows) std::swap(row, column);
    return find_in(indices, start[column], start[column + 1], row);
  }
  T at(Index row, Index column) const {
    const Offset place = locate(row, column);
    return place == kNone ? T{} : values[place];
  }
  T diagonal_at(Index j) const { return at(j, j); }
  bool stores_diagonal(Index j) const { return locate(j, j) != kNone; }

  // visit(i, j, a_ij).
  template <class Visit>
  void for_each_entry(Visit visit, Team* interruptible = nullptr) const {
    for (Index j = 0; j < n; ++j) {
      if (j % kLinesPerCheck == 0 && interruptible != nullptr) interruptible->checkpoint();
      for (Offset e = start[j]; e < start[j + 1]; ++e)
        visit(by_rows ? j : indices[e], by_rows ? indices[e] : j, values[e]);
    }
  }
};

struct Place {
  Index row;
  Index column;

  auto operator<=>(const Place&) const = default;
};

// A real symmetric matrix is kHermitian.
enum class Symmetry : std::uint8_t { kGeneral, kHermitian, kComplexSymmetric };

enum class Kind : std::uint8_t { kCholesky, kLdl, kLu };

struct Inspection {
  // What a factorization may take it to be, and what it should if it has the choice. They differ
  // if a tiny imaginary part, such as a complex step, lacks the symmetry.
  Symmetry symmetry = Symmetry::kHermitian;
  Symmetry preferred = Symmetry::kHermitian;
  // By symmetry, if that is allowed: one of each pair of entries that do not agree.
  std::array<Vector<Place>, 3> mismatches;
  std::array<bool, 3> loses_imaginary_part{};  // by symmetry: most of it would be in the remainder
  bool may_be_symmetric = false;               // complex symmetric, be it Hermitian or not
  bool symmetric_pattern = false;              // if false, it may be all the same
  std::optional<Place> not_finite;
  std::optional<Place> not_hermitian;
  Index not_positive = kNone;  // the first such entry of the diagonal
  bool is_indefinite = false;  // if false, it may be all the same
};

// The imaginary part is judged as a matrix of its own, however small it is.
struct ImaginaryPart {
  std::array<double, 3> gap{};  // by symmetry, the largest among the mismatches
  double real = 0;              // the largest entries
  double imaginary = 0;

  void note_gap(Symmetry symmetry, std::complex<double> difference) {
    double& largest = gap[static_cast<int>(symmetry)];
    largest = std::max(largest, std::abs(difference.imag()));
  }
  void note_entry(std::complex<double> x) {
    real = std::max(real, std::abs(x.real()));
    imaginary = std::max(imaginary, std::abs(x.imag()));
  }
  void judge(double eps, Inspection& found) const;
};

// With `is_hermitian`, every difference is a mismatch, however large.
template <class T>
Inspection inspect(const Input<T>& a, bool is_hermitian, Team& team);

// Whether some mismatch is more than rounding in a factorization would hide.
template <class T>
bool has_weak_coupling(const Input<T>& a, const Inspection& inspection, Symmetry symmetry);

// The Hermitian matrix that has the lower or the upper triangle of A, by the same lines.
template <class T>
std::pair<Lists<Index>, Vector<T>> mirrored(const Input<T>& a, bool lower);

bool has_symmetric_pattern(const Pattern& a);

// Up to this ratio of an entry to the diagonal, pivoting in place is cheaper than a matching.
inline constexpr double kStrongRatio = 4;

// Whether every |a_ij|^2 is within a modest factor of |a_ii a_jj|, which is not zero. Then the
// diagonal offers pivots as it stands, however the matrix is scaled.
template <class Source>
bool has_strong_diagonal(const Source& a, Index n) {
  Vector<double> root(n);
  for (Index j = 0; j < n; ++j) {
    root[j] = std::sqrt(magnitude(a.diagonal_at(j)));
    if (root[j] == 0) return false;
  }
  bool is_weak = false;
  a.for_each_entry([&](Index i, Index j, auto value) {
    is_weak |= magnitude(value) > kStrongRatio * root[i] * root[j];
  });
  return !is_weak;
}

// Throws std::invalid_argument unless `start` ascends from 0 to at most `capacity` and the
// indices are below `bound`. Returns whether they ascend strictly within each line.
template <class Integer>
bool check_compressed(std::span<const Offset> start, const Integer* indices, Offset capacity,
                      Offset bound);

}  // namespace supernodal
