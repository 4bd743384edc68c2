// Supernodal Cholesky. The panels are factored a window at a time: in memory there is one window,
// and when paging each first takes the updates of the earlier ones, streamed from disk. A target's
// owner applies its updates, by ascending source, so no value needs a lock. LDL and LU run the same
// way, when their pivots can be taken in order.
#include "supernodal/supernodal.hpp"

#include "factor/panel_solver.hpp"
#include "storage/parking.hpp"
#include "supernodal/element_loader.hpp"
#include "supernodal/panel_worker.hpp"

namespace supernodal {
namespace {

template <class T>
class Supernodal {
 public:
  Supernodal(Job<T>& job, const PreparedPanels& prepared, Factors<T>& factors, Team& team)
      : job_(job),
        prepared_(prepared),
        layout_(prepared.layout),
        panels_(*layout_.panels),
        factors_(factors),
        stores_(factors.store.data(), factors.sides()),
        store_(factors.store[0]),
        team_(team),
        workers_(team),
        failed_(factors.n()) {
    if (factors.kind != Kind::kCholesky)
      pivots_.emplace(factors, job.structure.supernodes.starts_pair, job.pivoting);
  }

  // Returns the first column whose pivot will not do, or n.
  Index run() {
    const Plan& plan = job_.plan;
    team_.expect_work(layout_.total_work);
    if (!plan.out_of_core) {
      const Range all{0, panels_.size()};
      const Offset entries = prepared_.sweeps->entries;
      T* memory = factors_.memory.emplace_back(job_.allocate(factors_.sides() * entries)).data();
      place(all, memory, entries);
      factor_window(all, *prepared_.whole);
      return failed_;
    }
    const auto window_at = [&](Index k) { return Range{plan.windows[k], plan.windows[k + 1]}; };
    const auto entries_in = [&](Range window) {
      Offset sum = 0;
      for (Index p = window.begin; p < window.end; ++p) sum += panels_.entries(p);
      return sum;
    };
    Offset largest = 0;
    for (Index k = 0; k + 1 < count_of(plan.windows); ++k)
      largest = std::max(largest, entries_in(window_at(k)));
    memory_ = job_.allocate(factors_.sides() * largest);
    for (Store<T>& store : stores_) {
      store.device = scratch_file(job_.directory, factors_.traffic);
      store.position.resize(panels_.size());
      store.address.resize(panels_.size());
      writers_.emplace_back(store.device, 0, plan.transfer_bytes);
    }
    std::optional<Parking<T>> pivots;
    if (is_frugal(plan)) pivots.emplace(factors_.pivots, job_.directory, factors_.traffic);
    for (Index k = 0; k + 1 < count_of(plan.windows); ++k) {
      const Range window = window_at(k);
      place(window, memory_.data(), largest);
      if (window.begin > 0) update_from_disk(window);
      factor_window(window, Schedule(layout_, window));
      if (failed_ < factors_.n()) return failed_;
      const auto flush = [this] { std::ranges::for_each(writers_, &PanelWriter::flush); };
      writing_.wait(writing_.submit(flush), team_);
      if (pivots) pivots->park_until(panels_.first[window.end]);
    }
    for (Store<T>& store : stores_) release(store.address);
    release(memory_);
    if (pivots) pivots->restore(team_);
    return failed_;
  }

 private:
  struct Run {
    Index panel;
    Range tiles;
  };

  PanelWorker<T>& worker() {
    std::optional<PanelWorker<T>>& mine = workers_.mine();
    if (!mine)
      mine.emplace(layout_, factors_, pivots_ ? &*pivots_ : nullptr, job_.plan.method,
                   is_frugal(job_.plan), team_);
    return *mine;
  }

  void place(Range window, T* memory, Offset entries_each) {
    for (Index side = 0; side < count_of(stores_); ++side)
      stores_[side].place(window, memory + side * entries_each);
    if (job_.feed != nullptr)
      ElementLoader<T>(*job_.feed, *factors_.pattern, store_, window).run(team_);
  }

  void load(PanelWorker<T>& mine) const {
    if (job_.feed == nullptr) mine.load(job_.matrix, job_.scale);
  }

  // Left-looking between windows: each source is read once, from the first row that is needed.
  void update_from_disk(Range window) {
    Vector<PanelPart> sources;
    const Range columns{panels_.first[window.begin], panels_.first[window.end]};
    for (Index p = 0; p < window.begin; ++p) {
      const std::span<const Index> rows = panels_.rows(p);
      if (rows.empty() || rows.back() < columns.begin) continue;
      const Index* first = first_at_least(rows, columns.begin);
      if (*first < columns.end)
        sources.push_back({p, panels_.width(p) + static_cast<Index>(first - rows.data())});
    }
    Vector<Index> targets;
    for (Index p = window.begin; p < window.end; ++p) {
      if (!layout_.updaters_from(p, {0, window.begin}).empty()) targets.push_back(p);
    }
    const auto part = [&](Index k) { return sources[k]; };
    const StreamBuffers buffers{job_.plan.batch_bytes, 2 * job_.plan.transfer_bytes};
    stream<T>(stores_, count_of(sources), part, buffers, team_,
              [&](std::span<const LoadedPart<T>> batch) {
                const Range from{batch.front().panel, batch.back().panel + 1};
                Vector<Run> runs;
                for (const Index p : targets) {
                  if (layout_.updaters_from(p, from).empty()) continue;
                  for (Index k = 0; k < layout_.tiles(p); ++k) {
                    if (const Range run = layout_.run_of(p, k, team_.size()); !run.empty())
                      runs.push_back({p, run});
                  }
                }
                team_.parallel_for(count_of(runs),
                                   [&](Index k) { apply_batch(runs[k], from, batch); });
              });
  }

  void apply_batch(Run run, Range from, std::span<const LoadedPart<T>> batch) {
    PanelWorker<T>& mine = worker();
    const Range updaters = layout_.updaters_from(run.panel, from);
    mine.aim_at_run(run.panel, run.tiles);
    if (updaters.begin == 0) load(mine);
    for (const Block block : layout_.updaters[run.panel].subspan(updaters.begin, updaters.size())) {
      mine.pull(block, *std::ranges::lower_bound(batch, block.source, {}, &PanelPart::panel));
    }
  }

  void factor_window(Range window, const Schedule& schedule) {
    team_.run(schedule.graph, [&](Index k) {
      const Task& task = schedule.tasks[k];
      // Panels before a failure go on, so that the first failure is found on any thread count.
      if (panels_.first[task.panels.begin] > failed_) return;
      if (task.joins) {
        if (panels_.first[task.panels.end] <= failed_) write_behind(task.panels);
      } else if (task.tile == kNone) {
        run_range(task.panels, window);
      } else {
        run_tile(task, window);
      }
    });
    if (pivots_ && failed_ == factors_.n()) {
      failed_ = pivots_->judge({panels_.first[window.begin], panels_.first[window.end]})
                    .value_or(factors_.n());
    }
    if (failed_ < factors_.n() || job_.forwarded.empty()) return;
    PanelSolver<T> solver(panels_.tallest(), team_);
    const View<T> x(job_.forwarded.data(), job_.right_hand_sides(), factors_.n());
    for (Index p = window.begin; p < window.end; ++p) {
      solver.forward(store_.view(p), panels_.first[p], panels_.rows(p).data(), x);
    }
  }

  // A tile that had updates from disk was loaded before the first of them.
  void begin(PanelWorker<T>& mine, Index p, Range window) {
    if (window.begin == 0 || layout_.updaters_from(p, {0, window.begin}).empty()) load(mine);
  }

  void run_range(Range range, Range window) {
    PanelWorker<T>& mine = worker();
    const bool pushes = job_.plan.method == Method::kRl || job_.plan.method == Method::kRlb;
    const auto gather = [&](Index p, Index sources_end) {
      mine.aim(p, {0, panels_.height(p)});
      begin(mine, p, window);
      mine.pull_from_memory(p, layout_.updaters_from(p, {window.begin, sources_end}));
    };
    for (Index p = range.begin; pushes && p < range.end; ++p) gather(p, range.begin);
    for (Index p = range.begin; p < range.end; ++p) {
      if (panels_.first[p] > failed_) return;
      if (!pushes) gather(p, p);
      if (!complete(mine, p, {0, panels_.height(p)})) return;
      if (pushes) mine.push(p, range.end);
    }
    write_behind(range);
  }

  void run_tile(const Task& task, Range window) {
    const Index p = task.panels.begin;
    const Range run = layout_.run_of(p, task.tile, team_.size());
    if (run.empty()) return;
    if (task.begins || !task.updaters.empty()) worker().aim_at_run(p, run);
    if (task.begins) begin(worker(), p, window);
    worker().pull_from_memory(p, task.updaters);
    for (Index k = run.begin; task.completes && k < run.end && panels_.first[p + 1] <= failed_; ++k)
      complete(worker(), p, layout_.tile(p, k));
  }

  bool complete(PanelWorker<T>& mine, Index p, Range tile) {
    const Index first = panels_.first[p];
    const Index failed = mine.complete(p, tile);
    if (failed != kNone) {
      Index earliest = failed_;
      while (first + failed < earliest &&
             !failed_.compare_exchange_weak(earliest, first + failed)) {
      }
      return false;
    }
    const View<T> panel = store_.view(p);
    for (Index j = 0; !pivots_ && tile.begin == 0 && j < panel.columns; ++j) {
      factors_.pivots[first + j] = std::real(panel(j, j)) * std::real(panel(j, j));
    }
    return true;
  }

  void write_behind(Range range) {
    if (writers_.empty()) return;
    writing_.submit([this, range] {
      for (Index side = 0; side < count_of(stores_); ++side) {
        for (Index p = range.begin; p < range.end; ++p)
          stores_[side].position[p] = writers_[side].append(stores_[side].view(p));
      }
    });
  }

  Job<T>& job_;
  const PreparedPanels& prepared_;
  const Layout& layout_;
  const Panels& panels_;
  Factors<T>& factors_;
  const std::span<Store<T>> stores_;
  Store<T>& store_;
  Team& team_;
  PerWorker<std::optional<PanelWorker<T>>> workers_;
  std::atomic<Index> failed_;  // the first column known to have a bad pivot, or n
  Buffer<T> memory_;           // of the window, when paging
  std::optional<FixedPivots<T>> pivots_;
  std::vector<PanelWriter> writers_;  // by side, when paging
  IoThread writing_;
};

}  // namespace

template <class T>
Outcome<Factors<T>> SupernodalEngine::run(Job<T>& job, Team& team) {
  const auto& prepared = static_cast<const PreparedPanels&>(*job.plan.prepared);
  const bool is_cholesky = job.plan.kind == Kind::kCholesky;
  const FlushSubnormals flush(job.forwarded.empty() &&
                              (!is_cholesky || may_flush_subnormals(job.matrix.diagonal)));
  Factors<T> factors;
  factors.kind = job.plan.kind;
  factors.hermitian = job.matrix.symmetry == Symmetry::kHermitian;
  factors.pattern = job.matrix.pattern;
  for (int side = 0; side < factors.sides(); ++side) {
    factors.store[side].panels = prepared.layout.panels;
    factors.sweeps[side] = prepared.sweeps;
    factors.store[side].address = std::move(job.earlier.store[side].address);
  }
  factors.pivots = std::move(job.earlier.pivots);
  factors.pivots.resize(factors.n());
  if (const Index failed = Supernodal<T>(job, prepared, factors, team).run(); failed < factors.n())
    return Breakdown(
        is_cholesky ? Breakdown::Cause::kNotPositiveDefinite : Breakdown::Cause::kDeclined,
        factors.pattern->numbering[kRows]->order[failed]);
  factors.forwarded = std::move(job.forwarded);
  if (std::ranges::all_of(factors.couplings, [](T x) { return x == T{}; }))
    release(factors.couplings);
  return factors;
}

#define INSTANTIATE(T) template Outcome<Factors<T>> SupernodalEngine::run(Job<T>&, Team&);
SUPERNODAL_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace supernodal
