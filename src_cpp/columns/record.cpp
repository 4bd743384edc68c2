#include "columns/record.hpp"

namespace supernodal {

Lists<Source> columns_of(const Arrowheads& pattern) {
  const Lists<Index>& others = pattern.others;
  return group_into_lists<Source>(pattern.n(), [&](auto put) {
    for (Index j = 0; j < pattern.n(); ++j) put(j, Source{j, Slot::on_diagonal(j)});
    for (Index j = 0; j < pattern.n(); ++j) {
      for (Offset e = others.start[j]; e < others.start[j + 1]; ++e) {
        if (pattern.is_live(0, e)) put(j, Source{others.items[e], Slot::in_arm(0, e)});
        if (pattern.is_live(1, e)) put(others.items[e], Source{j, Slot::in_arm(1, e)});
      }
    }
  });
}

Budget::Budget(const Plan& plan, Team& team) : team_(team) {
  // Delays cost the fronts too, so they win only when pivoting has multiplied the work by this.
  constexpr double kSlack = 6;
  constexpr double kWorkPerEntry = 10;
  const Structure& structure = *plan.structure;
  const auto entries = static_cast<double>(structure.pattern->others.items.size()) +
                       static_cast<double>(structure.by_columns->entries + structure.n());
  const double small = static_cast<double>(tuning().small_factor);
  most_work_ =
      static_cast<Offset>(kSlack * (structure.by_columns->flops + kWorkPerEntry * entries + small));
  entries_ = std::min(Slot::kPlaces, plan.working_bytes / bytes_per_step(plan));
}

void Budget::check(Offset entries_so_far) {
  constexpr Offset kCheckEvery = 1 << 17;
  if (work_ > most_work_ || entries_so_far > entries_) throw Breakdown(Breakdown::Cause::kDeclined);
  team_.checkpoint();
  next_check_ = std::min(work_ + kCheckEvery, most_work_ + 1);
}

// A column has its own entries' rows, and those of its children in the elimination tree.
void find_structure(LdlRecord& record, const Arrowheads& pattern, Team& team) {
  const Index n = pattern.n();
  Vector<Link>& links = record.links;
  Vector<Index>& start = record.start;
  start.assign(Offset{n} + 1, 0);
  Vector<Index> first_child(n, kNone);
  Vector<Index> sibling(n);
  Vector<Index> seen_by(n, kNone);
  Vector<Index> rows(Offset{n} + 1);
  const auto width = [&](Index j) {
    return !record.starts_pair.empty() && record.starts_pair[j] != 0 ? 2 : 1;
  };
  for (Index j = 0, next_check = 0; j < n; j += width(j)) {
    if (j >= next_check) {
      team.checkpoint();
      next_check = j + kColumnsPerCheck;
    }
    const Index end = j + width(j);
    Index count = 0;
    const auto add = [&](Index i) {
      rows[count] = i;
      count += std::exchange(seen_by[i], j) != j ? 1 : 0;
    };
    seen_by[j] = seen_by[end - 1] = j;
    for (Index k = j; k < end; ++k) {
      for (Index child = first_child[k]; child != kNone; child = sibling[child]) {
        for (Index p = start[child] + 1; p < start[child + 1]; ++p) add(links[p].target);
      }
      if (record.position.empty()) {
        for (const Index i : pattern.others[k]) add(i);
      } else {
        for (const Source source : record.entries[k]) add(source.row);
      }
    }
    if (!std::is_sorted(rows.data(), rows.data() + count))
      std::sort(rows.data(), rows.data() + count);
    if (count > 0) sibling[j] = std::exchange(first_child[rows[0]], j);
    for (Index k = j; k < end; ++k) {
      for (Index t = 0; t < count; ++t) links.push_back({rows[t], k});
      start[k + 1] = to_index(std::ssize(links));
    }
  }
  record.updates = group_into_lists<Range>(n, [&](auto put) {
    team.checkpoint();
    for (Index k = 0; k < n; k += width(k)) {
      for (Index p = start[k]; p < start[k + 1]; ++p) put(links[p].target, Range{p, start[k + 1]});
    }
  });
}

}  // namespace supernodal
