// The Schur complement that a level leaves. Nothing is dropped for its size, which only the next
// level's scaling can judge, unless a column is over its share of the room.
#pragma once

#include "dense/view.hpp"
#include "incomplete/accumulator.hpp"

namespace supernodal {

// By columns.
template <class T>
struct Compressed {
  Lists<Index> lines;
  Vector<T> values;

  Input<T> view() const {
    return {{lines.size(), lines.start.data(), lines.items.data()}, values.data()};
  }
  Offset bytes() const { return lines.bytes() + bytes_of(values); }
};

template <class T>
class Complement {
 public:
  // `next_of` has each position's variable in the next level, or kNone; `diagonal` is the next's.
  Complement(const Level<T>& level, const Vector<Index>& next_of, Vector<T> diagonal,
             const IncompleteRequest& request, Team& team)
      : level_(level),
        next_of_(next_of),
        diagonal_(std::move(diagonal)),
        request_(request),
        team_(team),
        n_(count_of(level.left)) {}

  // With at most `room` entries off the diagonal; of a Hermitian one, below it.
  Compressed<T> run(Offset room, IncompleteCounts& counts) {
    list_sources();
    const Offset work = std::ssize(sources_.items) + n_;
    rate_ = static_cast<double>(room) / static_cast<double>(work);
    std::vector<Piece> pieces(std::min<Offset>({n_, kMostPieces, 1 + work / kSourcesInPiece}));
    PerWorker<Workspace> workspaces(team_);
    team_.parallel_for(count_of(pieces), [&](Index k) {
      sum_columns(piece_of(n_, count_of(pieces), k), workspaces.mine(), pieces[k]);
    });
    release(sources_);
    Compressed<T> whole = joined(pieces, counts);
    if (level_.sides == 2) return whole;
    auto [lines, values] = mirrored(whole.view(), true);
    return {std::move(lines), std::move(values)};
  }

 private:
  static constexpr Offset kMostPieces = 32;
  static constexpr Offset kSourcesInPiece = 4096;
  // What is left of a cancellation is this many roundings of the scaled entries.
  static constexpr double kNoiseUlps = 8;

  // An entry of U, in a column that is left.
  struct Source {
    std::uint16_t block;
    std::uint16_t tier;
    Index pivot;
    T multiplier;
  };
  struct Piece {
    Compressed<T> columns;  // each with a place for its diagonal entry
    Vector<std::pair<Index, T>> changes;
    Offset cut = 0;
  };
  struct Workspace {
    Accumulator<T> sum;
    Accumulator<T> changes;
    Vector<Candidate<T>> candidates;
  };

  void list_sources() {
    sources_ = group_into_lists<Source>(n_, [&](auto put) {
      for (Index b = 0; b < count_of(level_.eliminated); ++b) {
        team_.checkpoint();
        const EliminatedBlock<T>& block = level_.eliminated[b];
        for (const std::uint16_t tier : {kKept, kCarried}) {
          const Strip<T>& u = block.strips[level_.sides - 1][tier];
          for (Index j = 0; j < count_of(u.columns); ++j) {
            for (Offset e = u.columns[j].live; e < u.columns[j].end; ++e) {
              const T value = conjugate_if(level_.sides == 1, u.values[e]);
              put(u.indices[e],
                  Source{static_cast<std::uint16_t>(b), tier, j, times(value, block.pivots[j])});
            }
          }
        }
      }
    });
  }

  void sum_column(Index c, Accumulator<T>& sum) const {
    level_.for_line(0, level_.left[c], [&](Index position, T value) {
      if (next_of_[position] != kNone) sum.add(next_of_[position], value);
    });
    for (const Source& source : sources_[c]) {
      const auto& [kept, carried] = level_.eliminated[source.block].strips[0];
      sum.subtract(kept, source.pivot, source.multiplier);
      if (source.tier == kKept && !carried.columns.empty())
        sum.subtract(carried, source.pivot, source.multiplier);
    }
  }

  void sum_columns(Range columns, Workspace& mine, Piece& out) const {
    constexpr Offset kWorkPerCheck = 1 << 14;
    const double noise = level_.sides == 2 ? kNoiseUlps * kEpsilon<T> : 0;
    mine.sum.allow(n_);
    mine.changes.allow(n_);
    double room = 0;
    Offset work = 0;
    for (Index c = columns.begin; c < columns.end; ++c) {
      sum_column(c, mine.sum);
      work += 1 + mine.sum.count() + std::ssize(sources_[c]);
      if (work > kWorkPerCheck) {
        work = 0;
        team_.checkpoint();
      }
      Vector<Candidate<T>>& found = mine.candidates;
      found.clear();
      mine.sum.harvest([&](Index i, T value) {
        if ((i > c || (i < c && level_.sides == 2)) && !(magnitude(value) <= noise))
          found.push_back({i, static_cast<float>(magnitude(value)), value});
      });
      room += rate_ * static_cast<double>(1 + sources_[c].size());
      const auto kept = static_cast<Offset>(std::min(room, static_cast<double>(found.size())));
      room -= static_cast<double>(kept);
      select_largest<T>(found, kept);
      out.cut += std::ssize(found) - kept;
      for (const auto& [i, size, value] : std::span(found).subspan(kept)) {
        for (const Index end : {i, c}) mine.changes.add(end, diagonal_change(request_, value, 0));
      }
      found.resize(kept);
      found.push_back({c, 0, T{}});
      std::ranges::sort(found, {}, &Candidate<T>::index);
      for (const Candidate<T>& entry : found) {
        out.columns.lines.items.push_back(entry.index);
        out.columns.values.push_back(entry.value);
      }
      out.columns.lines.close();
    }
    mine.changes.harvest([&](Index i, T change) { out.changes.emplace_back(i, change); });
  }

  Compressed<T> joined(std::vector<Piece>& pieces, IncompleteCounts& counts) {
    Offset entries = 0;
    for (const Piece& piece : pieces) {
      for (const auto& [i, change] : piece.changes) diagonal_[i] += change;
      entries += std::ssize(piece.columns.values);
      counts.add({.dropped = piece.cut, .cut = piece.cut});
    }
    Compressed<T> whole;
    whole.lines.items.reserve(entries);
    whole.values.reserve(entries);
    for (Piece& piece : pieces) {
      const Compressed<T> part = std::move(piece.columns);
      for (Index k = 0; k < part.lines.size(); ++k) {
        const Index c = whole.lines.size();
        const bool is_noise =
            level_.sides == 2 && magnitude(diagonal_[c]) <= kNoiseUlps * kEpsilon<T>;
        for (Offset e = part.lines.start[k]; e < part.lines.start[k + 1]; ++e) {
          const Index i = part.lines.items[e];
          whole.lines.items.push_back(i);
          whole.values.push_back(i != c ? part.values[e] : is_noise ? T{} : diagonal_[c]);
        }
        whole.lines.close();
      }
    }
    return whole;
  }

  const Level<T>& level_;
  const Vector<Index>& next_of_;
  Vector<T> diagonal_;
  const IncompleteRequest& request_;
  Team& team_;
  const Index n_;
  Lists<Source> sources_;
  double rate_ = 0;  // of room, for a column and for each of its sources
};

}  // namespace supernodal
