#include "factor/sweep_plan.hpp"

#include <algorithm>

#include "runtime/search.hpp"
#include "runtime/tuning.hpp"

namespace supernodal {

Vector<Index> sweep_cuts(const Supernodes& supernodes) {
  // Memory bandwidth is spent long before the cores are, and each task costs slots.
  constexpr double kTasksWanted = 48;
  // In entries: what a panel costs beyond its own, and the least task against one of flops.
  constexpr double kPanelCost = 40;
  constexpr double kEntriesPerFlop = 0.1;
  Vector<double> work(supernodes.size());
  double total = 0;
  double entries = 0;
  for (Index s = 0; s < supernodes.size(); ++s) {
    const double width = supernodes.columns(s).size();
    const bool is_group = s < supernodes.groups;  // of singletons, each a panel
    const double own = is_group ? width : width * (count_of(supernodes.front(s)) - width / 2);
    total += work[s] = own + kPanelCost * (is_group ? width : 1);
    entries += own;
  }
  // So few entries are swept before a second thread could help.
  if (0 < entries && entries < static_cast<double>(tuning().small_factor))
    return {0, supernodes.size()};
  return cut_into_tasks(supernodes.parent, work,
                        std::max(total / kTasksWanted, kEntriesPerFlop * tuning().least_task_work));
}

SweepPlan::SweepPlan(const Panels& panels, Vector<Index> first_panels, Index n)
    : cuts(std::move(first_panels)), tallest(panels.tallest()), entries(panels.total_entries()) {
  for (Index p = 0; p < panels.size(); ++p)
    padding += Offset{panels.width(p)} * (panels.width(p) - 1) / 2;
  if (is_chain(panels)) {
    leaving.start.assign(tasks() + 1, 0);
    arriving.start.assign(tasks() + 2, 0);
    for (Index t = 0; t < tasks(); ++t) {
      if (t > 0) forward.after(t - 1);
      forward.add(0);
    }
  } else {
    assign_slots(panels, n);
  }
  backward = forward.reversed();
}

// Whether each task's last panel has a row in the next task.
bool SweepPlan::is_chain(const Panels& panels) const {
  for (Index t = 1; t < tasks(); ++t) {
    const auto is_next = [&](Index row) { return row < panels.first[cuts[t + 1]]; };
    if (cuts[t] == 0 || std::ranges::none_of(panels.rows(cuts[t] - 1), is_next)) return false;
  }
  return true;
}

void SweepPlan::assign_slots(const Panels& panels, Index n) {
  renamed_start.assign(panels.size(), kNone);
  Vector<Index> slot_of(n, kNone);  // the latest slot of each row
  Vector<Index> end_column(tasks());
  for (Index t = 0; t < tasks(); ++t) {
    const Index end = end_column[t] = panels.first[cuts[t + 1]];
    const Index first_slot = slots();
    for (Index p = cuts[t]; p < cuts[t + 1]; ++p) {
      const std::span<const Index> rows = panels.rows(p);
      if (rows.empty()) continue;
      // The later panels of a supernode have the tail of the first one's rows.
      if (p > cuts[t] && renamed_start[p - 1] != kNone) {
        const std::span<const Index> before = panels.rows(p - 1);
        if (rows.size() <= before.size() && &rows.back() == &before.back()) {
          renamed_start[p] = renamed_start[p - 1] + std::ssize(before) - std::ssize(rows);
          continue;
        }
      }
      if (std::ranges::max(rows) < end) continue;
      renamed_start[p] = std::ssize(renamed);
      for (const Index i : rows) {
        if (i >= end && slot_of[i] < first_slot) {
          slot_of[i] = to_index(Offset{n} + slots()) - n;
          leaving.items.push_back(i);
        }
        renamed.push_back(i < end ? i : n + slot_of[i]);
      }
    }
    leaving.close();
  }
  renamed.shrink_to_fit();

  const auto task_of = [&](Index row) {
    return static_cast<Index>(first_at_least(end_column, row + 1) - end_column.data());
  };
  arriving = group_into_lists<Index>(tasks() + 1, [&](auto put) {
    for (Index slot = 0; slot < slots(); ++slot) put(task_of(leaving.items[slot]), slot);
  });
  for (Index t = 0; t < tasks(); ++t) {
    Index owner = 0;
    for (const Index slot : arriving[t]) {
      while (leaving.start[owner + 1] <= slot) ++owner;
      forward.after(owner);
    }
    forward.add(0);
  }
}

}  // namespace supernodal
