// Changes a Cholesky factor of A into that of A + C C^H, or of A - C C^H.
#pragma once

#include "factor/factors.hpp"

namespace supernodal {

// The columns of C, in the caller's numbering, without duplicates.
template <class T>
struct Columns {
  Index count;
  const Offset* start;
  const Index* rows;
  const T* values;
};

// Whether the factor's structure has room for C C^H, and it is less work than factoring again.
// With `strictly`, the zeros that merging added do not count as room.
template <class T>
bool can_modify(const Factors<T>& factors, const Columns<T>& c, bool strictly);

// For a factor in memory, when can_modify. If it throws, the factor is as it was. Returns false,
// having done nothing, if the copy that ensures this would take more than `free_bytes`.
template <class T>
bool modify(Factors<T>& factors, const Columns<T>& c, bool subtract, Offset free_bytes, Team& team);

}  // namespace supernodal
