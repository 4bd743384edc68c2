// A priority queue for small integer keys.
#pragma once

#include <algorithm>

#include "runtime/memory.hpp"

namespace supernodal {

// One doubly linked list for each key. Among equal keys the last in is the first out.
class BucketQueue {
 public:
  // Empties the queue, for items in [0, items) and keys in [0, keys).
  void reset(Index items, Index keys) {
    links_.at_least(Offset{items} + 1);
    heads_.assign(keys, 0);
    lowest_ = keys - 1;
  }

  void insert(Index item, Index key) {
    key = std::min(key, count_of(heads_) - 1);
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
