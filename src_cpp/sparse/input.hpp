// The caller's matrix, in compressed columns or rows, and what a first look at it tells.
#pragma once

#include <optional>
#include <span>

#include "runtime/search.hpp"
#include "runtime/team.hpp"

namespace supernodal {

// A line is a column, or with `by_rows` a row.
struct Pattern {
  Index n = 0;
  const Offset* start = nullptr;
  const Index* indices = nullptr;
  bool by_rows = false;

  Offset entries() const { return start[n]; }
  std::span<const Index> line(Index j) const {
    return {indices + start[j], indices + start[j + 1]};
  }
};

// Within each line the indices ascend strictly.
template <class T>
struct Input : Pattern {
  const T* values = nullptr;
};

struct Place {
  Index row;
  Index column;
};

// A real symmetric matrix is kHermitian.
enum class Symmetry : std::uint8_t { kGeneral, kHermitian, kComplexSymmetric };

struct Inspection {
  Symmetry symmetry = Symmetry::kHermitian;
  bool symmetric_pattern = false;  // if false, it may be all the same
  std::optional<Place> not_finite;
  std::optional<Place> not_hermitian;
  Index not_positive = kNone;  // the first such entry of the diagonal
  bool is_indefinite = false;  // if false, it may be all the same
};

template <class T>
Inspection inspect(const Input<T>& a, Team& team);

bool has_symmetric_pattern(const Pattern& a);

// Whether every |a_ij|^2 is within a modest factor of |a_ii a_jj|, which is not zero. Then the
// diagonal offers pivots as it stands, however the matrix is scaled.
template <class T>
bool has_strong_diagonal(const Input<T>& a);

// Throws std::invalid_argument unless `start` ascends from 0 to at most `capacity` and the
// indices are below `bound`. Returns whether they ascend strictly within each line.
template <class Integer>
bool check_compressed(std::span<const Offset> start, const Integer* indices, Offset capacity,
                      Offset bound);

}  // namespace supernodal
