// A priority queue for small integer keys.
#pragma once

#include <algorithm>

#include "runtime/memory.hpp"

namespace supernodal {

// One doubly linked list for each key. Among equal keys the last in is the first out.
class BucketQueue {
 public:
  // Empties the queue, for items in [0, items).
  void reset(Index items) {
    links_.at_least(Offset{items} + 1);
    std::ranges::fill(heads_, 0);
    lowest_ = count_of(heads_);
  }

  // The key must be in [0, 2^30].
  void insert(Index item, Index key) {
    if (key >= count_of(heads_)) make_room(key);
    const Index slot = item + 1;
    links_[slot] = {heads_[key], ~key};
    links_[heads_[key]].previous = slot;
    heads_[key] = slot;
    lowest_ = std::min(lowest_, key);
  }

  void remove(Index item) {
    const auto [next, previous] = links_[item + 1];
    links_[next].previous = previous;
    *(previous < 0 ? &heads_[~previous] : &links_[previous].next) = next;
  }

  // An item with the lowest key. The queue must not be empty.
  Index top() {
    while (heads_[lowest_] == 0) ++lowest_;
    return heads_[lowest_] - 1;
  }

 private:
  static constexpr Index kFewestKeys = 160;  // so that most queues allocate their heads once

  [[gnu::noinline]] void make_room(Index key) {
    heads_.resize(std::max(key + key / 2, kFewestKeys), 0);
  }

  // Item i has slot i + 1; slot 0 ends every list. The first of a list has ~key as `previous`.
  struct Link {
    Index next;
    Index previous;
  };
  Buffer<Link> links_;
  Vector<Index> heads_;
  Index lowest_ = 0;
};

}  // namespace supernodal
