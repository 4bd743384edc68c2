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

// Of a factor: what is best made and kept by columns.
struct SparsePart {
  struct Core {
    Range columns;
    bool is_whole_block;  // or else the dense end of one
  };
  Vector<Core> cores;  // the rest, which is left to panels
  double flops = 0;    // as in Structure, and without the cores
  Offset entries = 0;  // of L, likewise
};

struct Ordered {
  // Of B + B^T, in elimination order. If B is reducible, only the edges that can cause fill.
  Graph graph;
  std::optional<CountedTree> tree;  // of that graph, if it is at hand
  Permutation columns;              // the caller's column for each vertex
  Permutation row_of;               // see Matched
  // If B is reducible, where each block of its lower block triangular form starts, and the end. An
  // upper triangular matrix in a fixed order is one block.
  Vector<Index> blocks;
  // If it is made by columns. Where the ordering sets this, the graph may be in another order.
  std::optional<SparsePart> part;
  Index singletons = 0;
  Index kept = 0;
  Vector<char> paired;        // whether a vertex is paired with the next; may be empty
  bool is_fixed = false;      // the caller chose the order
  bool is_symmetric = false;  // B's pattern
  bool is_cramped = false;    // more memory might have given another order
  // For a frugal analysis, the caller's, which can stand in for the graph.
  std::optional<Pattern> frugal;
  std::string name;
  Offset scratch_bytes = 0;  // a bound on what was held at once
};

// Puts the blocks of `columns` one after another, each in the order that it has there.
void group_by_blocks(Ordered& result, std::span<const Index> block);

// What the symbolic steps hold for a graph of this size: measured peaks with a margin. They are in
// place for a Cholesky factor whose order took no search.
Offset symbolic_bytes(const Ordered& ordered, bool is_in_place, Offset n, Offset entries);

// `is_symmetric` may be false of a symmetric pattern.
Ordered preprocess(const Pattern& a, bool is_symmetric, const Matched& matched,
                   const AnalysisRequest& request, Team& team);

}  // namespace supernodal
