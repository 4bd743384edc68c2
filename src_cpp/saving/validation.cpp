#include "saving/validation.hpp"

#include "storage/device.hpp"
#include "storage/strips.hpp"

namespace supernodal {
namespace {

bool ascends_strictly(std::span<const Index> list) {
  return std::ranges::adjacent_find(list, std::greater_equal<>()) == list.end();
}

}  // namespace

void require(bool holds, const char* what) {
  if (!holds) throw Damaged(std::string("it is damaged: there is a fault in ") + what);
}

bool is_permutation(std::span<const Index> order, Index n) {
  Vector<char> seen(n, 0);
  return std::ssize(order) == n && std::ranges::all_of(order, [&](Index i) {
           return 0 <= i && i < n && std::exchange(seen[i], 1) == 0;
         });
}

void check_arrowheads(const Lists<Index>& others) {
  const Vector<Offset>& start = others.start;
  require(!start.empty() && std::ssize(start) <= std::numeric_limits<Index>::max() &&
              start[0] == 0 && std::ranges::is_sorted(start) &&
              start.back() == std::ssize(others.items),
          "the matrix's offsets");
  for (Index j = 0; j < others.size(); ++j) {
    const std::span<const Index> list = others[j];
    require(
        list.empty() || (ascends_strictly(list) && list.front() > j && list.back() < others.size()),
        "the matrix's indices");
  }
}

void check_panel_shapes(const Panels& panels, std::span<const Index> cuts, Index n) {
  require(panels.first.size() == panels.row_count.size() + 1 &&
              panels.row_start.size() == panels.row_count.size() && panels.first[0] == 0 &&
              panels.first.back() == n && ascends_strictly(panels.first),
          "the panels' columns");
  for (Index p = 0; p < panels.size(); ++p) {
    const Index count = panels.row_count[p];
    require(panels.width(p) <= kWidestPanel && 0 <= count && count <= n - panels.first[p + 1] &&
                0 <= panels.row_start[p] &&
                panels.row_start[p] <= std::ssize(*panels.indices) - count,
            "the shape of a panel");
  }
  require(!cuts.empty() && cuts.front() == 0 && cuts.back() == panels.size() &&
              std::ranges::is_sorted(cuts),
          "the tasks");
}

void check_lu_steps(const StepPattern& steps, Index n) {
  const Range all{0, n};
  require(std::ssize(steps.links) <= std::numeric_limits<Index>::max(), "the steps");
  for (const auto [target, source] : steps.links)
    require(all.contains(target) && all.contains(source) && target != source, "the steps");
  require(!steps.blocks.empty() && steps.blocks.front() == 0 && steps.blocks.back() == n &&
              ascends_strictly(steps.blocks),
          "the blocks");
  StepPattern::Core last{};
  for (const StepPattern::Core& core : steps.cores) {
    require(last.columns.end <= core.columns.begin && !core.columns.empty() &&
                core.columns.end <= n && last.step <= core.step &&
                core.step <= std::ssize(steps.links),
            "a core");
    last = core;
  }
}

void check_symmetric_steps(const StepPattern& steps, Index n,
                           const std::function<bool(Index)>& starts_pair) {
  require(steps.blocks.empty() && steps.cores.empty(), "the blocks");
  require(std::ssize(steps.links) <= std::numeric_limits<Index>::max(), "the steps");
  std::span<const Link> rest = steps.links;
  const auto take = [&](Index j) {
    std::size_t count = 0;
    while (count < rest.size() && rest[count].source == j) ++count;
    return std::exchange(rest, rest.subspan(count)).first(count);
  };
  for (Index j = 0; j < n; ++j) {
    const std::span<const Link> column = take(j);
    if (!starts_pair(j)) continue;
    require(++j < n && std::ranges::equal(column, take(j), {}, &Link::target, &Link::target),
            "a 2x2 pivot");
  }
  require(rest.empty(), "the steps");
}

void check_panel_rows(const Panels& panels, Kind kind, Team& team) {
  constexpr Index kCheckEvery = 1 << 10;
  const Index n = panels.first.back();
  Vector<Index> seen_by(n, kNone);
  Forest parent(panels.size(), kNone);
  for (Index p = 0; p < panels.size(); ++p) {
    if (p % kCheckEvery == 0) team.checkpoint();
    const std::span<const Index> rows = panels.rows(p);
    for (const Index i : rows)
      require(panels.first[p + 1] <= i && i < n && std::exchange(seen_by[i], p) != p,
              "the rows of a panel");
    require(kind != Kind::kCholesky || ascends_strictly(rows), "the order of a panel's rows");
    if (!rows.empty()) parent[p] = panels.panel_of(std::ranges::min(rows));
  }
  if (kind == Kind::kLu) return;
  // The selected inverse and updates rely on a panel's rows being among its parent's.
  const Lists<Index> children = group_into_lists<Index>(panels.size(), [&](auto put) {
    for (Index p = 0; p < panels.size(); ++p) {
      if (parent[p] != kNone) put(parent[p], p);
    }
  });
  std::ranges::fill(seen_by, kNone);
  for (Index p = 0; p < panels.size(); ++p) {
    for (const Index i : panels.rows(p)) seen_by[i] = p;
    for (const Index child : children[p]) {
      for (const Index i : panels.rows(child))
        require(i < panels.first[p + 1] || seen_by[i] == p, "the nesting of the panels");
    }
  }
}

}  // namespace supernodal
