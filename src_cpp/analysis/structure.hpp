// The analysis: from an ordered graph to the structure that every factorization of it shares.
#pragma once

#include "analysis/preprocess.hpp"
#include "sparse/matrix.hpp"
#include "symbolic/panels.hpp"

namespace supernodal {

struct Structure;

// The structure of a factor that is made by columns, and has no supernodes.
struct ByColumns {
  // The part of a block that is left to panels, as a matrix of its own.
  struct Core {
    Range columns;
    std::shared_ptr<const Structure> structure;
  };
  Vector<Index> blocks;  // see Ordered; one, if the matrix is irreducible
  std::vector<Core> cores;
  double flops = 0;    // without the cores
  Offset entries = 0;  // expected in L, likewise
  bool is_triangular = false;

  bool serves(Kind kind, AnalysisRequest::Columns allowed) const {
    using enum AnalysisRequest::Columns;
    return (kind == Kind::kLu || cores.empty()) &&
           (allowed >= kInBlocks || (allowed == kIfTriangular && is_triangular));
  }
};

struct Structure {
  std::shared_ptr<const Arrowheads> pattern;
  std::shared_ptr<const ByColumns> by_columns;  // or null
  Supernodes supernodes{{}, Vector<Index>(1, 0), std::make_shared<Lists<Index>>()};
  Vector<char> opens_parent;  // see Traversal
  Index kept = 0;             // the last variables, which are not eliminated
  double flops = 0;           // of a real Cholesky factorization without added zeros
  Offset scratch_bytes = 0;   // a bound on what ordering and analysis held at once
  Offset input_bytes = 0;     // of a copy of the caller's matrix, held beside that
  bool has_dense_lines = false;
  // The limit had no room for the usual analysis, so here and in Cholesky time gives way to memory.
  bool is_frugal = false;
  bool is_cramped = false;      // frugal, or shaped by the limit in another way
  Kind kind = Kind::kCholesky;  // that it was made for
  std::string ordering;         // its name, unless it was given

  Index n() const { return pattern->n(); }
  Offset bytes() const;
  // A structure depends on the values too: a weak diagonal needs a matching, and a matching for LU
  // spoils the symmetry that the other kinds need.
  template <class Source>
  bool suits(const Source& a, Kind wanted, AnalysisRequest::Columns columns,
             bool was_matched) const {
    if (by_columns && !by_columns->serves(wanted, columns)) return false;
    if (wanted != Kind::kLu && !pattern->is_symmetric()) return false;
    return wanted == Kind::kCholesky || (wanted == kind && was_matched) ||
           has_strong_diagonal(a, n());
  }
  // Roughly the time to factor, in flops: each index costs some hundred besides.
  double work() const {
    return flops +
           200 * static_cast<double>(supernodes.indices->start.back() + (by_columns ? n() : 0));
  }
};

// Throws OverLimit if the row indices alone would pass the memory limit, and Breakdown to decline.
Structure analyze(const Pattern& a, Ordered ordered, const AnalysisRequest& request, Team& team);

// The structure in panels for the pivot order that a factorization found. `position` is that of
// each row and each column of B, or empty if they have not moved.
Structure in_pivot_order(const Structure& structure, std::array<std::span<const Index>, 2> position,
                         Vector<char> starts_pair, Offset memory_limit, Team& team);

// The pattern of another matrix, in the numbering of a symmetric `pattern`.
Arrowheads widened(const Arrowheads& pattern, const Pattern& a, Team& team);

// For a structure by columns, the rows of each one: those of B + B^T, and the fill within the
// blocks.
Lists<Index> columns_of_l(const Structure& structure, Team& team);

// The entries of L, the diagonal included, for exactly the order of `pattern`.
Offset count_entries(const Arrowheads& pattern, Team& team);

}  // namespace supernodal
