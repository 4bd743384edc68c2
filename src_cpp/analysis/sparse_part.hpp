// Which part of a factor is so sparse that it is best made and kept by columns.
#pragma once

#include "analysis/preprocess.hpp"
#include "symbolic/elimination_tree.hpp"

namespace supernodal {

struct SparsePart {
  struct Core {
    Range columns;
    bool is_whole_block;  // or else the dense end of one
  };
  Vector<Core> cores;  // the rest, which is left to panels
  double flops = 0;    // as in Structure, and without the cores
  Offset entries = 0;  // of L, likewise
};

// From the column counts of the ordered graph. Nothing, if panels suit the whole factor.
std::optional<SparsePart> find_sparse_part(const Pattern& a, const Ordered& ordered,
                                           std::span<const Index> counts, Kind kind);

}  // namespace supernodal
