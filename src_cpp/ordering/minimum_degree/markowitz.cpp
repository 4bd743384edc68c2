#include "ordering/minimum_degree/markowitz.hpp"

#include <bit>
#include <cmath>

#include "ordering/common/bucket_queue.hpp"
#include "ordering/common/pace.hpp"
#include "ordering/common/scramble.hpp"
#include "runtime/errors.hpp"
#include "runtime/tuning.hpp"

namespace supernodal {
namespace {

// A test for fill, which takes no longer in a hub's line: by hashing, or among few vertices by a
// square of bits.
class EdgeSet {
 public:
  // Empty, for vertices that are numbered under `order`, and with room for twice the edges. The
  // bytes are announced before they are taken.
  void reset(Offset order, Offset edges, auto announce) {
    // Bits are so much faster that they may take this many times the memory.
    constexpr Offset kBitsAdvantage = 2;
    const auto slots = static_cast<Offset>(std::bit_ceil<std::uint64_t>(4 * edges + 2));
    const Offset words = ceil_div(order, kWordBits);
    stride_ = words * order <= kBitsAdvantage * slots ? words : 0;
    room_ = stride_ > 0 ? std::numeric_limits<Offset>::max() : slots / 2;
    release(words_);
    const Offset size = stride_ > 0 ? words * order : slots;
    announce(size * Offset{sizeof(std::uint64_t)});
    words_.assign(size, 0);
  }

  Offset bytes() const { return bytes_of(words_); }
  bool is_full() const { return room_ <= 0; }

  // Whether it is new. No edge is a loop, so none has the key 0.
  bool insert(std::uint64_t from, std::uint64_t to) {
    if (stride_ > 0) {
      std::uint64_t& word = words_[from * stride_ + to / kWordBits];
      const std::uint64_t bit = std::uint64_t{1} << to % kWordBits;
      return (std::exchange(word, word | bit) & bit) == 0;
    }
    const std::uint64_t key = from << 32 | to;
    for (std::uint64_t at = scramble(key) >> 32;; ++at) {
      std::uint64_t& slot = words_[at & (words_.size() - 1)];
      if (slot == key) return false;
      if (slot != 0) continue;
      slot = key;
      --room_;
      return true;
    }
  }

 private:
  static constexpr Offset kWordBits = 64;

  Vector<std::uint64_t> words_;
  Offset stride_ = 0;  // of the square; 0 for a hash table
  Offset room_ = 0;
};

// The pattern of the Schur complement. An entry stays in its list when its other line goes.
class Complement {
 public:
  Complement(Index n, std::span<const DirectedEdge> edges, Offset most_bytes)
      : lines_(n), most_bytes_(std::min(most_bytes, kIndexedBytes)) {
    reserve(2 * std::ssize(edges));
    for (const DirectedEdge edge : edges) link(edge);
    renew_set(std::ssize(edges));
  }

  Offset count(Index v, int side) const { return lines_[v].count[side]; }

  Offset peak_bytes() const { return peak_bytes_; }

  // Lists the other ends of v's edges, on each side.
  void eliminate(Index v, std::array<Vector<Index>, 2>& ends) {
    lines_[v].number = kNone;
    for (const int side : {0, 1}) {
      ends[side].clear();
      for (Index e = lines_[v].first[side]; e != kNone; e = entries_[e].next[side]) {
        const Index u = entries_[e].edge[1 - side];
        if (lines_[u].number == kNone) continue;
        --lines_[u].count[1 - side];
        ends[side].push_back(u);
      }
    }
    for (const Index from : ends[1]) {
      for (const Index to : ends[0]) {
        if (from == to || !set_.insert(lines_[from].number, lines_[to].number)) continue;
        link({from, to});
        if (set_.is_full()) renew_set(std::ssize(entries_));
      }
    }
  }

 private:
  struct Line {
    std::array<Index, 2> first{kNone, kNone};
    std::array<Index, 2> count{};
    Index number = 0;  // in the set; kNone once it has gone
  };
  struct Entry {
    DirectedEdge edge;
    std::array<Index, 2> next;
  };

  static constexpr Offset kIndexedBytes = sizeof(Entry) * Offset{std::numeric_limits<Index>::max()};

  void require(Offset bytes) {
    if (bytes > most_bytes_) throw OverLimit(bytes);
    peak_bytes_ = std::max(peak_bytes_, bytes);
  }

  void reserve(Offset entries) {
    const Offset old_bytes = std::exchange(list_bytes_, entries * Offset{sizeof(Entry)});
    require(old_bytes + list_bytes_ + set_.bytes());
    entries_.reserve(entries);
  }

  void link(DirectedEdge edge) {
    if (entries_.size() == entries_.capacity()) reserve(2 * std::ssize(entries_));
    Entry entry{edge, {}};
    for (const int side : {0, 1}) {
      Line& line = lines_[edge[side]];
      entry.next[side] = std::exchange(line.first[side], count_of(entries_));
      ++line.count[side];
    }
    entries_.push_back(entry);
  }

  void renew_set(Offset edges) {
    Index order = 0;
    for (Line& line : lines_) {
      if (line.number != kNone && line.first[0] != kNone) line.number = order++;
    }
    set_.reset(order, edges, [&](Offset bytes) { require(list_bytes_ + bytes); });
    for (const Entry& entry : entries_) {
      const Index from = lines_[entry.edge[0]].number;
      const Index to = lines_[entry.edge[1]].number;
      if (from != kNone && to != kNone) set_.insert(from, to);
    }
  }

  Vector<Line> lines_;
  Vector<Entry> entries_;
  EdgeSet set_;
  const Offset most_bytes_;
  Offset list_bytes_ = 0;
  Offset peak_bytes_ = 0;
};

// A pivot adds about (r - 1)(c - 1) more entries than it removes. Its own count a little too, or a
// hub with one way out would be copied all along a chain. The root keeps the keys few.
Index key_of(const Complement& complement, Index v) {
  constexpr double kOwnShare = 0.25;
  const Offset r = std::max<Offset>(complement.count(v, 0) - 1, 0);
  const Offset c = std::max<Offset>(complement.count(v, 1) - 1, 0);
  const double cost = static_cast<double>(r * c) + kOwnShare * static_cast<double>(r + c);
  return static_cast<Index>(4 * std::sqrt(cost));
}

// Whether a pivot of so much work would take no longer in a dense core of this order.
bool is_dense(Index order, Offset work) {
  return order >= tuning().least_core &&
         dense_work(order) - dense_work(order - 1) <= static_cast<double>(work);
}

}  // namespace

// Each entry is moved to the panels, which takes as long as a sixth of a least core's order.
double dense_work(double order) {
  return order * order * (order / (3 * kPanelSpeed) + tuning().least_core / 6.0);
}

MarkowitzOrder markowitz(std::span<const DirectedEdge> edges, std::span<const Index> block,
                         std::span<const Index> given, double most_work, Offset most_bytes,
                         Team& team) {
  const Index n = count_of(block);
  MarkowitzOrder result;
  Complement complement(n, edges, most_bytes);
  result.order.reserve(n);
  result.cores.assign(std::ranges::max(block) + 1, 0);
  Vector<Index> left = result.cores;
  BucketQueue queue;
  queue.reset(n);
  for (Index v = n - 1; v >= 0; --v) {
    if (given.empty() && complement.count(v, 0) == 0) {
      result.order.push_back(v);
      continue;
    }
    ++left[block[v]];
    queue.insert(v, key_of(complement, v));
  }
  Pace pace(team);
  std::array<Vector<Index>, 2> ends;
  while (count_of(result.order) < n) {
    const Index v = given.empty() ? queue.top() : given[result.order.size()];
    queue.remove(v);
    const Offset work = complement.count(v, 0) * complement.count(v, 1);
    const Index order = left[block[v]]--;
    Index& core = result.cores[block[v]];
    if (core == 0 && is_dense(order, work)) core = order;
    if (core == 0 && static_cast<double>(result.work + work) > most_work) break;
    result.order.push_back(v);
    if (core > 0) continue;
    result.work += work;
    pace.spend(work);
    complement.eliminate(v, ends);
    result.entries += std::ssize(ends[0]) + std::ssize(ends[1]);
    for (const Vector<Index>& side : ends) {
      for (const Index u : side) {
        queue.remove(u);
        queue.insert(u, key_of(complement, u));
      }
    }
  }
  result.bytes = complement.peak_bytes();
  return result;
}

}  // namespace supernodal
