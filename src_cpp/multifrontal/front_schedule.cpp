#include "multifrontal/front_schedule.hpp"

#include <cmath>
#include <map>
#include <numeric>

#include "multifrontal/links.hpp"

namespace supernodal {
namespace {

// Large fronts share their work by themselves, so the tree needs fewer tasks than Cholesky's.
constexpr double kFrontTasksWanted = 512;
// An open front cannot be spilled. So when paging one opens early only if it is under this share of
// memory, or if its children's blocks would take many times more.
constexpr Offset kEarlyFrontDivisor = 32;
constexpr double kOutweighs = 4;
// A front, its children's blocks, and those that wait beneath them, against the front alone.
constexpr Offset kStackPerFront = 3;

Offset front_bytes(const Structure& structure, const Plan& plan, Index s) {
  const Offset height = count_of(structure.supernodes.front(s));
  const Offset width = structure.supernodes.columns(s).size();
  return (height * height + width * width) / 2 * plan.sides() * plan.scalar_bytes;
}

class Builder {
 public:
  Builder(const Structure& structure, const Plan& plan, Pace pace, FrontSchedule& schedule)
      : structure_(structure),
        plan_(plan),
        pace_(pace),
        schedule_(schedule),
        graph_(schedule.graph),
        latest_(structure.supernodes.size(), kNone),
        waited_(latest_.size(), 0) {}

  void add_range(Range nodes) {
    const Forest& parent = structure_.supernodes.parent;
    double work = 0;
    Offset largest = 0;
    std::map<Index, Index> early;  // for parents in later tasks, the last child that opens them
    for (Index s = nodes.begin; s < nodes.end; ++s) {
      wait_for_children(s, nodes.begin - 1);
      work += schedule_.work[s];
      largest = std::max(largest, front_bytes(structure_, plan_, s));
      if (schedule_.opens_parent[s] != 0 && parent[s] >= nodes.end) early[parent[s]] = s;
    }
    // Children must not run far ahead of the parent that takes them in, or their blocks pile up.
    for (const auto& [node, last_child] : early) {
      const Vector<Index>& steps = absorbing_[node];
      if (count_of(steps) > plan_.threads) graph_.after(steps[steps.size() - plan_.threads - 1]);
    }
    const Index task = add({nodes}, work, largest);
    std::fill_n(latest_.begin() + nodes.begin, nodes.size(), task);
    for (const auto& [node, last_child] : early) {
      wait_for_children(node, last_child);
      latest_[node] = add({{}, node, last_child}, 0, 0);
      absorbing_[node].push_back(latest_[node]);
    }
  }

 private:
  void wait_for_children(Index s, Index last_child) {
    const std::span<const Index> children = schedule_.children[s];
    graph_.after(latest_[s]);
    for (Index& k = waited_[s]; k < count_of(children) && children[k] <= last_child; ++k) {
      graph_.after(latest_[children[k]]);
    }
  }

  // When memory would not hold a front of this size on every thread, it runs with nothing else.
  Index add(const FrontSchedule::Step& step, double work, Offset largest_front) {
    const Offset room =
        plan_.working_bytes - (plan_.out_of_core || !plan_.keep_panels ? 0 : plan_.factor_bytes);
    const bool runs_alone =
        pace_ == Pace::kCautious || kStackPerFront * largest_front * plan_.threads > room;
    graph_.after(barrier_);
    for (Index task = barrier_ + 1; runs_alone && task < graph_.size(); ++task) graph_.after(task);
    schedule_.steps.push_back(step);
    const Index task = graph_.add(work);
    if (runs_alone) barrier_ = task;
    return task;
  }

  const Structure& structure_;
  const Plan& plan_;
  const Pace pace_;
  FrontSchedule& schedule_;
  TaskGraph& graph_;
  Vector<Index> latest_;  // the last task so far that works on each node
  Vector<Index> waited_;  // how many of each node's children some task has waited for
  std::map<Index, Vector<Index>> absorbing_;  // the tasks of each parent that opens early
  Index barrier_ = kNone;
};

}  // namespace

Vector<char> early_openings(const Structure& structure, const Plan& plan) {
  Vector<char> opens_parent = structure.opens_parent;
  const Supernodes& supernodes = structure.supernodes;
  for (Index s = 0; s < supernodes.size(); ++s) {
    if (opens_parent[s] != 0 && goes_by_block_columns(plan, supernodes.parent[s], 0))
      opens_parent[s] = 0;
  }
  if (!plan.out_of_core) return opens_parent;
  Vector<double> blocks(supernodes.size(), 0);  // the squared orders of its children's
  for (Index s = 0; s < supernodes.size(); ++s) {
    if (supernodes.parent[s] != kNone)
      blocks[supernodes.parent[s]] += std::pow(count_of(supernodes.rows(s)), 2);
  }
  for (Index s = 0; s < supernodes.size(); ++s) {
    const Index parent = supernodes.parent[s];
    if (parent != kNone &&
        front_bytes(structure, plan, parent) > plan.working_bytes / kEarlyFrontDivisor &&
        blocks[parent] <= kOutweighs * std::pow(count_of(supernodes.front(parent)), 2))
      opens_parent[s] = 0;
  }
  return opens_parent;
}

FrontSchedule::FrontSchedule(const Structure& structure, const Plan& plan, Pace pace)
    : work(structure.supernodes.size()), opens_parent(early_openings(structure, plan)) {
  const Supernodes& supernodes = structure.supernodes;
  if (pace == Pace::kCautious) std::ranges::fill(opens_parent, 0);
  children = group_into_lists<Index>(supernodes.size(), [&](auto put) {
    for (Index s = 0; s < supernodes.size(); ++s) {
      if (supernodes.parent[s] != kNone) put(supernodes.parent[s], s);
    }
  });
  for (Index s = 0; s < supernodes.size(); ++s) {
    const double width = supernodes.columns(s).size();
    const double below = count_of(supernodes.rows(s));
    work[s] = plan.sides() * front_work(width, below);
  }
  const double total = std::accumulate(work.begin(), work.end(), 0.0);
  const Vector<Index> cuts = cut_into_tasks(
      supernodes.parent, work, std::max(total / kFrontTasksWanted, tuning().least_task_work));
  Builder builder(structure, plan, pace, *this);
  for (Index k = 0; k + 1 < count_of(cuts); ++k) builder.add_range({cuts[k], cuts[k + 1]});
}

}  // namespace supernodal
