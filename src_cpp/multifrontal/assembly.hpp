// The assembly of fronts: each child's contribution in a fixed order, then the matrix's own
// entries.
#pragma once

#include "factor/engine.hpp"
#include "multifrontal/stack.hpp"

namespace supernodal {

template <class T>
class Assembly {
 public:
  Assembly(Job<T>& job, const Lists<Index>& children, Stack<T>& stack, Team& team)
      : job_(job),
        supernodes_(job.structure.supernodes),
        children_(children),
        stack_(stack),
        team_(team),
        fronts_(supernodes_.size()),
        absorbed_(supernodes_.size(), 0),
        workspaces_(team),
        spares_(team) {
    spares_.limit(stack_.idle_allowance());
  }

  Front<T>& front(Index s) { return *fronts_[s]; }
  bool is_open(Index s) const { return fronts_[s] != nullptr; }

  Index count_delayed(Index s) const {
    Index count = 0;
    for (const Index child : children_[s]) count += fronts_[child] ? fronts_[child]->delayed : 0;
    return count;
  }

  // Opens the front if it is not open, and adds the blocks of its children up to `last_child`.
  void absorb(Index s, Index last_child, Index delayed = 0) {
    if (!fronts_[s]) open(s, delayed);
    const std::span<const Index> children = children_[s];
    const auto is_due = [&](Index k) {
      return k < count_of(children) && children[k] <= last_child;
    };
    for (Index& k = absorbed_[s]; is_due(k);) {
      const Index count = is_long(children[k]) && is_due(k + 1) && is_long(children[k + 1]) ? 2 : 1;
      add_contributions(s, children.subspan(k, count));
      k += count;
    }
  }

  // Completes the front, and lists its variables.
  Front<T>& assemble(Index s, std::array<Vector<Index>, 2>& variables) {
    const int sides = job_.plan.sides();
    for (int side = 0; side < sides; ++side) {
      variables[side].clear();
      for (const Index child : children_[s]) {
        if (!fronts_[child]) continue;
        const Vector<Index>& delayed = front(child).delayed_variables[side];
        variables[side].insert(variables[side].end(), delayed.begin(), delayed.end());
      }
    }
    const Index delayed = count_of(variables[0]);
    absorb(s, s, delayed);
    if (front(s).delayed != delayed) reshape(front(s), delayed, front(s).own, front(s).own);
    // These come last, since they touch every page of the fully summed columns.
    add_own_entries(front(s));
    Index next = 0;
    for (const Index child : children_[s]) {
      if (!fronts_[child]) continue;
      add_delayed(front(s), front(child), next);
      close(child);
    }
    for (int side = 0; side < sides; ++side) {
      variables[side].insert(variables[side].end(), supernodes_.front(s).begin(),
                             supernodes_.front(s).end());
    }
    return front(s);
  }

  // Leaves of an eliminated front what its parent needs.
  void retire(Index s, Index pivots, const std::array<Vector<Index>, 2>& variables) {
    keep_delayed(front(s), pivots, variables);
    if (supernodes_.leaves_nothing(s)) {
      close(s);
    } else {
      stack_.push(s, front(s));
    }
  }

  void keep_delayed(Front<T>& done, Index pivots, const std::array<Vector<Index>, 2>& variables) {
    const Index left = done.width() - pivots;
    if (left > 0) stack_.note_delays();
    for (int side = 0; side < done.sides && left > 0; ++side) {
      done.delayed_variables[side].assign(variables[side].begin() + pivots,
                                          variables[side].begin() + done.width());
    }
    spares_.limit(stack_.idle_allowance());
    reshape(done, left, 0, left);
  }

  // For a front whose contribution went straight to disk.
  void adopt_spilled(Index s, Front<T> done) {
    if (!supernodes_.leaves_nothing(s)) fronts_[s] = std::make_unique<Front<T>>(std::move(done));
  }

  // For a root that has rows, when all is done. Its contribution comes back from disk.
  Front<T> take_open_root(Index s) {
    Front<T>& root = front(s);
    stack_.pop(s, root);
    if (!root.spilled.empty()) {
      root.contribution = Buffer<T>::zeros(root.contribution_size());
      const auto put = [&](int side, Index corner, ConstView<T> values) {
        const Index k = corner / tuning().contribution_width * root.sides + side;
        const Index j = corner - root.block_columns(k).begin;
        copy<T>(values, root.block(k).block(j, j, values.rows, values.columns));
      };
      stack_.read_back(root, [](int, Range) { return true; }, put, team_);
    }
    return std::move(root);
  }

  void close(Index s) {
    Workspace& mine = workspaces_.mine();
    std::unique_ptr<Front<T>> done = std::move(fronts_[s]);
    spares_.keep(std::move(done->summed));
    if (count_of(mine.fronts) < kSpareFronts) mine.fronts.push_back(std::move(done));
  }

  ArmReader<T>& arm_reader() {
    std::optional<ArmReader<T>>& mine = workspaces_.mine().reader;
    return mine ? *mine : mine.emplace(job_.matrix);
  }

  void add_own_entries(const Front<T>& front) {
    const Matrix<T>& a = job_.matrix;
    const Lists<Index>& others = a.pattern->others;
    Index* places = workspaces_.mine().places.at_least(std::ssize(front.list));
    ArmReader<T>& reader = arm_reader();
    for (Index local = 0; local < front.own; ++local) {
      const Index j = front.list[local];
      front.own_columns(0)(local, local) += scaled(a.diagonal[j], 0, j, j);
      const std::span<const Index> arm = others[j];
      const ArmView<T> arms = reader.at(j);
      locate_all(arm, front.list.subspan(local + 1), local + 1, places);
      for (int side = 0; side < front.sides; ++side) {
        T* column = front.own_columns(side).column(local);
        for (Index k = 0; k < count_of(arm); ++k)
          column[places[k]] += scaled(arms(side, others.start[j] + k), side, arm[k], j);
      }
    }
  }

  // The right-hand sides of fully summed variables belong to this front alone, so they stay in
  // place.
  void add_forwarded(Front<T>& parent, const Front<T>& child, const Index* places) {
    const Offset k = job_.right_hand_sides();
    for (Index i = 0; i < child.below && k > 0; ++i) {
      T* to = places[i] < parent.own ? job_.forwarded.data() + parent.list[places[i]] * k
                                     : parent.forwarded.data() + (places[i] - parent.own) * k;
      for (Offset t = 0; t < k; ++t) to[t] += child.forwarded[i * k + t];
    }
  }

  // The child's delayed columns go to the parent's from `next` on.
  void add_delayed(const Front<T>& parent, Front<T>& child, Index& next) {
    parent.add_delayed(child, next, workspaces_.mine().places.at_least(child.height()));
    stack_.release(child.summed_entries());
    spares_.keep(std::move(child.summed));
  }

  // The matrix's entry (i, j) for side 0, or (j, i) for side 1, scaled.
  T scaled(T value, int side, Index i, Index j) const {
    const auto& scale = job_.scale;
    if (scale[0].empty()) return value;
    const int last = job_.plan.sides() - 1;
    return value * static_cast<Real<T>>(scale[side][i]) *
           static_cast<Real<T>>(scale[last - side][j]);
  }

 private:
  // A contribution of more blocks than this has pages to give back on its way into the parent.
  static constexpr Index kLongBlocks = 3;
  // Records of fronts that a worker keeps for reuse: more than a path down a dissection has.
  static constexpr Index kSpareFronts = 64;

  struct Workspace {
    Buffer<Index> places;
    Buffer<Index> in_block;
    std::optional<ArmReader<T>> reader;
    std::vector<std::unique_ptr<Front<T>>> fronts;
  };

  // A child's contribution on its way into the parent.
  struct Incoming {
    const Front<T>* child = nullptr;
    const Index* places = nullptr;  // of its rows there
    Incoming* earlier = nullptr;
    Index added = 0;  // blocks
  };

  void open(Index s, Index delayed) {
    const Index own = supernodes_.columns(s).size();
    Workspace& mine = workspaces_.mine();
    if (mine.fronts.empty()) mine.fronts.push_back(std::make_unique<Front<T>>());
    fronts_[s] = std::move(mine.fronts.back());
    mine.fronts.pop_back();
    Front<T>& fresh = front(s);
    fresh = {job_.plan.sides(), delayed, own, count_of(supernodes_.rows(s)), supernodes_.front(s)};
    stack_.reserve(fresh.summed_entries() + fresh.contribution_size());
    fresh.summed = spares_.zeros(fresh.summed_entries());
    fresh.contribution = spares_.zeros(fresh.contribution_size());
    fresh.forwarded.assign(Offset{job_.right_hand_sides()} * fresh.below, T{});
  }

  void reshape(Front<T>& target, Index delayed, Index own, Index common) {
    const Offset before = target.summed_entries();
    if (common > 0)
      stack_.reserve(Offset{target.sides} * (delayed + own + target.below) * (delayed + own));
    target.reshape(delayed, own, common, spares_);
    stack_.release(before);
  }

  bool is_long(Index c) const {
    return count_of(supernodes_.rows(c)) > kLongBlocks * tuning().contribution_width;
  }

  // Of one child, or of two in step, so that both free their pages as the parent touches its own.
  void add_contributions(Index s, std::span<const Index> children) {
    Index* places = workspaces_.mine().places.at_least(2 * Offset{front(s).height()});
    std::array<Incoming, 2> incoming;
    for (Index k = 0; k < count_of(children); ++k) {
      Front<T>& child = front(children[k]);
      stack_.pop(children[k], child);
      locate_all(supernodes_.rows(children[k]), supernodes_.front(s), 0, places);
      incoming[k] = {&child, places, k > 0 ? incoming.data() : nullptr};
      places += child.below;
    }
    add_blocks(front(s), incoming[children.size() - 1], front(s).height());
    for (Index k = 0; k < count_of(children); ++k) {
      Front<T>& child = front(children[k]);
      spares_.keep(stack_.free_contribution(child));
      add_forwarded(front(s), child, incoming[k].places);
      if (child.delayed == 0) close(children[k]);
    }
  }

  // At least the blocks that reach the parent's places before `end`. Every entry takes the earlier
  // child's share first, so the sums do not depend on the size of a wave.
  void add_blocks(const Front<T>& parent, Incoming& in, Index end) {
    const Front<T>& child = *in.child;
    const auto add = [&](int side, Index corner, ConstView<T> values) {
      parent.add_columns(side, values, in.places + corner,
                         workspaces_.mine().in_block.at_least(child.below));
    };
    const Index blocks = child.blocks();
    // A block for each thread, and then their pages are freed.
    const Index wave = child.spilled.empty() ? std::max(child.sides, team_.size()) : blocks;
    while (in.added < blocks && in.places[child.block_columns(in.added).begin] < end) {
      const Index first = std::exchange(in.added, std::min(blocks, in.added + wave));
      if (in.earlier != nullptr)
        add_blocks(parent, *in.earlier, in.places[child.block_columns(in.added - 1).end - 1] + 1);
      if (child.spilled.empty()) {
        share_if_worthwhile(team_, in.added - first,
                            16.0 * static_cast<double>(child.contribution_size()), [&](Index t) {
                              const Index k = first + t;
                              add(k % child.sides, child.block_columns(k).begin, child.block(k));
                            });
        child.discard_blocks_before(in.added);
      } else {
        stack_.read_back(child, [](int, Range) { return true; }, add, team_);
      }
    }
    if (in.earlier != nullptr) add_blocks(parent, *in.earlier, end);
  }

  Job<T>& job_;
  const Supernodes& supernodes_;
  const Lists<Index>& children_;
  Stack<T>& stack_;
  Team& team_;
  Vector<std::unique_ptr<Front<T>>> fronts_;
  Vector<Index> absorbed_;  // how many of each node's children
  PerWorker<Workspace> workspaces_;
  Spares<T> spares_;
};

}  // namespace supernodal
