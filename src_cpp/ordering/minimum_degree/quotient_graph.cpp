#include "ordering/minimum_degree/quotient_graph.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "ordering/common/scramble.hpp"

namespace supernodal {
namespace {

// A list is not rescanned for a front that is much shorter, so a vertex of degree d costs O(d)
// and not O(d^2) while its neighbours go one by one. Meshes stay below the first bound.
// A long list with a small degree is scanned all the same: that absorbs most of its elements.
constexpr Index kLongList = 64;
constexpr Index kListOverFront = 6;
// Buckets for each unit of the score. Finer ones give no less fill.
constexpr Offset kKeysPerUnit = 2;

// The next pivot waits for the latest key, and this takes a third of a square root's time.
constexpr auto kSmallRoots = [] {
  std::array<std::uint8_t, 4096> roots{};
  for (std::size_t k = 0, root = 0; k < roots.size(); ++k) {
    root += (root + 1) * (root + 1) <= k ? 1 : 0;
    roots[k] = static_cast<std::uint8_t>(root);
  }
  return roots;
}();

}  // namespace

void QuotientGraph::load(const Graph& graph, std::span<const Index> weight, Index interior,
                         Pace& pace) {
  const Index n = graph.size();
  interior_ = interior;
  remaining_ = std::reduce(weight.begin(), weight.end());
  stamp_ = 0;
  // The live lists never outgrow the graph; the rest is for one front and spaces the compactions.
  pool_end_ = std::ssize(graph.items);
  pool_.at_least(pool_end_ + pool_end_ / 2 + 3 * Offset{n});
  nodes_.clear();
  nodes_.reserve(n);
  next_member_.resize(n);
  pivots_.clear();
  pivots_.reserve(interior);
  order_.clear();
  order_.reserve(interior);
  queue_.reset(interior);
  const bool unweighted = remaining_ == n;
  std::ranges::copy(graph.items, pool_.data());
  for (Index v = 0; v < n; ++v) {
    const Index size = count_of(graph[v]);
    Index degree = size;
    if (!unweighted) {
      for (Index u : graph[v]) degree += weight[u] - 1;
    }
    nodes_.push_back({graph.start[v], size, {0}, weight[v], degree, 0, State::kVariable});
    next_member_[v] = v;
    enqueue(v, 0);
    pace.spend(size);
  }
}

// Eliminating v joins its d neighbours, of which `clique` = c are joined already: about
// (d^2 - c^2) / 2 new entries, shared among its w columns. Dividing by w + 1 tempers the lead of
// pairs over single vertices, and the root keeps the keys small.
[[gnu::always_inline]] inline void QuotientGraph::enqueue(Index v, Index clique) {
  if (v >= interior_) return;
  const Node& node = nodes_[v];
  const Offset d = node.degree;
  const auto fill = static_cast<std::uint64_t>((d - clique) * (d + clique - 1));
  const std::uint64_t square = kKeysPerUnit * kKeysPerUnit * fill / (node.weight + 1U);
  constexpr double kHighestKey = 1 << 30;
  queue_.insert(
      v, square < kSmallRoots.size()
             ? kSmallRoots[square]
             : static_cast<Index>(std::min(std::sqrt(static_cast<double>(square)), kHighestKey)));
}

void QuotientGraph::emit(Index v) {
  Index member = v;
  do {
    order_.push_back(member);
    member = next_member_[member];
  } while (member != v);
  remaining_ -= nodes_[v].weight;
  nodes_[v].weight = 0;
}

void QuotientGraph::absorb(Index element, Index pivot, std::span<const Index> may_go_first) {
  if (reaches_ != nullptr) {
    for (const Index v : may_go_first) reaches_->push_back({element, v});
  }
  nodes_[element].state = State::kAbsorbed;
  nodes_[element].absorber = pivot;
}

QuotientGraph::Step QuotientGraph::eliminate_next(Pace& pace) {
  const Index pivot = choose_pivot(pace);
  const Index before = remaining_;
  make_room();
  emit(pivot);
  form_front(pivot);
  pace.spend(measure_elements(pivot, before - remaining_));
  update_variables(pivot);
  merge_twins();
  close_front(pivot);
  return {before - remaining_, nodes_[pivot].degree};
}

// A deferred variable that comes to the top is given its true degree and queued again.
Index QuotientGraph::choose_pivot(Pace& pace) {
  for (;;) {
    // A step takes fewer stamps than there are nodes, so half of the range is margin enough.
    if (stamp_ >= std::uint32_t{1} << 31) {
      for (Node& node : nodes_) node.stamp = 0;
      stamp_ = 0;
    }
    const Index v = queue_.top();
    queue_.remove(v);
    if (nodes_[v].state == State::kVariable) return v;
    catch_up(v);
    pace.spend(recount_degree(v));
    enqueue(v, 0);
  }
}

// Turns the pivot into an element, the front: the union of its variables and of its elements,
// which it absorbs. The variables of the front get the new stamp.
void QuotientGraph::form_front(Index pivot) {
  Node* const nodes = nodes_.data();
  Node& front = nodes[pivot];
  const std::uint32_t stamp = ++stamp_;
  Index* const first = pool_.data() + pool_end_;
  Index* last = first;
  Index degree = 0;
  const auto gather = [&](std::span<const Index> variables) {
    for (Index v : variables) {
      Node& node = nodes[v];
      const bool fresh = (node.weight > 0) & (node.stamp != stamp);
      node.stamp = fresh ? stamp : node.stamp;
      degree += fresh ? node.weight : 0;
      *last = v;
      last += fresh;
    }
  };
  for (Index e : list(front).first(front.elements)) {
    gather(list(nodes[e]));
    absorb(e, pivot, {&pivot, 1});
  }
  gather(list(front).subspan(front.elements));
  front = {pool_end_, static_cast<Index>(last - first), {0}, 0, degree, stamp, State::kElement};
  pivots_.push_back(pivot);
}

// Picks the variables to update and defers the others. Then finds, for each element that meets
// the front, its weight outside the front. Returns the number of entries read.
Offset QuotientGraph::measure_elements(Index pivot, Index width) {
  Node* const nodes = nodes_.data();
  const Node& front = nodes[pivot];
  const std::uint32_t stamp = stamp_;
  const Offset long_list = std::max<Offset>(kLongList, Offset{kListOverFront} * front.size);
  Offset entries = front.size;
  updated_.clear();
  for (Index v : list(front)) {
    Node& node = nodes[v];
    __builtin_prefetch(pool_.data() + node.begin);
    if (v < interior_) queue_.remove(v);
    node.degree -= width;
    if (node.size > long_list && node.degree > front.degree) {
      node.state = State::kDeferred;
      continue;
    }
    if (node.state == State::kDeferred) {
      catch_up(v);
      node.degree = remaining_;
    }
    entries += node.size;
    updated_.push_back({v, 0, kNone});
  }
  for (const Updated& entry : updated_) {
    const Node& node = nodes[entry.variable];
    const Index weight = node.weight;
    for (Index e : list(node).first(node.elements)) {
      Node& element = nodes[e];
      const Index outside = (element.stamp == stamp ? element.outside : element.degree) - weight;
      element.outside = element.state == State::kElement ? outside : element.outside;
      element.stamp = stamp;
    }
  }
  return entries;
}

// Drops from each list what the front covers, and adds the front. Leaves in `degree` a bound on
// the weight of the neighbours outside the front; a variable with none goes with the pivot.
void QuotientGraph::update_variables(Index pivot) {
  Node* const nodes = nodes_.data();
  Node& front = nodes[pivot];
  const std::uint32_t stamp = stamp_;
  front.outside = 0;
  std::size_t kept = 0;
  for (const Updated& entry : updated_) {
    const Index v = entry.variable;
    Node& node = nodes[v];
    const std::span<Index> entries = list(node);
    Index* last = entries.data();
    Offset beyond = 0;
    std::uint32_t hash = 0;
    const auto keep_if = [&](Index item, Index weight) {
      *last = item;
      last += weight > 0;
      beyond += weight;
      hash += weight > 0 ? item : 0;
    };
    for (Index e : entries.first(node.elements)) {
      Node& element = nodes[e];
      if (element.outside == 0 && element.state == State::kElement && e != pivot)
        absorb(e, pivot, list(element));
      keep_if(e, element.state == State::kElement ? element.outside : 0);
    }
    Index* const first_variable = last;
    for (Index u : entries.subspan(node.elements)) {
      keep_if(u, nodes[u].stamp != stamp ? nodes[u].weight : 0);
    }
    if (beyond == 0 && v < interior_) {
      front.degree -= node.weight;
      node.state = State::kGone;
      emit(v);
      continue;
    }
    // There is room, since the pivot or one of its elements has left the list.
    *last = *first_variable;
    *first_variable = pivot;
    node.elements = static_cast<Index>(first_variable - entries.data()) + 1;
    node.size = static_cast<Index>(last - entries.data()) + 1;
    node.degree = static_cast<Index>(std::min<Offset>(beyond, node.degree));
    updated_[kept++] = {v, hash, kNone};
  }
  updated_.resize(kept);
}

// Merges variables of the front that now have the same list.
void QuotientGraph::merge_twins() {
  const Index count = count_of(updated_);
  if (count < 2) return;
  slots_.assign(2 * updated_.size(), kNone);
  for (Index k = 0; k < count; ++k) {
    Updated& entry = updated_[k];
    const Index v = entry.variable;
    Index& slot = slots_[below(count_of(slots_), scramble(entry.hash))];
    Index twin = kNone;
    for (Index j = slot; j != kNone && twin == kNone; j = updated_[j].same_slot) {
      const Index u = updated_[j].variable;
      if (updated_[j].hash != entry.hash || (u < interior_) != (v < interior_)) continue;
      if (same_list(nodes_[u], nodes_[v])) twin = u;
    }
    if (twin == kNone) {
      entry.same_slot = std::exchange(slot, k);
      continue;
    }
    nodes_[twin].weight += std::exchange(nodes_[v].weight, 0);
    nodes_[v].state = State::kGone;
    std::swap(next_member_[twin], next_member_[v]);
  }
}

bool QuotientGraph::same_list(const Node& a, const Node& b) {
  if (a.size != b.size || a.elements != b.elements) return false;
  if (std::ranges::equal(list(a), list(b))) return true;
  const std::uint32_t stamp = ++stamp_;
  for (Index item : list(a)) nodes_[item].stamp = stamp;
  return std::ranges::all_of(list(b), [&](Index item) { return nodes_[item].stamp == stamp; });
}

// Completes the degrees, queues the variables again and drops the dead ones from the front.
void QuotientGraph::close_front(Index pivot) {
  Node& front = nodes_[pivot];
  Index* const first = pool_.data() + front.begin;
  Index* last = first;
  for (Index v : list(front)) {
    Node& node = nodes_[v];
    if (node.weight == 0) continue;
    *last++ = v;
    const Index clique = front.degree - node.weight;
    if (node.state == State::kVariable) {
      node.degree = clique + std::clamp(node.degree, 0, remaining_ - front.degree);
    } else {
      node.degree = std::max(node.degree, clique);
    }
    enqueue(v, clique);
  }
  front.size = static_cast<Index>(last - first);
  pool_end_ += front.size;
}

// Rebuilds the list of a deferred variable. Its eliminated neighbours have become elements under
// the same number, and its absorbed elements lead to the live ones.
void QuotientGraph::catch_up(Index v) {
  Node& node = nodes_[v];
  const std::span<Index> entries = list(node);
  Index* last = entries.data();
  for (Index item : entries) {
    Index live = item;
    while (nodes_[live].state == State::kAbsorbed) live = nodes_[live].absorber;
    while (item != live) item = std::exchange(nodes_[item].absorber, live);
    State& state = nodes_[live].state;
    if (state == State::kGone) continue;
    if (state == State::kElement) state = State::kGone;  // for now, so that it is kept once
    *last++ = live;
  }
  Index* const variables =
      std::partition(entries.data(), last, [&](Index item) { return nodes_[item].weight == 0; });
  for (Index e : std::span(entries.data(), variables)) nodes_[e].state = State::kElement;
  node.elements = static_cast<Index>(variables - entries.data());
  node.size = static_cast<Index>(last - entries.data());
  node.state = State::kVariable;
}

// Sets the exact degree. Returns the number of entries read.
Offset QuotientGraph::recount_degree(Index v) {
  Node& node = nodes_[v];
  const std::uint32_t stamp = node.stamp = ++stamp_;
  Offset entries = 0;
  Index degree = 0;
  const auto count = [&](std::span<const Index> variables) {
    for (Index u : variables) {
      degree += std::exchange(nodes_[u].stamp, stamp) != stamp ? nodes_[u].weight : 0;
    }
    entries += std::ssize(variables);
  };
  const std::span<const Index> elements = list(node).first(node.elements);
  for (Index e : elements) __builtin_prefetch(list(nodes_[e]).data());
  for (Index e : elements) count(list(nodes_[e]));
  count(list(node).subspan(node.elements));
  node.degree = degree;
  return entries;
}

// Makes sure that any front fits, by sliding the live lists down in the order of their places.
void QuotientGraph::make_room() {
  if (pool_end_ + std::ssize(nodes_) <= pool_.size()) return;
  pool_end_ = 0;
  const auto slide = [&](Node& node) {
    const std::span<const Index> entries = list(node);
    node.begin = pool_end_;
    for (Index item : entries) pool_[pool_end_++] = item;
  };
  for (Node& node : nodes_) {
    if (node.weight > 0) slide(node);
  }
  std::erase_if(pivots_, [&](Index e) { return nodes_[e].state != State::kElement; });
  for (Index e : pivots_) slide(nodes_[e]);
}

}  // namespace supernodal
