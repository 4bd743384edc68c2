// Keeps the long loops of the orderings interruptible.
#pragma once

#include <algorithm>

#include "runtime/team.hpp"
#include "runtime/types.hpp"

namespace supernodal {

// Reaches a checkpoint whenever enough adjacency entries have been visited.
class Pace {
 public:
  explicit Pace(Team& team) : team_(team) {}

  void spend(Offset entries) {
    left_ -= entries + 1;
    if (left_ > 0) return;
    left_ = kInterval;
    team_.checkpoint();
  }

 private:
  static constexpr Offset kInterval = 1 << 16;  // under 10 ms even if each one misses the cache
  Team& team_;
  Offset left_ = kInterval;
};

// Calls body(range) in parallel on consecutive ranges that cover [0, count).
template <class Body>
void for_ranges(Team& team, Index count, Body body) {
  constexpr Index kLength = 1 << 14;  // vertices enough to pay for handing out a task
  team.parallel_for(ceil_div(count, kLength), [&](Index k) {
    const Index begin = k * kLength;
    body(Range{begin, begin + std::min(kLength, count - begin)});
  });
}

}  // namespace supernodal
