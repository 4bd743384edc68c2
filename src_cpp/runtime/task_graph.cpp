#include "runtime/task_graph.hpp"

#include <algorithm>
#include <functional>
#include <numeric>
#include <queue>

namespace supernodal {

void TaskGraph::after(Index task) {
  if (task == kNone || last_successor_[task] == size()) return;
  last_successor_[task] = size();
  predecessors_.items.push_back(task);
}

Index TaskGraph::add(double work) {
  predecessors_.close();
  last_successor_.push_back(kNone);
  work_.push_back(work);
  return size() - 1;
}

Lists<Index> TaskGraph::successors() const {
  return group_into_lists<Index>(size(), [&](auto put) {
    for (Index task = 0; task < size(); ++task) {
      for (const Index earlier : predecessors(task)) put(earlier, task);
    }
  });
}

bool TaskGraph::is_chain() const {
  for (Index task = 1; task < size(); ++task) {
    if (std::ranges::count(predecessors(task), task - 1) == 0) return false;
  }
  return true;
}

TaskGraph TaskGraph::reversed() const {
  const Lists<Index> next = successors();
  TaskGraph graph;
  for (Index task = size() - 1; task >= 0; --task) {
    for (const Index later : next[task]) graph.after(size() - 1 - later);
    graph.add(work_[task]);
  }
  return graph;
}

double TaskGraph::total_work() const { return std::accumulate(work_.begin(), work_.end(), 0.0); }

double TaskGraph::critical_path() const {
  Vector<double> finish(size());
  double longest = 0;
  for (Index task = 0; task < size(); ++task) {
    double start = 0;
    for (const Index earlier : predecessors(task)) start = std::max(start, finish[earlier]);
    finish[task] = start + work_[task];
    longest = std::max(longest, finish[task]);
  }
  return longest;
}

double TaskGraph::simulate(int cores) const {
  using Finish = std::pair<double, Index>;
  const Lists<Index> next = successors();
  std::priority_queue<Index, Vector<Index>, std::greater<>> ready;
  std::priority_queue<Finish, Vector<Finish>, std::greater<>> running;
  Vector<Index> waiting(size());
  for (Index task = 0; task < size(); ++task) {
    waiting[task] = count_of(predecessors(task));
    if (waiting[task] == 0) ready.push(task);
  }
  double now = 0;
  while (!ready.empty() || !running.empty()) {
    for (; !ready.empty() && count_of(running) < cores; ready.pop()) {
      running.emplace(now + work_[ready.top()], ready.top());
    }
    const auto [time, task] = running.top();
    running.pop();
    now = time;
    for (const Index later : next[task]) {
      if (--waiting[later] == 0) ready.push(later);
    }
  }
  return now;
}

}  // namespace supernodal
