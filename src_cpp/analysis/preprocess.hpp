// From the caller's matrix to a graph in elimination order: matching, singletons and pairs, and
// then a fill-reducing ordering of what remains.
#pragma once

#include "analysis/choose.hpp"
#include "ordering/matching/matching.hpp"
#include "sparse/input.hpp"

namespace supernodal {

struct Ordered {
  Graph graph;          // of B + B^T, in elimination order
  Permutation columns;  // the caller's column for each vertex
  Permutation row_of;   // the row on the diagonal of each of the caller's columns; empty: its own
  LogScales scales;     // from the matching, if there was one, in the caller's numbering
  Index singletons = 0;
  Index kept = 0;
  Vector<char> paired;    // whether a vertex is paired with the next; may be empty
  bool is_fixed = false;  // the caller chose the order
  std::string name;
};

template <class T>
Ordered preprocess(const Input<T>& a, const Inspection& inspection, const AnalysisRequest& request,
                   Team& team);

}  // namespace supernodal
