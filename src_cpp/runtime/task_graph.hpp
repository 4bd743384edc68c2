// Tasks and what each must wait for.
#pragma once

#include <span>

#include "runtime/memory.hpp"

namespace supernodal {

// Tasks are numbered in an order that one thread could follow. Among ready tasks the lowest
// number runs first, which keeps the traversal, and so the memory, close to that order's.
class TaskGraph {
 public:
  // Makes the task that is added next wait for `task`, unless that is kNone.
  void after(Index task);
  Index add(double work);

  Index size() const { return count_of(work_); }
  std::span<const Index> predecessors(Index task) const { return predecessors_[task]; }
  Lists<Index> successors() const;
  // Whether each task waits for the one before, so that a second thread could only spin.
  bool is_chain() const;
  // Every edge turned round: task t becomes size() - 1 - t.
  TaskGraph reversed() const;

  double total_work() const;
  double critical_path() const;
  // The time that `cores` would take, if each task took its work and nothing else took any.
  double simulate(int cores) const;

 private:
  Lists<Index> predecessors_;
  Vector<double> work_;
  Vector<Index> last_successor_;  // drops repeated edges
};

}  // namespace supernodal
