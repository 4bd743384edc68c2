// A rank's subtrees by the multifrontal engine, and then its share of each spread front.
#include "distributed/spread_assembly.hpp"
#include "distributed/spread_elimination.hpp"
#include "multifrontal/multifrontal.hpp"

namespace supernodal {
namespace {

template <class T>
class PartFactorization {
 public:
  PartFactorization(const Part& part, const Attempt& attempt, const Matrix<T>& matrix,
                    PartFactors<T>& factors, Channel& channel, Team& team)
      : part_(part),
        attempt_(attempt),
        plan_(*attempt.plan),
        matrix_(matrix),
        factors_(factors),
        channel_(channel),
        team_(team),
        remains_(part.fronts.size()) {
    for (Factors<T>* each : {static_cast<Factors<T>*>(&factors.subtrees), &factors.links}) {
      each->kind = plan_.kind;
      each->hermitian = matrix.symmetry == Symmetry::kHermitian;
    }
  }

  void run() {
    const FlushSubnormals flush(true);  // the matrix is scaled
    std::vector<Front<T>> roots = factor_subtrees();
    Factorization<T, T>& subtrees = factors_.subtrees;
    const Offset planned = part_.spread_entries * plan_.sides() * Offset{sizeof(T)};
    const bool is_held = subtrees.eliminated() > 0 && !subtrees.is_paged();
    const Offset resident = plan_.resident_bytes + (is_held ? subtrees.bytes() : 0);
    subtrees.free_bytes = plan_.memory_limit - resident;
    Holdings<T> holdings(plan_.sides(), plan_.memory_limit, planned, subtrees.free_bytes);
    for (Index k = 0; k < count_of(roots); ++k) {
      roots[k].list = part_.fronts[part_.left_fronts[k]].list;
      for (Vector<Index>& variables : roots[k].delayed_variables) {
        for (Index& i : variables) i = part_.global[i];
      }
      remains_[part_.left_fronts[k]] = holdings.adopt(std::move(roots[k]));
    }
    factor_spread_fronts(holdings);
    channel_.flush();
    factors_.peak_bytes = std::max(plan_.peak_bytes, resident + holdings.peak()) - planned;
    finish_links();
    for (int side = 0; side < plan_.sides(); ++side) number_places(side);
    trim_heaps();
    if (subtrees.is_paged()) {
      subtrees.keep_in_memory(
          bytes_to_keep(subtrees.free_bytes, subtrees.bytes(), plan_.solve_bytes), team_);
    }
  }

 private:
  std::vector<Front<T>> factor_subtrees() {
    std::vector<Front<T>> roots;
    if (part_.subtrees->supernodes.size() == 0) return roots;
    const Scales none;
    Job<T> job{*part_.subtrees, plan_, attempt_.directory, attempt_.pivoting, matrix_, none, {}, {},
               nullptr};
    Outcome<Factors<T>> outcome = factor_by_fronts(job, roots, team_);
    if (const auto* failed = std::get_if<Breakdown>(&outcome))
      throw Breakdown(failed->cause, part_.numbering[kColumns]->order[part_.global[failed->index]]);
    static_cast<Factors<T>&>(factors_.subtrees) = std::get<Factors<T>>(std::move(outcome));
    factors_.flops = plan_.sides() * part_.subtrees->flops;
    trim_heaps();
    return roots;
  }

  void factor_spread_fronts(Holdings<T>& holdings) {
    Handover<T> handover(plan_.sides(), factors_.steps, holdings, channel_);
    PerWorker<FrontWorkspace<T>> workspaces(team_);
    const SpreadContext<T> context{{plan_.kind, factors_.links.hermitian, attempt_.pivoting,
                                    part_.n(), part_.numbering[kColumns]->order},
                                   factors_,
                                   holdings,
                                   handover,
                                   workspaces,
                                   channel_,
                                   team_};
    for (Index f = 0; f < count_of(part_.fronts); ++f) {
      const SpreadFront& front = part_.fronts[f];
      if (!takes_part_in(front)) continue;
      const std::vector<HeldFront<T>> delayed = gather_delayed(front, handover);
      std::vector<HeldFront<T>> blocks =
          SpreadAssembly<T>(part_, front, remains_, matrix_, holdings, channel_).run();
      blocks[0] = handover.joined(delayed, blocks[0], front.list);
      remains_[f] = SpreadElimination<T>(front, std::move(blocks), context).run();
    }
  }

  bool takes_part_in(const SpreadFront& front) const {
    const auto has_block = [&](const SpreadFront& any) {
      return std::ranges::find(any.owners, part_.rank) != any.owners.end();
    };
    return front.links > 0 &&
           (has_block(front) || std::ranges::any_of(front.children, [&](Index child) {
              return has_block(part_.fronts[child]);
            }));
  }

  // What the children delayed, on the rank of the first link. Each other rank sends one message.
  std::vector<HeldFront<T>> gather_delayed(const SpreadFront& front, Handover<T>& handover) {
    const Index first = front.owners[0];
    std::vector<HeldFront<T>> sources;
    Vector<Index> senders;
    for (const Index child : front.children) {
      const Index rank = part_.fronts[child].last_owner();
      if (rank == part_.rank) sources.push_back(std::move(remains_[child].delayed));
      if (rank != first && first == part_.rank) senders.push_back(rank);
    }
    if (first != part_.rank && !sources.empty()) {
      const HeldFront<T> all = handover.joined(std::exchange(sources, {}), {}, front.list);
      const Index count = all ? all->delayed : 0;
      channel_.send_copy<Index>(first, {&count, 1});
      handover.send(first, all, front.list);
    }
    std::ranges::sort(senders);
    senders.erase(std::unique(senders.begin(), senders.end()), senders.end());
    for (const Index from : senders) {
      const Index count = *channel_.await<Index>(from, 1);
      const Offset begin = channel_.posted();
      auto incoming = handover.expect(from, count, front.list);
      channel_.wait_from(begin);
      sources.push_back(handover.accept(from, std::move(incoming), front.list));
    }
    return sources;
  }

  // Only now is no message or update reading them.
  void finish_links() {
    Factors<T>& links = factors_.links;
    for (const SweepStep<T>& step : factors_.steps) {
      for (int side = 0; side < plan_.sides() && step.memory; ++side) {
        links.nonzeros +=
            finish_panel(step.panel[side], side == 1 ? &links.pivots[step.first] : nullptr);
        const Offset width = step.panel[side].columns;
        factors_.link_entries += step.panel[side].size();
        factors_.link_padding += width * (width - 1) / 2;
      }
    }
  }

  void number_places(int side) {
    const Factors<T>& subtrees = factors_.subtrees;
    Vector<Index>& eliminated = factors_.eliminated[side];
    const Index below = subtrees.eliminated();
    eliminated.resize(subtrees.pattern ? subtrees.n() : 0);
    for (Index i = 0; i < count_of(eliminated); ++i)
      eliminated[subtrees.pivot_of(side, i)] = part_.global[i];
    factors_.boundary[side].assign(eliminated.begin() + below, eliminated.end());
    eliminated.resize(below);
    Vector<Index> place(part_.n(), kNone);
    Index next = 0;
    for (SweepStep<T>& step : factors_.steps) {
      const auto rows = step.rows[side].begin();
      for (Index k = 0; k < step.panel[side].columns; ++k) {
        eliminated.push_back(rows[k]);
        place[rows[k]] = next++;
      }
      step.rows[side].erase(rows, rows + step.panel[side].columns);
    }
    const auto rename = [&](Vector<Index>& variables) {
      for (Index& i : variables) i = place[i] = place[i] == kNone ? next++ : place[i];
    };
    rename(factors_.boundary[side]);
    for (SweepStep<T>& step : factors_.steps) rename(step.rows[side]);
    factors_.places = std::max(factors_.places, next);
  }

  const Part& part_;
  const Attempt& attempt_;
  const Plan& plan_;
  const Matrix<T>& matrix_;
  PartFactors<T>& factors_;
  Channel& channel_;
  Team& team_;
  std::vector<Remains<T>> remains_;  // of each front
};

}  // namespace

template <class T>
PartFactors<T> factor_part(const Part& part, const Attempt& attempt, const Matrix<T>& matrix,
                           Channel& channel, Team& team) {
  PartFactors<T> factors;
  PartFactorization<T>(part, attempt, matrix, factors, channel, team).run();
  return factors;
}

#define INSTANTIATE(T)                                                                         \
  template PartFactors<T> factor_part(const Part&, const Attempt&, const Matrix<T>&, Channel&, \
                                      Team&);
SUPERNODAL_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace supernodal
