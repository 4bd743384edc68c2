// Shrinks a graph before it is ordered, and carries the order back.
#pragma once

#include <memory>

#include "runtime/team.hpp"
#include "sparse/graph.hpp"

namespace supernodal {

// A graph without its dense rows, and with identical rows merged into weighted vertices; it is
// renumbered if neighbours were far apart. When there is little to gain, `graph` refers to the
// graph given to `reduce`, which must outlive it.
struct Reduced {
  std::unique_ptr<const Graph> copy;  // null when nothing was changed
  const Graph& graph;
  Vector<Index> weight;   // the number of rows that each vertex stands for
  Vector<Index> members;  // those rows, vertex by vertex; empty when `copy` is null
  Vector<Index> dense;    // the rows set aside, sparsest first
};

Reduced reduce(const Graph& graph, Team& team);

// The order of the original vertices, dense rows last.
Permutation expand(const Reduced& reduced, const Permutation& order);

}  // namespace supernodal
