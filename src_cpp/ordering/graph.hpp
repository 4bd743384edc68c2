// The adjacency graph of a symmetric pattern.
#pragma once

#include "runtime/memory.hpp"

namespace supernodal {

// graph[v] lists the neighbours of v, each once, in any order. Every edge stands at both of its
// ends, and no vertex is its own neighbour.
using Graph = Lists<Index>;

// order[k] is the vertex that is eliminated k-th.
using Permutation = Vector<Index>;

inline Permutation inverse(std::span<const Index> order) {
  Permutation position(order.size());
  for (Index k = 0; k < count_of(order); ++k) position[order[k]] = k;
  return position;
}

}  // namespace supernodal
