// The assembly of fronts: the matrix's own entries, then each child's contribution, in a fixed
// order.
#pragma once

#include "numeric/factorize.hpp"
#include "numeric/stack.hpp"

namespace supernodal {

template <class T>
class Assembly {
 public:
  Assembly(Job<T>& job, const Lists<Index>& children, Stack<T>& stack, Team& team)
      : job_(job),
        supernodes_(job.symbolic.supernodes),
        children_(children),
        stack_(stack),
        team_(team),
        fronts_(supernodes_.size()),
        absorbed_(supernodes_.size(), 0),
        workspaces_(team) {}

  Front<T>& front(Index s) { return *fronts_[s]; }

  // Opens the front if it is not open, and adds the blocks of its children up to `last_child`.
  void absorb(Index s, Index last_child, Index delayed = 0) {
    if (!fronts_[s]) open(s, delayed);
    const std::span<const Index> children = children_[s];
    for (Index& k = absorbed_[s]; k < count_of(children) && children[k] <= last_child; ++k) {
      add_contribution(s, children[k]);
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
    Index next = 0;
    for (const Index child : children_[s]) {
      if (fronts_[child]) add_delayed(s, child, next);
    }
    for (int side = 0; side < sides; ++side) {
      variables[side].insert(variables[side].end(), supernodes_.front(s).begin(),
                             supernodes_.front(s).end());
    }
    return front(s);
  }

  // Leaves of an eliminated front what its parent needs.
  void retire(Index s, Index pivots, const std::array<Vector<Index>, 2>& variables) {
    Front<T>& done = front(s);
    const Index left = done.width() - pivots;
    for (int side = 0; side < done.sides && left > 0; ++side) {
      done.delayed_variables[side].assign(variables[side].begin() + pivots,
                                          variables[side].begin() + done.width());
    }
    reshape(done, left, 0, left);
    if (supernodes_.parent[s] == kNone) {
      close(s);
    } else {
      stack_.push(s, done);
    }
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
  // Blocks of a contribution that are added at once, for each thread, before their pages are freed.
  static constexpr Index kBlocksInWave = 2;
  // Records of fronts that a worker keeps for reuse: more than a path down a dissection has.
  static constexpr Index kSpareFronts = 64;

  struct Workspace {
    Buffer<Index> places;
    Buffer<Index> in_block;
    Spares<T> buffers;
    std::vector<std::unique_ptr<Front<T>>> fronts;
  };

  void open(Index s, Index delayed) {
    Workspace& mine = workspaces_.mine();
    if (mine.fronts.empty()) mine.fronts.push_back(std::make_unique<Front<T>>());
    fronts_[s] = std::move(mine.fronts.back());
    mine.fronts.pop_back();
    const Range columns = supernodes_.columns(s);
    Front<T>& fresh = front(s);
    fresh = {job_.plan.sides(), delayed, columns.size(), count_of(supernodes_.rows(s))};
    stack_.reserve(fresh.summed_entries() + fresh.contribution_size());
    fresh.summed = mine.buffers.zeros(fresh.summed_entries());
    fresh.contribution = mine.buffers.zeros(fresh.contribution_size());
    fresh.forwarded.assign(Offset{job_.right_hand_sides()} * fresh.below, T{});
    const Matrix<T>& a = job_.matrix;
    const Lists<Index>& others = a.pattern->others;
    Index* places = mine.places.at_least(fresh.height());
    for (Index j = columns.begin; j < columns.end; ++j) {
      const Index local = delayed + j - columns.begin;
      fresh.side(0)(local, local) = scaled(a.diagonal[j], 0, j, j);
      locate_all(others[j], supernodes_.front(s).subspan(j + 1 - columns.begin), local + 1, places);
      for (int side = 0; side < fresh.sides; ++side) {
        T* column = fresh.side(side).column(local);
        for (Offset e = others.start[j]; e < others.start[j + 1]; ++e) {
          column[places[e - others.start[j]]] = scaled(a.arms[side][e], side, others.items[e], j);
        }
      }
    }
  }

  void close(Index s) {
    Workspace& mine = workspaces_.mine();
    std::unique_ptr<Front<T>> done = std::move(fronts_[s]);
    mine.buffers.keep(std::move(done->summed));
    if (count_of(mine.fronts) < kSpareFronts) mine.fronts.push_back(std::move(done));
  }

  void reshape(Front<T>& target, Index delayed, Index own, Index common) {
    const Offset before = target.summed_entries();
    if (common > 0)
      stack_.reserve(Offset{target.sides} * (delayed + own + target.below) * (delayed + own));
    target.reshape(delayed, own, common, workspaces_.mine().buffers);
    stack_.release(before);
  }

  void add_contribution(Index s, Index c) {
    Front<T>& child = front(c);
    const Front<T>& parent = front(s);
    stack_.pop(c, child);
    Index* places = workspaces_.mine().places.at_least(child.below);
    locate_all(supernodes_.rows(c), supernodes_.front(s), 0, places);
    const auto add = [&](Index k, ConstView<T> values) {
      parent.add_block(child, k, values, places, workspaces_.mine().in_block.at_least(child.below));
    };
    if (child.spilled.empty()) {
      const Index wave = kBlocksInWave * team_.size();
      for (Index first = 0; first < child.blocks(); first += wave) {
        share_if_worthwhile(team_, std::min(wave, child.blocks() - first),
                            16.0 * static_cast<double>(child.contribution_size()),
                            [&](Index k) { add(first + k, child.block(first + k)); });
        child.discard_blocks_before(first + wave);
      }
      workspaces_.mine().buffers.keep(std::move(child.contribution));
      stack_.release(child.contribution_size());
    } else {
      stack_.read_back(child, add);
    }
    add_forwarded(s, child, places);
    if (child.delayed == 0) close(c);
  }

  // The right-hand sides of fully summed variables belong to this front alone, so they stay in
  // place.
  void add_forwarded(Index s, const Front<T>& child, const Index* places) {
    const Offset k = job_.right_hand_sides();
    Front<T>& parent = front(s);
    for (Index i = 0; i < child.below && k > 0; ++i) {
      T* to = places[i] < parent.own
                  ? job_.forwarded.data() + (supernodes_.first[s] + places[i]) * k
                  : parent.forwarded.data() + (places[i] - parent.own) * k;
      for (Offset t = 0; t < k; ++t) to[t] += child.forwarded[i * k + t];
    }
  }

  void add_delayed(Index s, Index c, Index& next) {
    const Front<T>& child = front(c);
    const Front<T>& parent = front(s);
    Index* places = workspaces_.mine().places.at_least(child.height());
    for (Index i = 0; i < child.delayed; ++i) places[i] = next++;
    locate_all(supernodes_.rows(c), supernodes_.front(s), parent.delayed, places + child.delayed);
    for (int side = 0; side < parent.sides; ++side) {
      const View<T> from = child.side(side);
      kernels<T>().scatter_add(from.rows, from.columns, from.data, from.stride,
                               {parent.side(side).data, parent.height(), places, places, true});
    }
    stack_.release(child.summed_entries());
    close(c);
  }

  Job<T>& job_;
  const Supernodes& supernodes_;
  const Lists<Index>& children_;
  Stack<T>& stack_;
  Team& team_;
  Vector<std::unique_ptr<Front<T>>> fronts_;
  Vector<Index> absorbed_;  // how many of each node's children
  PerWorker<Workspace> workspaces_;
};

}  // namespace supernodal
