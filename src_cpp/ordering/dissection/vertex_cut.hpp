// The lightest set of vertices that cuts the sources of a graph from its sinks.
#pragma once

#include <optional>

#include "ordering/common/pace.hpp"
#include "ordering/dissection/separator.hpp"

namespace supernodal {

struct CutProblem {
  Graph graph;
  Vector<Index> weight;
  Vector<Index> sources;
  Vector<std::uint8_t> is_sink;
};

// Of all lightest cuts, the one nearest the sources, which are on the left of it or in it.
// Nothing if it weighs more than `limit`, or takes too many passes over the graph to find.
std::optional<Vector<Side>> lightest_vertex_cut(const CutProblem& problem, double limit,
                                                Pace& pace);

}  // namespace supernodal
