// The light path of LDL and LU. The upkeep of a small front costs several times its arithmetic, so
// it is first tried as a plain square, with its pivots in order. If one of them would call for a
// search, nothing has changed, and the front goes the general way.
#pragma once

#include "multifrontal/assembly.hpp"
#include "multifrontal/front_log.hpp"
#include "multifrontal/in_order.hpp"

namespace supernodal {

// For the nodes of one task, which come in postorder. A contribution waits here, on a stack, if its
// parent may be light too, and otherwise goes to the assembly.
template <class T>
class LightFronts {
 public:
  // `collector` is null if the panels are being dropped.
  LightFronts(const Job<T>& job, Range nodes, Assembly<T>& assembly, Stack<T>& stack,
              Collector<T>* collector)
      : job_(job),
        supernodes_(job.structure.supernodes),
        nodes_(nodes),
        assembly_(assembly),
        stack_(stack),
        collector_(collector),
        is_symmetric_(job.plan.sides() == 1),
        hermitian_(job.matrix.symmetry == Symmetry::kHermitian),
        tallest_(suits(job) ? std::min(tuning().light_front, kTallest) : 0) {}

  // Whether it eliminated all the node's columns. If not, the assembly has all its children.
  bool try_node(Index s, Index children, FrontLog<T>& log) {
    if (waiting_for(s) == children && is_light(s)) {
      const View<T> a = assemble(s, children);
      T* couplings = is_symmetric_ ? couplings_.data() : nullptr;
      InOrder<T> square(a, supernodes_.columns(s).size(), job_.pivoting, hermitian_, couplings);
      if (square.factor() && square.growth() <= job_.pivoting.growth_limit) {
        failures_ = 0;
        log.growth = std::max(log.growth, square.growth());
        drop(children);
        emit(s, a, log);
        pass_on(s, a);
        return true;
      }
      failures_ = std::min(failures_ + 1, kMostFailures);
      resume_ = Offset{s} + (Offset{1} << failures_) - 1;
    }
    hand_over_children(s);
    return false;
  }

  // Whether it took the contribution of a front that went the general way.
  bool take(Index s, const Front<T>& front, Index pivots) {
    if (pivots < front.width() || !may_wait(s)) return false;
    for_each_pair(front, push(s), [](T from, T& to) { to = from; });
    return true;
  }

  bool holds(Index s) const { return !waiting_.empty() && waiting_.back() == s; }

  void hand_over_children(Index parent) {
    for (Index left = waiting_for(parent); left > 0; --left) {
      const Index child = waiting_.back();
      hand_over(child, contribution(child, std::ssize(values_) - entries(child)));
      drop(1);
    }
  }

 private:
  // A bound on Tuning::light_front, for arrays on the call stack.
  static constexpr Index kTallest = 64;
  // The plan does not count what waits here, so it is kept within the L2 cache.
  static constexpr Offset kMostWaiting = 8192;
  // Each failure in a row doubles the nodes that are not even tried, up to this power of two.
  static constexpr int kMostFailures = 6;

  // Telling null pivots from small ones needs the best pivots that a search can find.
  static bool suits(const Job<T>& job) {
    return job.plan.kind != Kind::kCholesky && job.structure.kept == 0 && job.forwarded.empty() &&
           !job.pivoting.allows_null() && !job.pivoting.is_rook;
  }

  bool is_light(Index s) const {
    return s >= resume_ && count_of(supernodes_.front(s)) <= tallest_ &&
           supernodes_.columns(s).size() <= job_.plan.panel_width;
  }
  bool may_wait(Index s) const {
    const Index parent = supernodes_.parent[s];
    return parent != kNone && parent < nodes_.end && is_light(parent) &&
           std::ssize(values_) + entries(s) <= kMostWaiting;
  }
  // Its children are on top.
  Index waiting_for(Index parent) const {
    const auto is_child = [&](Index s) { return supernodes_.parent[s] == parent; };
    return static_cast<Index>(std::find_if_not(waiting_.rbegin(), waiting_.rend(), is_child) -
                              waiting_.rbegin());
  }

  Offset entries(Index s) const {
    return std::ssize(supernodes_.rows(s)) * std::ssize(supernodes_.rows(s));
  }
  View<T> contribution(Index s, Offset start) {
    const Index below = count_of(supernodes_.rows(s));
    return {values_.data() + start, below, below};
  }
  View<T> push(Index s) {
    const Offset start = std::ssize(values_);
    values_.resize(start + entries(s));
    waiting_.push_back(s);
    return contribution(s, start);
  }
  void drop(Index count) {
    for (; count > 0; --count, waiting_.pop_back())
      values_.resize(std::ssize(values_) - entries(waiting_.back()));
  }

  // Entry (i, j) of a side, as a Front has it. With symmetry only the lower triangle counts.
  static T& at(View<T> a, int side, Index i, Index j) { return side == 0 ? a(i, j) : a(j, i); }

  // visit(the front's, the square's) for each entry of a contribution.
  template <class Visit>
  static void for_each_pair(const Front<T>& front, View<T> square, Visit visit) {
    for (Index k = 0; k < front.blocks(); ++k) {
      const View<T> block = front.block(k);
      const Index corner = front.block_columns(k).begin;
      const int side = k % front.sides;
      for (Index j = 0; j < block.columns; ++j) {
        for (Index i = j + side; i < block.rows; ++i)
          visit(block(i, j), at(square, side, corner + i, corner + j));
      }
    }
  }

  void pass_on(Index s, View<T> a) {
    const Index pivots = supernodes_.columns(s).size();
    if (supernodes_.parent[s] == kNone) return;
    const View<T> rest = a.rows_from(pivots).columns_from(pivots);
    if (!may_wait(s)) return hand_over(s, rest);
    copy(rest, push(s));
  }

  void hand_over(Index s, View<T> square) {
    assembly_.adopt(s, [&](const Front<T>& front) {
      for_each_pair(front, square, [](T& to, T from) { to = from; });
    });
  }

  View<T> assemble(Index s, Index children) {
    const Index m = count_of(supernodes_.front(s));
    const View<T> a(square_.at_least(Offset{m} * m), m, m);
    clear(a);
    std::array<Index, kTallest> places;
    Offset start = std::ssize(values_);
    for (const Index child : std::span(waiting_).last(children)) start -= entries(child);
    for (const Index child : std::span(waiting_).last(children)) {
      const View<T> from = contribution(child, start);
      start += from.size();
      locate_all(supernodes_.rows(child), supernodes_.front(s), 0, places.data());
      for (Index j = 0; j < from.columns; ++j) {
        T* column = a.column(places[j]);
        for (Index i = is_symmetric_ ? j : 0; i < from.rows; ++i) column[places[i]] += from(i, j);
      }
    }
    assembly_.add_arrowheads(supernodes_.front(s), supernodes_.columns(s).size(), places.data(),
                             [&](int side, Index i, Index j) -> T& { return at(a, side, i, j); });
    return a;
  }

  void emit(Index s, View<T> a, FrontLog<T>& log) {
    const Range columns = supernodes_.columns(s);
    for (Index j = 0; j < columns.size(); ++j) {
      log.pivots.push_back(a(j, j));
      if (is_symmetric_) log.couplings.push_back(couplings_[j]);
    }
    stack_.make_room(Offset{job_.plan.sides()} * a.rows * columns.size());
    for (int side = 0; side < job_.plan.sides(); ++side) {
      for (Index j = columns.begin; j < columns.end; ++j) log.side[side].eliminated.push_back(j);
      if (collector_ == nullptr) continue;
      collector_->add(side, a.rows, columns.size(), log.side[side].panels,
                      [&](View<T> panel) { log.nonzeros += write_panel(a, side, panel); });
    }
  }

  // L or U^T. Returns the number of nonzeros.
  static Offset write_panel(View<T> a, int side, View<T> panel) {
    clear(panel);
    const Offset step = side == 0 ? 1 : a.stride;
    for (Index j = 0; j < panel.columns; ++j) {
      const T inverse = side == 0 ? T{1} : T{1} / a(j, j);
      const T* from = &a(j, j);
      T* to = &panel(j, j);
      to[0] = T{1};
      for (Index i = 1; i < panel.rows - j; ++i) to[i] = times(from[i * step], inverse);
    }
    return kernels<T>().count_nonzeros(static_cast<Index>(panel.size()), panel.data);
  }

  const Job<T>& job_;
  const Supernodes& supernodes_;
  const Range nodes_;
  Assembly<T>& assembly_;
  Stack<T>& stack_;
  Collector<T>* const collector_;
  const bool is_symmetric_;
  const bool hermitian_;
  const Index tallest_;
  int failures_ = 0;
  Offset resume_ = 0;  // the first node that may be tried
  Buffer<T> square_;
  std::array<T, kTallest> couplings_;
  Vector<Index> waiting_;  // nodes
  Vector<T> values_;       // their contributions, as squares
};

}  // namespace supernodal
