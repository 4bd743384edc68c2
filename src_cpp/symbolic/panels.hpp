// The structure of a triangular factor, cut into the dense panels in which it is stored.
#pragma once

#include "symbolic/supernodes.hpp"

namespace supernodal {

// A panel is a column-major rectangle: its diagonal block, with zeros above the diagonal, and
// under that its rows. The panels of one supernode share a list of rows.
struct Panels {
  Vector<Index> first = Vector<Index>(1, 0);  // column
  Vector<Offset> row_start;
  Vector<Index> row_count;
  std::shared_ptr<const Vector<Index>> indices;

  Index size() const { return count_of(row_count); }
  Range columns(Index p) const { return {first[p], first[p + 1]}; }
  Index width(Index p) const { return first[p + 1] - first[p]; }
  Index height(Index p) const { return width(p) + row_count[p]; }
  Offset entries(Index p) const { return Offset{width(p)} * height(p); }
  std::span<const Index> rows(Index p) const {
    return {indices->data() + row_start[p], static_cast<std::size_t>(row_count[p])};
  }

  void reserve(Offset count) {
    first.reserve(count + 1);
    row_start.reserve(count);
    row_count.reserve(count);
  }
  void add(Index columns, Offset start, Index count) {
    first.push_back(first.back() + columns);
    row_start.push_back(start);
    row_count.push_back(count);
  }

  Index panel_of(Index column) const;
  Index tallest() const;
  Offset total_entries() const;
};

// In flops, with the overheads counted as flops too.
inline double update_work(double m, double n, double k) {
  return (2 * m - n) * n * k + 8 * m * n + 500;
}
inline double panel_work(double m, double n) {
  return (m - n * (2.0 / 3)) * n * n + 40 * m * n + 2000;
}

inline double front_work(double width, double below) {
  return panel_work(width + below, width) + update_work(below, below, width);
}

// Cuts each supernode into nearly equal panels of at most `width` columns, or one more to keep a
// pair whole.
Panels cut_panels(const Supernodes& supernodes, Index width);

// Cuts a postordered forest into ranges of nodes, to be tasks, and returns where each starts and
// the last ends. A range weighs at most `grain` unless it is a single node.
Vector<Index> cut_into_tasks(const Forest& parent, std::span<const double> weight, double grain);

}  // namespace supernodal
