#include "supernodal/layout.hpp"

#include "dense/view.hpp"
#include "runtime/search.hpp"
#include "runtime/tuning.hpp"

namespace supernodal {
namespace {

// Enough tasks to balance 64 cores, and none so long that an interrupt waits for it.
constexpr double kTasksWanted = 1024;
constexpr double kMostTaskWork = 5e8;
// Longer runs of tiles gain nothing.
constexpr Index kLongestRun = 8;

// visit(target, rows) for each target of the panel.
template <class Visit>
void for_each_block(const Panels& panels, const Vector<Index>& panel_of, Index source,
                    Visit visit) {
  const std::span<const Index> rows = panels.rows(source);
  for (Index first = 0; first < count_of(rows);) {
    const Index target = panel_of[rows[first]];
    const auto candidates =
        rows.subspan(first, std::min(count_of(rows) - first, panels.width(target)));
    const auto end =
        static_cast<Index>(first_at_least(candidates, panels.first[target + 1]) - rows.data());
    visit(target, Range{first, end});
    first = end;
  }
}

class ScheduleBuilder {
 public:
  ScheduleBuilder(const Layout& layout, Range window, Schedule& schedule)
      : layout_(layout),
        window_(window),
        schedule_(schedule),
        completed_by_(window.size(), kNone) {}

  void add_range(Range panels) {
    double work = 0;
    for (Index p = panels.begin; p < panels.end; ++p) {
      wait_for_sources(p, layout_.updaters_from(p, {window_.begin, panels.begin}));
      work += layout_.work[p];
    }
    const Index task = add({.panels = panels}, work);
    std::fill_n(completed_by_.begin() + (panels.begin - window_.begin), panels.size(), task);
  }

  // Each tile takes its updates in a chain of batches, so that the early ones need not wait for
  // the late sources. Then the diagonal block is factored, and the other tiles are solved with it.
  void add_tiles(Index p) {
    Range updaters = layout_.updaters_from(p, {window_.begin, p});
    const Range few = short_updaters(p, updaters);
    const Index shared = add_chain(p, kAllTiles, cut_batches(p, few), 1, kNone);
    updaters.begin = few.end;
    const Vector<Batch> batches = cut_batches(p, updaters);
    const double width = layout_.panels->width(p);
    const double area = width * (layout_.panels->height(p) - width / 2);
    Vector<Index> completions;
    for (Index k = 0; k < layout_.tiles(p); ++k) {
      const double rows = k == 0 ? width / 2 : layout_.tile(p, k).size();
      const Index previous = add_chain(p, k, batches, rows * width / area, shared);
      schedule_.graph.after(previous);
      if (k > 0) schedule_.graph.after(completions[0]);
      completions.push_back(add({{p, p + 1}, k, {}, previous == kNone, true},
                                k == 0 ? panel_work(width, width) : rows * width * width));
    }
    for (const Index task : completions) schedule_.graph.after(task);
    completed_by_[p - window_.begin] = add({.panels = {p, p + 1}, .joins = true}, 0);
  }

 private:
  struct Batch {
    Range updaters;
    double work;
  };

  // Returns the last task.
  Index add_chain(Index p, Index tile, const Vector<Batch>& batches, double share, Index previous) {
    for (const Batch& batch : batches) {
      schedule_.graph.after(previous);
      wait_for_sources(p, batch.updaters);
      previous = add({{p, p + 1}, tile, batch.updaters, previous == kNone}, batch.work * share);
    }
    return previous;
  }

  // Fetching a source of few rows costs more than its update, so each tile should not do it again.
  // Returns the leading run of such sources, if it is long enough to matter.
  Range short_updaters(Index p, Range all) const {
    Range run{all.begin, all.begin};
    for (; run.end < all.end; ++run.end) {
      const Block block = layout_.updaters[p][run.end];
      if (layout_.panels->row_count[block.source] - block.first >= tuning().blas_crossover) break;
    }
    const bool matters = run.size() * update_work(0, 0, 0) > tuning().least_task_work;
    return matters ? run : Range{all.begin, all.begin};
  }

  // The last source is the last to be ready, so a heavy one gets a batch of its own.
  Vector<Batch> cut_batches(Index p, Range all) const {
    const Panels& panels = *layout_.panels;
    const double limit = layout_.grain * layout_.tiles(p) / 2;
    Vector<Batch> batches;
    for (Index k = all.begin; k < all.end; ++k) {
      const Block block = layout_.updaters[p][k];
      const double work =
          update_work(panels.row_count[block.source] - block.first,
                      layout_.rows_in_target(block, p).size(), panels.width(block.source));
      const bool is_late = k + 1 == all.end && layout_.work[block.source] > layout_.grain;
      if (batches.empty() || batches.back().work + work > limit || is_late)
        batches.push_back({{k, k}, 0});
      ++batches.back().updaters.end;
      batches.back().work += work;
    }
    return batches;
  }

  void wait_for_sources(Index p, Range updaters) {
    for (Index k = updaters.begin; k < updaters.end; ++k) {
      schedule_.graph.after(completed_by_[layout_.updaters[p][k].source - window_.begin]);
    }
  }

  Index add(const Task& task, double work) {
    schedule_.tasks.push_back(task);
    return schedule_.graph.add(work);
  }

  const Layout& layout_;
  const Range window_;
  Schedule& schedule_;
  Vector<Index> completed_by_;
};

}  // namespace

Layout::Layout(const Supernodes& supernodes, Index panel_width, Team& team)
    : panels(std::make_shared<const Panels>(cut_panels(supernodes, panel_width))),
      work(panels->size()) {
  constexpr Index kCheckEvery = 1 << 10;
  Vector<Index> panel_of(panels->first.back());
  for (Index p = 0; p < panels->size(); ++p) {
    std::fill_n(panel_of.begin() + panels->first[p], panels->width(p), p);
  }
  updaters = group_into_lists<Block>(panels->size(), [&](auto put) {
    for (Index p = 0; p < panels->size(); ++p) {
      work[p] = static_cast<float>(panel_work(panels->height(p), panels->width(p)));
    }
    for (Index source = 0; source < panels->size(); ++source) {
      if (source % kCheckEvery == 0) team.checkpoint();
      for_each_block(*panels, panel_of, source, [&](Index target, Range rows) {
        put(target, Block{source, rows.begin});
        work[target] += static_cast<float>(update_work(panels->row_count[source] - rows.begin,
                                                       rows.size(), panels->width(source)));
      });
    }
  });
  for (const float amount : work) total_work += amount;
  grain = std::max(std::min(total_work / kTasksWanted, kMostTaskWork), tuning().least_task_work);
}

Range Layout::rows_in_target(Block block, Index target) const {
  const std::span<const Index> rows = panels->rows(block.source);
  const Index* end = first_at_least(rows.subspan(block.first), panels->first[target + 1]);
  return {block.first, static_cast<Index>(end - rows.data())};
}

Index Layout::tiles(Index p) const {
  return work[p] > grain ? 1 + ceil_div(panels->row_count[p], tuning().tile_rows) : 1;
}

Range Layout::tile(Index p, Index k) const {
  if (k == kAllTiles || tiles(p) == 1) return {0, panels->height(p)};
  if (k == 0) return {0, panels->width(p)};
  const Range piece = piece_of(panels->row_count[p], tiles(p) - 1, k - 1);
  return {panels->width(p) + piece.begin, panels->width(p) + piece.end};
}

Range Layout::run_of(Index p, Index k, int threads) const {
  if (k < 1) return {k, k + 1};
  const Index below = tiles(p) - 1;
  // With the diagonal block, there is still a task for each thread.
  const Index runs = ceil_div(below, std::clamp(below / std::max(1, threads - 1), 1, kLongestRun));
  for (Index r = 0; r < runs; ++r) {
    const Range run = piece_of(below, runs, r);
    if (1 + run.begin == k) return {k, 1 + run.end};
  }
  return {};
}

Range Layout::updaters_from(Index target, Range sources) const {
  const std::span<const Block> all = updaters[target];
  const auto place = [&](Index source) {
    if (all.empty() || source <= all.front().source) return 0;
    if (source > all.back().source) return count_of(all);
    return static_cast<Index>(std::ranges::lower_bound(all, source, {}, &Block::source) -
                              all.begin());
  };
  return {place(sources.begin), place(sources.end)};
}

Schedule::Schedule(const Layout& layout, Range window) {
  Forest parent(window.size(), kNone);
  Vector<double> work(window.size());
  for (Index p = window.end - 1; p >= window.begin; --p) {
    work[p - window.begin] = layout.work[p];
    for (const Block block : layout.updaters[p]) {
      if (block.first == 0 && block.source >= window.begin)
        parent[block.source - window.begin] = p - window.begin;
    }
  }
  const Vector<Index> cuts = cut_into_tasks(parent, work, layout.grain);
  ScheduleBuilder builder(layout, window, *this);
  for (Index k = 0; k + 1 < count_of(cuts); ++k) {
    const Range range{window.begin + cuts[k], window.begin + cuts[k + 1]};
    if (layout.work[range.begin] > layout.grain) {
      builder.add_tiles(range.begin);
    } else {
      builder.add_range(range);
    }
  }
}

}  // namespace supernodal
