// Separators made of the vertices at one distance from a corner of the graph.
#pragma once

#include <vector>

#include "ordering/common/pace.hpp"
#include "ordering/dissection/separator.hpp"
#include "sparse/input.hpp"

namespace supernodal {

// A number for each vertex that changes by at most one along an edge, so that each of its level
// sets is a separator. That stays true in any subgraph: one search serves a whole dissection.
using Field = Vector<Index>;

// The distances from a few corners of a graph. On a grid their level sets are the
// diagonals, which hold fewer vertices than the planes that local improvement settles in.
std::vector<Field> corner_distances(const Pattern& graph, Pace& pace);

// The level set of least cost. The cost is kUnusable if none splits the graph.
Separator best_level_set(const WeightedGraph& graph, const std::vector<Field>& fields, Pace& pace);

}  // namespace supernodal
