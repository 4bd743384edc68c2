// Pivots whose row or column has no other entry: they cause no fill and need no pivoting.
#pragma once

#include "sparse/graph.hpp"
#include "sparse/input.hpp"

namespace supernodal {

// The columns that become singletons as earlier ones are taken out, in that order. Row i stands
// on the diagonal of column column_of[i]; empty means column i.
Vector<Index> find_singletons(const Pattern& a, std::span<const Index> column_of);

}  // namespace supernodal
