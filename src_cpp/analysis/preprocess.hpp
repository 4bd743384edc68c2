// From the caller's matrix to a graph in elimination order: matching, blocks or singletons, and
// pairs, and then a fill-reducing ordering of what remains.
#pragma once

#include "analysis/choose.hpp"
#include "ordering/matching/matching.hpp"
#include "sparse/spooled.hpp"

namespace supernodal {

// All that the analysis takes from the values. With a strong diagonal it is empty.
struct Matched {
  Permutation row_of;  // the row on the diagonal of each of the caller's columns; empty: its own
  Pairs pairs;
  LogScales scales;  // in the caller's numbering
  Offset scratch_bytes = 0;
};

template <class T>
Matched match_values(const Input<T>& a, const AnalysisRequest& request, Team& team);
// Of a spooled matrix only the pattern of A + A^T is known, so its rows stay where they are.
template <class T>
Matched match_values(const Matrix<T>& a, const AnalysisRequest& request, Team& team);

struct Ordered {
  // Of B + B^T, in elimination order. If B is reducible, only the edges that can cause fill.
  Graph graph;
  std::optional<CountedTree> tree;  // of that graph, if it is at hand
  Permutation columns;              // the caller's column for each vertex
  Permutation row_of;               // see Matched
  // If B is reducible, where each block of its lower block triangular form starts, and the end. An
  // upper triangular matrix in a fixed order is one block.
  Vector<Index> blocks;
  Index singletons = 0;
  Index kept = 0;
  Vector<char> paired;        // whether a vertex is paired with the next; may be empty
  bool is_fixed = false;      // the caller chose the order
  bool is_symmetric = false;  // B's pattern
  // For a frugal analysis, the caller's, which can stand in for the graph.
  std::optional<Pattern> frugal;
  std::string name;
  Offset scratch_bytes = 0;  // a bound on what was held at once
};

// `is_symmetric` may be false of a symmetric pattern.
Ordered preprocess(const Pattern& a, bool is_symmetric, const Matched& matched,
                   const AnalysisRequest& request, Team& team);

}  // namespace supernodal
