// The tasks of a triangular solve.
#pragma once

#include "runtime/task_graph.hpp"
#include "symbolic/panels.hpp"

namespace supernodal {

// A task is a range of panels. Going forward, it adds what it has for the rows of later tasks into
// slots of its own, which follow the n variables. Each task begins by collecting the slots of its
// rows in a fixed order, so the sums do not depend on the threads. Tasks that could only run one
// after another, as a band's do, need no slots.
struct SweepPlan {
  Vector<Index> cuts;     // the first panel of each task, and the end
  Lists<Index> leaving;   // for each task, the row that each of its slots stands for
  Lists<Index> arriving;  // for each task, the slots that stand for its rows; last, for kept rows
  Vector<Offset> renamed_start;  // of each panel's rows in `renamed`; kNone if none leaves
  Vector<Index> renamed;
  TaskGraph forward;
  TaskGraph backward;
  Index tallest = 0;
  Offset entries = 0;
  Offset padding = 0;  // of those, the zeros above the diagonal

  SweepPlan(const Panels& panels, Vector<Index> first_panels, Index n);

  Index tasks() const { return count_of(cuts) - 1; }
  Index slots() const { return count_of(leaving.items); }
  const Index* forward_rows(const Panels& panels, Index p) const {
    const bool stays = renamed.empty() || renamed_start[p] == kNone;
    return stays ? panels.rows(p).data() : renamed.data() + renamed_start[p];
  }

 private:
  bool is_chain(const Panels& panels) const;
  void assign_slots(const Panels& panels, Index n);
};

// Where to cut the supernodes into the tasks of a solve.
Vector<Index> sweep_cuts(const Supernodes& supernodes);

}  // namespace supernodal
