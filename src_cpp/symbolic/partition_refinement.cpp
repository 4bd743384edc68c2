#include <algorithm>

#include "symbolic/supernodes.hpp"

namespace supernodal {
namespace {

// A supernode with fewer rows has no block long enough to be worth the splitting.
constexpr Index kLeastRows = 16;

// An ordered partition of the columns: each class is an interval of positions.
class Classes {
 public:
  explicit Classes(const Supernodes& supernodes)
      : position_(identity(supernodes.first.back())),
        column_at_(position_),
        class_of_(position_.size()) {
    for (Index s = 0; s < supernodes.size(); ++s) {
      const Range columns = supernodes.columns(s);
      std::fill(class_of_.begin() + columns.begin, class_of_.begin() + columns.end, s);
      classes_.push_back({.places = columns, .supernode = s});
    }
  }

  // Splits each class that `set` meets into the part inside and the part outside.
  void refine(std::span<const Index> set) {
    touched_.clear();
    for (const Index j : set) {
      if (classes_[class_of_[j]].inside++ == 0) touched_.push_back(class_of_[j]);
    }
    for (const Index c : touched_) {
      if (touched_neighbour(c, classes_[c].places.begin - 1) == kNone) choose_sides(c);
    }
    for (const Index c : touched_) split(c);
    for (const Index j : set) move_inside(j);
  }

  Permutation take_positions() { return std::move(position_); }

 private:
  struct Class {
    Range places;
    Index supernode;
    Index inside = 0;  // members in the set at hand
    bool inside_first = false;
    Index part = kNone;  // the class that they move to, and the next free place in it
    Index next_place = 0;
  };

  Index touched_neighbour(Index c, Index place) const {
    if (place < 0 || place >= count_of(column_at_)) return kNone;
    const Index other = class_of_[column_at_[place]];
    const Class& found = classes_[other];
    return found.inside > 0 && found.supernode == classes_[c].supernode ? other : kNone;
  }

  // Along a run of touched classes, an inside part goes first if it so touches the one before.
  void choose_sides(Index c) {
    bool ends_inside = false;
    for (; c != kNone; c = touched_neighbour(c, classes_[c].places.end)) {
      Class& current = classes_[c];
      current.inside_first = ends_inside;
      ends_inside = !ends_inside || current.inside == current.places.size();
    }
  }

  void split(Index c) {
    Class& old = classes_[c];
    const Index inside = std::exchange(old.inside, 0);
    old.part = inside == old.places.size() ? kNone : count_of(classes_);
    if (old.part == kNone) return;
    old.next_place = old.inside_first ? old.places.begin : old.places.end - inside;
    if (old.inside_first) {
      old.places.begin += inside;
    } else {
      old.places.end -= inside;
    }
    classes_.push_back(
        {.places = {old.next_place, old.next_place + inside}, .supernode = old.supernode});
  }

  void move_inside(Index j) {
    Class& old = classes_[class_of_[j]];
    if (old.part == kNone) return;
    const Index other = column_at_[old.next_place++];
    std::swap(column_at_[position_[j]], column_at_[position_[other]]);
    std::swap(position_[j], position_[other]);
    class_of_[j] = old.part;
  }

  Permutation position_;
  Permutation column_at_;
  Vector<Index> class_of_;
  Vector<Class> classes_;
  Vector<Index> touched_;
};

}  // namespace

Permutation refine_partition(const Supernodes& supernodes, Team& team) {
  constexpr Index kCheckEvery = 1 << 8;
  // By the columns in their subtrees: from the root down, and larger ones first.
  Vector<Index> descendants(supernodes.size(), 0);
  Vector<std::pair<Index, Index>> queue;
  for (Index s = 0; s < supernodes.size(); ++s) {
    descendants[s] += supernodes.columns(s).size();
    if (supernodes.parent[s] != kNone) descendants[supernodes.parent[s]] += descendants[s];
    if (count_of(supernodes.rows(s)) >= kLeastRows) queue.emplace_back(-descendants[s], s);
  }
  if (queue.empty()) return {};
  std::ranges::sort(queue);
  Classes classes(supernodes);
  for (Index k = 0; k < count_of(queue); ++k) {
    if (k % kCheckEvery == 0) team.checkpoint();
    classes.refine(supernodes.rows(queue[k].second));
  }
  return classes.take_positions();
}

}  // namespace supernodal
