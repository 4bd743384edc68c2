// The analyses of the last few patterns, for programs that factor in a loop and never refactor.
#pragma once

#include <list>

#include "analysis/structure.hpp"

namespace supernodal {

// An entry serves only a call whose own analysis would have had the very same inputs: the pattern,
// the request, and what was taken from the values. The owner lets one thread in at a time.
template <class Value>
class AnalysisCache {
 public:
  // Returns the old limit.
  Offset set_limit(Offset bytes) {
    const Offset old = std::exchange(limit_, bytes);
    make_room(0, 0);
    return old;
  }

  const Value* find(const Pattern& a, const AnalysisRequest& request, const Matched& matched) {
    const auto found = std::ranges::find_if(entries_, [&](const Entry& entry) {
      return entry.kind == request.kind && entry.method == request.method &&
             entry.flags == flags_of(a, request) && entry.flop_cost == request.flop_cost &&
             entry.most_flops == request.most_flops && std::ssize(entry.indices) == a.entries() &&
             std::ranges::equal(entry.start, std::span(a.start, Offset{a.n} + 1)) &&
             std::equal(entry.indices.begin(), entry.indices.end(), a.indices) &&
             entry.given == request.given && entry.row_of == matched.row_of &&
             entry.pairs == matched.pairs;
    });
    if (found == entries_.end()) return nullptr;
    entries_.splice(entries_.begin(), entries_, found);
    return &found->value;
  }

  // `bytes` are the value's.
  void add(const Pattern& a, const AnalysisRequest& request, const Matched& matched, Value value,
           Offset bytes) {
    bytes += sizeof(Entry) + (Offset{a.n} + 1) * sizeof(Offset) + a.entries() * sizeof(Index) +
             bytes_of(request.given, matched.row_of, matched.pairs.bound, matched.pairs.awaited);
    if (bytes > limit_) return;
    make_room(bytes, 1);
    entries_.push_front({request.kind, request.method, flags_of(a, request), request.flop_cost,
                         request.most_flops, request.given,
                         Vector<Offset>(a.start, a.start + a.n + 1),
                         Vector<Index>(a.indices, a.indices + a.entries()), matched.row_of,
                         matched.pairs, std::move(value), bytes});
    bytes_ += bytes;
  }

 private:
  // Room for a 2-D mesh of a quarter of a million unknowns, and little beside its factor.
  static constexpr Offset kDefaultBytes = 64'000'000;
  // A coupled simulation goes round a handful of patterns.
  static constexpr Offset kMostEntries = 16;

  using Flags = std::tuple<bool, bool, bool, AnalysisRequest::Columns>;
  struct Entry {
    Kind kind;
    AnalysisRequest::Method method;
    Flags flags;
    double flop_cost;
    double most_flops;
    Permutation given;
    Vector<Offset> start;
    Vector<Index> indices;
    Permutation row_of;
    Pairs pairs;
    Value value;
    Offset bytes;
  };

  static Flags flags_of(const Pattern& a, const AnalysisRequest& request) {
    return {a.by_rows, request.keeps_diagonal, request.takes_singletons, request.columns};
  }

  void make_room(Offset bytes, Offset entries) {
    while (bytes_ + bytes > limit_ || std::ssize(entries_) + entries > kMostEntries) {
      bytes_ -= entries_.back().bytes;
      entries_.pop_back();
    }
  }

  std::list<Entry> entries_;  // the latest first
  Offset bytes_ = 0;
  Offset limit_ = kDefaultBytes;
};

}  // namespace supernodal
