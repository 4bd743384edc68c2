// The multifrontal method, for Cholesky, LDL and LU. A pivot that fails the threshold test is
// delayed to the parent's front, which grows to take it.
#include "multifrontal/multifrontal.hpp"

#include "factor/panel_solver.hpp"
#include "multifrontal/block_columns.hpp"
#include "multifrontal/elimination.hpp"
#include "multifrontal/front_schedule.hpp"

namespace supernodal {
namespace {

template <class T>
class Multifrontal {
 public:
  Multifrontal(Job<T>& job, Factors<T>& factors, Pace pace, Team& team)
      : job_(job),
        plan_(job.plan),
        supernodes_(job.structure.supernodes),
        rules_{plan_.kind, factors.hermitian, job.pivoting, factors.n() - job.structure.kept,
               factors.pattern->numbering[kColumns]->order},
        factors_(factors),
        team_(team),
        schedule_(job.structure, plan_, pace),
        collector_(make_collector()),
        stack_(plan_, collector_.get(), job.directory, factors.traffic, team),
        assembly_(job, schedule_.children, stack_, team),
        workspaces_(team),
        logs_(schedule_.steps.size()),
        pivot_count_(supernodes_.size(), 0),
        failed_node_(supernodes_.size()) {}

  // Throws OverLimit if delays leave no room.
  std::optional<Breakdown> run(std::vector<Front<T>>& open_roots) {
    team_.expect_work(schedule_.graph.total_work());
    if (collector_ && plan_.out_of_core) collector_->start_paging();
    team_.run(schedule_.graph, [&](Index k) {
      const FrontSchedule::Step& step = schedule_.steps[k];
      try {
        if (step.parent == kNone) {
          run_nodes(step.nodes, logs_[k]);
        } else if (step.last_child < failed_node_) {
          assembly_.absorb(step.parent, step.last_child);
        }
      } catch (const OverLimit& lack) {
        const std::scoped_lock lock(mutex_);  // the team must stay fit for another run
        lacking_ = std::max(lacking_, lack.needed);
        failed_node_ = kNone;
      }
    });
    if (lacking_ > 0) throw OverLimit(lacking_, true);
    if (failure_) return failure_;
    if (collector_) factors_.memory = collector_->finish();
    for (int side = 0; collector_ && side < plan_.sides(); ++side)
      factors_.store[side].device = collector_->device(side);
    LogJoiner<T>(logs_, supernodes_, pivot_count_, factors_).run(solve_cuts(), team_);
    for (Index s = 0; s < supernodes_.size(); ++s) {
      if (supernodes_.parent[s] == kNone && !supernodes_.leaves_nothing(s))
        open_roots.push_back(assembly_.take_open_root(s));
    }
    return std::nullopt;
  }

 private:
  // Work between reports of progress, which are also the checks for cancellation.
  static constexpr double kReportEvery = 1e7;
  // Singletons are handed over about this many entries at a time, to share the cost of a lock.
  static constexpr Offset kSingletonEntries = 256;
  // Delays that swell a front so much, with so many fronts still above it, may cost cubic time.
  static constexpr Index kLeastPile = 64;
  static constexpr Index kPileRatio = 4;
  static constexpr Index kChainFronts = 32;

  std::unique_ptr<Collector<T>> make_collector() {
    if (!plan_.is_ample()) release(job_.earlier);
    if (!plan_.keep_panels) return nullptr;
    // Untouched pages cost nothing, and the margin takes a few delays.
    const Offset entries = plan_.out_of_core ? 0 : plan_.factor_bytes / Offset{sizeof(T)};
    return std::make_unique<Collector<T>>(
        typename Collector<T>::Options{plan_.batch_bytes, plan_.transfer_bytes, job_.directory,
                                       factors_.traffic, plan_.sides()},
        job_.allocate(entries + entries / 8), team_);
  }

  // Nodes before a failure go on, so that the first failure is found on any thread count.
  void run_nodes(Range nodes, FrontLog<T>& log) {
    log.begin(nodes, supernodes_, plan_.kind);
    double unreported = 0;
    for (Index s = nodes.begin; s < nodes.end && s < failed_node_; ++s) {
      try {
        run_node(s, log);
      } catch (const Breakdown& breakdown) {
        const std::scoped_lock lock(mutex_);
        if (s < failed_node_) failure_.emplace(breakdown);
        failed_node_ = std::min<Index>(failed_node_, s);
        return;
      }
      const Index parent = supernodes_.parent[s];
      if (schedule_.opens_parent[s] != 0 && parent < nodes.end) assembly_.absorb(parent, s);
      unreported += schedule_.work[s];
      if (unreported < kReportEvery && s + 1 < nodes.end) continue;
      team_.advance(std::exchange(unreported, 0));
      team_.checkpoint();
    }
  }

  bool piles_up(Index s, Index delayed) const {
    if (delayed < std::max<Offset>(kLeastPile, kPileRatio * std::ssize(supernodes_.front(s))))
      return false;
    for (Index k = 0; k < kChainFronts && s != kNone; ++k) s = supernodes_.parent[s];
    return s != kNone;
  }

  void run_node(Index s, FrontLog<T>& log) {
    if (s < supernodes_.groups) {
      Range left = supernodes_.columns(s);
      pivot_count_[s] = left.size();
      while (!left.empty()) left.begin += take_singletons(left, log);
      return;
    }
    auto& variables = workspaces_.mine().variables;
    const Index delayed = assembly_.count_delayed(s);
    if (job_.pivoting.is_impatient && piles_up(s, delayed))
      throw Breakdown(Breakdown::Cause::kPileUp, rules_.names[supernodes_.first[s]]);
    if (goes_by_block_columns(plan_, s, delayed)) return run_links(s, log);
    Front<T>& front = assembly_.assemble(s, variables);
    if (is_complement(job_.structure, s)) return keep_complement(front);
    const Index pivots = eliminate(s, front, log, [&](const Elimination<T>& elimination) {
      elimination.update().apply_to_contribution(front);
    });
    assembly_.retire(s, pivots, variables);
  }

  void run_links(Index s, FrontLog<T>& log) {
    // It was opened early, before delays made it so large. A cautious run opens none so.
    if (assembly_.is_open(s)) throw OverLimit(plan_.memory_limit, true);
    auto& variables = workspaces_.mine().variables;
    BlockColumns<T> links(job_, s, schedule_.children[s], assembly_, stack_, team_);
    // A panel goes out beside each part, so that the disk has them all by the end.
    const auto pass = [&](Elimination<T>& elimination) {
      const FrontUpdate<T> update = elimination.update();
      links.pass_contribution([&](int side, Range columns, View<T> block) {
        team_.parallel_for(2, [&](Index k) {
          if (k == 0) update.apply_to_block(side, columns, block);
          if (k == 1) elimination.emit_panel(log, collector_.get(), plan_.panel_width);
        });
      });
    };
    while (!links.is_done()) {
      const Index pivots = eliminate(s, links.assemble(variables), log, pass);
      if (pivots > 0) log.links.push_back({s, pivots});
      links.retire(pivots, variables);
    }
  }

  // Returns the number of pivots.
  template <class Update>
  Index eliminate(Index s, Front<T>& front, FrontLog<T>& log, Update update) {
    Elimination<T> elimination(rules_, front, workspaces_, team_);
    const Index pivots = elimination.factor();
    stack_.make_room(Offset{front.sides} * pivots * (front.height() - pivots / 2));
    update(elimination);
    pivot_count_[s] += pivots;
    log.delayed += front.width() - pivots;
    if (!job_.forwarded.empty() && pivots > 0)
      forward(front, pivots, workspaces_.mine().variables[0]);
    elimination.emit(log, collector_.get(), count_of(supernodes_.rows(s)), plan_.panel_width);
    return pivots;
  }

  // Their rows of U, or their columns of L, are the matrix's own. Takes some from the first on, and
  // returns how many.
  Index take_singletons(Range columns, FrontLog<T>& log) {
    const Matrix<T>& a = job_.matrix;
    const Lists<Index>& others = a.pattern->others;
    Index end = columns.begin;
    for (;
         end < columns.end &&
         others.start[end] - others.start[columns.begin] + end - columns.begin < kSingletonEntries;
         ++end) {
      log.pivots.push_back(assembly_.scaled(a.diagonal[end], 0, end, end));
      if (log.pivots.back() == T{})
        throw Breakdown(Breakdown::Cause::kUnmatched, a.pattern->numbering[kColumns]->order[end]);
    }
    const T* pivots = &log.pivots.back() - (end - 1 - columns.begin);
    Vector<T>& values = workspaces_.mine().pivots;
    Vector<Index>& heights = workspaces_.mine().variables[0];
    for (int side = 0; side < 2; ++side) {
      typename FrontLog<T>::Side& out = log.side[side];
      for (Index j = columns.begin; j < end; ++j) out.eliminated.push_back(j);
      if (!collector_) continue;
      values.clear();
      heights.assign(end - columns.begin, 1);
      for (Index j = columns.begin, k = 0; j < end; ++j, ++k) {
        const ArmView<T> arms = assembly_.arm_reader().at(j);
        values.push_back(T{1});
        for (Offset e = others.start[j]; e < others.start[j + 1]; ++e) {
          if (arms(side, e) == T{}) continue;
          out.unforeseen.push_back(others.items[e]);
          values.push_back(assembly_.scaled(arms(side, e), side, others.items[e], j) / pivots[k]);
          ++heights[k];
        }
      }
      log.nonzeros += count_of(values);
      collector_->add_columns(side, values, heights, out.panels);
    }
    return end - columns.begin;
  }

  void keep_complement(const Front<T>& front) {
    const Index k = front.own;
    factors_.schur.resize(Offset{k} * k);
    const View<T> schur(factors_.schur.data(), k, k);
    for (Index j = 0; j < k; ++j) {
      for (Index i = j; i < k; ++i) {
        schur(j, i) = conjugate_if(factors_.hermitian, front.side(front.sides - 1)(i, j));
        schur(i, j) = front.side(0)(i, j);
      }
      if (factors_.hermitian) schur(j, j) = std::real(schur(j, j));
    }
  }

  void forward(Front<T>& front, Index pivots, const Vector<Index>& variables) {
    const Index k = job_.right_hand_sides();
    const Index summed = front.width();
    Vector<T> memory(Offset{k} * summed);
    memory.insert(memory.end(), front.forwarded.begin(), front.forwarded.end());
    const View<T> local(memory.data(), k, front.height());
    const View<T> all(job_.forwarded.data(), k, factors_.n());
    kernels<T>().gather(k, summed, all.data, k, variables.data(), local.data);
    const Permutation rows = identity(front.height());
    PanelSolver<T>(front.height(), team_)
        .forward(front.side(0).columns_in({0, pivots}), 0, rows.data() + pivots, local);
    for (Index i = 0; i < summed; ++i) std::copy_n(local.column(i), k, all.column(variables[i]));
    std::copy(memory.begin() + Offset{k} * summed, memory.end(), front.forwarded.begin());
  }

  Vector<Index> solve_cuts() const {
    Vector<Index> cuts = sweep_cuts(supernodes_);
    Index s = 0;
    Index pivots = 0;
    for (Index& cut : cuts) {
      for (; s < cut; ++s) pivots += pivot_count_[s];
      cut = collector_ ? pivots : 0;
    }
    return cuts;
  }

  Job<T>& job_;
  const Plan& plan_;
  const Supernodes& supernodes_;
  const FrontRules rules_;
  Factors<T>& factors_;
  Team& team_;
  const FrontSchedule schedule_;
  std::unique_ptr<Collector<T>> collector_;
  Stack<T> stack_;
  Assembly<T> assembly_;
  PerWorker<FrontWorkspace<T>> workspaces_;
  std::vector<FrontLog<T>> logs_;
  Vector<Index> pivot_count_;
  std::mutex mutex_;
  std::atomic<Index> failed_node_;
  std::optional<Breakdown> failure_;
  Offset lacking_ = 0;  // the limit that a front would have needed
};

}  // namespace

template <class T>
Outcome<Factors<T>> factor_by_fronts(Job<T>& job, std::vector<Front<T>>& open_roots, Team& team) {
  // Singletons are in no front, and so could not pass right-hand sides on.
  if (job.structure.pattern->singletons > 0) release(job.forwarded);
  const bool is_scaled =
      job.plan.kind != Kind::kCholesky || may_flush_subnormals(job.matrix.diagonal);
  const FlushSubnormals flush(is_scaled && job.structure.kept == 0 && job.forwarded.empty());
  Factors<T> factors;
  factors.kind = job.plan.kind;
  factors.had_fronts = true;
  factors.hermitian = job.matrix.symmetry == Symmetry::kHermitian;
  factors.pattern = job.matrix.pattern;
  std::optional<Breakdown> failure;
  try {
    failure = Multifrontal<T>(job, factors, Pace::kFree, team).run(open_roots);
  } catch (const OverLimit&) {
    release(job.forwarded, factors.schur);
    trim_heaps();
    failure = Multifrontal<T>(job, factors, Pace::kCautious, team).run(open_roots);
  }
  if (failure) return *failure;
  const Index k = job.right_hand_sides();
  factors.forwarded.resize(job.forwarded.size());
  for (Index i = 0; k > 0 && i < factors.n(); ++i) {
    std::copy_n(&job.forwarded[Offset{i} * k], k,
                &factors.forwarded[Offset{factors.pivot_of(kRows, i)} * k]);
  }
  return factors;
}

template <class T>
Outcome<Factors<T>> MultifrontalEngine::run(Job<T>& job, Team& team) {
  std::vector<Front<T>> none;
  return factor_by_fronts(job, none, team);
}

#define INSTANTIATE(T)                                                                   \
  template Outcome<Factors<T>> factor_by_fronts(Job<T>&, std::vector<Front<T>>&, Team&); \
  template Outcome<Factors<T>> MultifrontalEngine::run(Job<T>&, Team&);
SUPERNODAL_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace supernodal
