// What a search for pivots leaves: enough to factor any values with the same pivots, by plain
// loops.
#pragma once

#include "factor/engine.hpp"
#include "runtime/tuning.hpp"

namespace supernodal {

// An entry of one of the matrix's columns.
struct Source {
  Index row;
  Slot slot;
};

// The live entries of each column of B, its diagonal one first.
Lists<Source> columns_of(const Arrowheads& pattern);

template <class T>
class Values {
 public:
  explicit Values(const Matrix<T>& a)
      : parts_(parts_of(a)), hermitian_(a.symmetry == Symmetry::kHermitian) {}

  T operator[](Slot slot) const {
    return conjugate_if(hermitian_ && slot.is_right_arm(), slot.in(parts_));
  }

 private:
  std::array<const T*, 3> parts_;
  bool hermitian_;
};

// All is in pivot order.
struct ColumnRecord : StepPattern {
  Permutation position;   // of each row of B; empty for the identity
  Lists<Source> entries;  // with symmetry the lower triangle, or none if no variable has moved
  Offset delayed = 0;
};

struct LuRecord : ColumnRecord {
  // Among the steps. U's are in an order in which they can update the column.
  struct Column {
    Range lower;
    Range upper;
    Index end;  // of those under the block, which follow U's
  };
  Vector<Column> columns;
  std::vector<Lists<Index>> core_rows;  // for each core, the rows of each column, numbered from 0
};

struct LdlRecord : ColumnRecord {
  Vector<Index> start;  // of each column's steps
  // For each row, the steps from that row down of each column that has it. A 2x2 pivot's second
  // column is left out.
  Lists<Range> updates;
  Vector<char> starts_pair;  // empty if there is none
};

// What a search may spend before it leaves the matrix to panels, where pivoting has made it dense.
class Budget {
 public:
  Budget(const Plan& plan, Team& team);

  // Throws Breakdown.
  void spend(Offset work, Offset entries_so_far) {
    work_ += work + kColumnWork;
    if (work_ >= next_check_ || entries_so_far > entries_) check(entries_so_far);
  }

 private:
  static constexpr Offset kColumnWork = 8;

  void check(Offset entries_so_far);

  Team& team_;
  Offset most_work_;
  Offset entries_;
  Offset work_ = 0;
  Offset next_check_ = 0;
};

// For a step: its link and its value, as they are searched for and as they are kept.
inline Offset bytes_per_step(const Plan& plan) { return 24 + 2 * plan.scalar_bytes; }

// Columns between checks for cancellation.
inline constexpr Index kColumnsPerCheck = 512;

// A small factor's fill costs nothing, so its pivots may as well be good ones.
inline double search_threshold(const Structure& structure, const Pivoting& pivoting) {
  const bool is_small = 16 * structure.by_columns->entries < tuning().small_factor;
  return is_small ? pivoting.preferred : pivoting.without_search();
}

// After too much growth, a zero says nothing of the matrix.
inline Breakdown zero_pivot(Index j, double growth, const Pivoting& pivoting) {
  using enum Breakdown::Cause;
  return Breakdown(growth > pivoting.growth_limit ? kGrowth : kSingular, j);
}

inline Breakdown bad_pivot(Index j, bool is_zero, double growth, const Pivoting& pivoting) {
  return is_zero ? zero_pivot(j, growth, pivoting) : Breakdown(Breakdown::Cause::kOverflow, j);
}

// The searches throw Breakdown. They take the scales in B's order.
// LU's finds the numbers on its way, and leaves them in `factors`: all but the cores' columns.
template <class T>
std::shared_ptr<const LuRecord> search_lu(const Job<T>& job, const Lists<Source>& columns,
                                          Factors<T>& factors, Team& team);
template <class T>
std::shared_ptr<const LdlRecord> search_ldl(const Job<T>& job, const Lists<Source>& columns,
                                            Team& team);

// Finds L's structure, for a record that has its order, its entries and its pairs.
void find_structure(LdlRecord& record, const Arrowheads& pattern, Team& team);

}  // namespace supernodal
