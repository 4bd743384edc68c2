// A sequence of ever smaller graphs that keep the shape of a large one.
#pragma once

#include <cstdint>
#include <vector>

#include "ordering/dissection/separator.hpp"
#include "runtime/team.hpp"

namespace supernodal {

// Each vertex is a connected cluster of the vertices of the next finer graph.
struct CoarseGraph {
  Graph graph;
  Vector<Index> weight;
  Vector<Index> load;
  Vector<std::uint16_t> strength;  // for each entry of `graph`, the edges that it stands for
  Vector<Index> cluster_of;        // for each vertex of the finer graph
};

// Finest first, down to about `target` vertices. Empty if the graph is as small already.
std::vector<CoarseGraph> coarsen(const WeightedGraph& graph, Index target, std::uint64_t seed,
                                 Team& team);

}  // namespace supernodal
