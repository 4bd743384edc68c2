// A front that is larger than memory, by block columns. Its pivots are taken in links, each as wide
// as fits. A link's contribution is never held: it passes a block at a time from the disk, through
// the update, and back. To the next link it is a child, and what it delays goes there.
#pragma once

#include "multifrontal/assembly.hpp"

namespace supernodal {

template <class T>
class BlockColumns {
 public:
  BlockColumns(const Job<T>& job, Index node, std::span<const Index> children,
               Assembly<T>& assembly, Stack<T>& stack, Team& team)
      : job_(job),
        node_(node),
        children_(children),
        left_(job.structure.supernodes.front(node)),
        rows_(count_of(job.structure.supernodes.rows(node))),
        assembly_(assembly),
        stack_(stack),
        team_(team) {
    for (const Index child : children) sources_.push_back({&assembly.front(child), {}});
  }

  bool is_done() const { return count_of(left_) == rows_; }

  // The next link, with its fully summed columns assembled. Lists its variables.
  Front<T>& assemble(std::array<Vector<Index>, 2>& variables) {
    const int sides = job_.plan.sides();
    for (int side = 0; side < sides; ++side) {
      variables[side].clear();
      for (const Source& source : sources_)
        append(variables[side], source.front->delayed_variables[side]);
    }
    const Index delayed = count_of(variables[0]);
    const Index own = link_width(job_.plan, delayed, count_of(left_) - rows_, rows_);
    link_ = {sides, delayed, own, count_of(left_) - own, left_};
    passing_ = passing_width(job_.plan, count_of(left_));
    stack_.reserve(link_.summed_entries() + passing_entries(link_.below, passing_));
    link_.summed = Buffer<T>::zeros(link_.summed_entries());
    link_.forwarded.assign(Offset{job_.right_hand_sides()} * link_.below, T{});
    for (const Index child : children_) stack_.pop(child, assembly_.front(child));
    for (Source& source : sources_) {
      source.places.resize(source.front->below);
      locate_all(source.front->rows(), left_, 0, source.places.data());
      assembly_.add_forwarded(link_, *source.front, source.places.data());
    }
    team_.parallel_for(
        sides, [&](Index side) { add_sources(side, {0, own}, link_.own_columns(side), team_); });
    assembly_.add_own_entries(link_);
    Index next = 0;
    for (const Source& source : sources_) assembly_.add_delayed(link_, *source.front, next);
    for (int side = 0; side < sides; ++side) append(variables[side], left_);
    begin_passing();
    return link_;
  }

  // update(side, columns, values) for each part of the link's contribution. Meanwhile another
  // thread writes the part before, and assembles the next in its place.
  template <class Update>
  void pass_contribution(Update update) {
    for (Index k = 0; k < count_of(parts_); ++k) {
      thread_.wait(ready_[k % 2], team_);
      update(parts_[k].side, parts_[k].columns, values(k));
      ready_[k % 2] = turn(k + 2);
    }
    thread_.wait(std::ranges::max(ready_), team_);
    if (writer_) writer_->flush();
    writer_.reset();
    release(memory_);
  }

  // When the link's panels have been passed on.
  void retire(Index pivots, const std::array<Vector<Index>, 2>& variables) {
    for (const Source& source : sources_) stack_.free_contribution(*source.front);
    for (const Index child : std::exchange(children_, {})) assembly_.close(child);
    stack_.release(passing_entries(link_.below, passing_));
    left_ = link_.rows();
    assembly_.keep_delayed(link_, pivots, variables);
    last_ = std::move(link_);
    sources_.assign(1, {&last_, {}});
    if (is_done()) assembly_.adopt_spilled(node_, std::move(last_));
  }

 private:
  struct Part {
    int side;
    Range columns;
  };
  struct Source {
    Front<T>* front;
    Vector<Index> places;  // of its rows, in the link's list
  };

  static void append(Vector<Index>& to, std::span<const Index> more) {
    to.insert(to.end(), more.begin(), more.end());
  }

  // The first two parts are read while the pivots are sought.
  void begin_passing() {
    parts_.clear();
    for (Index k = 0; k < link_.blocks(); ++k) {
      const Range block = link_.block_columns(k);
      for (Index j = block.begin; j < block.end; j += passing_)
        parts_.push_back({k % link_.sides, {j, std::min(block.end, j + passing_)}});
    }
    if (parts_.empty()) return;
    memory_ = Buffer<T>(passing_entries(link_.below, passing_));
    writer_.emplace(stack_.open_spill(link_));
    ready_ = {turn(0), turn(1)};
  }

  View<T> values(Index k) const {
    return {memory_.data() + k % 2 * (memory_.size() / 2), link_.below - parts_[k].columns.begin,
            parts_[k].columns.size()};
  }

  // Part k takes the place of part k - 2.
  IoThread::Ticket turn(Index k) {
    return thread_.submit([this, k, mode = FlushSubnormals::mode()] {
      if (k >= 2)
        stack_.append(link_, parts_[k - 2].side, parts_[k - 2].columns, values(k - 2), *writer_);
      if (k >= count_of(parts_)) return;
      FlushSubnormals::set_mode(mode);
      Team alone(1);
      const auto [side, columns] = parts_[k];
      clear(values(k));
      add_sources(side, {link_.own + columns.begin, link_.own + columns.end}, values(k), alone);
    });
  }

  // The target has one side of these places' columns, from their diagonal down.
  void add_sources(int side, Range columns, View<T> target, Team& team) const {
    Vector<Index> scratch(target.rows);
    for (const Source& source : sources_) {
      const Front<T>& child = *source.front;
      const Index* places = source.places.data();
      const auto is_wanted = [&](int own_side, Range own) {
        return own_side == side && places[own.begin] < columns.end &&
               places[own.end - 1] >= columns.begin;
      };
      const auto add = [&](int, Index corner, ConstView<T> values) {
        extend_add<T>(values, places + corner, columns, columns.begin, target, scratch.data());
      };
      if (!child.spilled.empty()) stack_.read_back(child, is_wanted, add, team);
      for (Index k = 0; child.spilled.empty() && k < child.blocks(); ++k) {
        if (is_wanted(k % child.sides, child.block_columns(k)))
          add(side, child.block_columns(k).begin, child.block(k));
      }
    }
  }

  const Job<T>& job_;
  const Index node_;
  std::span<const Index> children_;  // until the first link has taken them in
  std::span<const Index> left_;      // of the node's list
  const Index rows_;
  Assembly<T>& assembly_;
  Stack<T>& stack_;
  Team& team_;
  std::vector<Source> sources_;
  Index passing_ = 0;  // columns of a contribution at a time
  Front<T> link_{};
  Front<T> last_{};
  Vector<Part> parts_;
  Buffer<T> memory_;  // for two of them
  std::optional<PanelWriter> writer_;
  std::array<IoThread::Ticket, 2> ready_{};
  IoThread thread_;
};

}  // namespace supernodal
