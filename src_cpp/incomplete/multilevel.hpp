// Incomplete Cholesky and LU, level by level.
#pragma once

#include <variant>

#include "incomplete/request.hpp"
#include "incomplete/triangles.hpp"
#include "runtime/errors.hpp"

namespace supernodal {

// The first level's order, for a refactorization. Any order is valid; the key tells if it suits.
struct RememberedOrder {
  std::uint64_t key = 0;
  Permutation order;
  std::string name;
};

template <class T>
struct Incomplete {
  std::variant<Breakdown, IncompleteFactors<T, T>, IncompleteFactors<T, Single<T>>> outcome;
  IncompleteCounts counts;
};

// Throws OverLimit if there is no room for a factor as large as the matrix.
template <class T>
Incomplete<T> factorize_incompletely(const Input<T>& a, bool has_symmetric_pattern,
                                     const IncompleteRequest& request, const Metis& metis,
                                     RememberedOrder& remembered, Team& team);

}  // namespace supernodal
