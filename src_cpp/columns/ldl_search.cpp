// LDL with threshold pivoting, left-looking by columns. A variable that fails waits for the next
// one in its column, as it would in that one's front, and may then pair with any that has had its
// turn.
#include "columns/record.hpp"
#include "dense/pivot_pair.hpp"

namespace supernodal {
namespace {

template <class T>
class LdlSearch {
 public:
  LdlSearch(const Job<T>& job, const Lists<Source>& columns, Team& team)
      : job_(job),
        columns_(columns),
        values_(job.matrix),
        team_(team),
        budget_(job.plan, team),
        threshold_(search_threshold(job.structure, job.pivoting)),
        n_(columns.size()),
        hermitian_(job.matrix.symmetry == Symmetry::kHermitian),
        position_(n_, kNone),
        in_row_(n_, kNone),
        waiting_(Offset{n_} + 1, kNone),
        next_waiting_(n_),
        seen_by_(n_, kNone),
        x_(n_),
        starts_pair_(n_, 0) {
    entries_.reserve(job.structure.by_columns->entries);
    by_rows_.reserve(job.structure.by_columns->entries);
    open_.reserve(n_);
  }

  std::shared_ptr<const LdlRecord> run() {
    for (turn_ = 0; turn_ < n_; ++turn_) {
      try_or_delay(turn_);
      for (Index c = waiting_[turn_]; c != kNone;) try_or_delay(std::exchange(c, next_waiting_[c]));
    }
    while (done_ < n_) {
      const Index before = done_;
      for (Index c = std::exchange(waiting_[n_], kNone); c != kNone;)
        try_or_delay(std::exchange(c, next_waiting_[c]));
      if (done_ == before) throw Breakdown(Breakdown::Cause::kDeclined);
    }
    const Offset steps = std::ssize(entries_);
    release(entries_, open_, by_rows_, in_row_, waiting_, next_waiting_, seen_by_, x_);
    return write(steps);
  }

 private:
  // Of L, by columns.
  struct Entry {
    Index row;
    T value;
  };
  // Of conj(L D), by rows.
  struct RowEntry {
    Index column;
    Index next;
    T value;
  };
  // A column of what is left of the matrix.
  struct Candidate {
    Index variable;
    T diagonal;
    Vector<std::pair<Index, T>> others;

    double largest(Index without) const {
      Real<T> size = 0;
      for (const auto& [i, value] : others)
        size = std::max(size, i == without ? 0 : magnitude(value));
      return size;
    }
  };

  void fetch(Index c, Candidate& candidate) {
    const Offset stamp = ++stamp_;
    auto& others = candidate.others;
    others.clear();
    const auto unit = static_cast<Real<T>>(job_.scale[0][c]);
    for (const Source source : columns_[c]) {
      const Index i = source.row;
      if (position_[i] != kNone) continue;
      seen_by_[i] = stamp;
      x_[i] = values_[source.slot] * static_cast<Real<T>>(job_.scale[0][i]) * unit;
      if (i != c) others.emplace_back(i, T{});
    }
    Offset work = count_of(columns_[c]);
    Entry* const entries = entries_.data();
    for (Index p = in_row_[c]; p != kNone; p = by_rows_[p].next) {
      const T scaled = by_rows_[p].value;
      Range& open = open_[by_rows_[p].column];
      work += open.size();
      Index begin = open.begin;
      for (Index q = begin, end = open.end; q < end; ++q) {
        const auto [i, value] = entries[q];
        if (seen_by_[i] != stamp) {
          if (position_[i] != kNone) {
            entries[q] = entries[begin++];
            continue;
          }
          seen_by_[i] = stamp;
          others.emplace_back(i, x_[i] = T{});
        }
        x_[i] -= times(value, scaled);
      }
      open.begin = begin;
    }
    bool is_sound = is_finite(x_[c]);
    for (auto& [i, value] : others) is_sound &= is_finite(value = x_[i]);
    if (!is_sound) throw Breakdown(Breakdown::Cause::kOverflow, c);
    candidate.variable = c;
    candidate.diagonal = hermitian_ ? std::real(x_[c]) : x_[c];
    budget_.spend(work, std::ssize(entries_));
  }

  void try_or_delay(Index c) {
    ldl::Choice choice = ldl::Choice::kPartner;
    while (choice == ldl::Choice::kPartner && position_[c] == kNone) choice = try_pivot(c);
    if (position_[c] != kNone) return;
    Index next = n_;
    for (const auto& [i, value] : first_.others) next = i > turn_ ? std::min(next, i) : next;
    next_waiting_[c] = std::exchange(waiting_[next], c);
    ++delayed_;
  }

  ldl::Choice try_pivot(Index c) {
    const Pivoting& pivoting = job_.pivoting;
    fetch(c, first_);
    const double others = first_.largest(kNone);
    if (others == 0 && first_.diagonal == T{}) throw zero_pivot(c, largest_, pivoting);
    largest_ = std::max<double>({largest_, others, magnitude(first_.diagonal)});
    const double alone = ldl::bound(first_.diagonal, others);
    Index r = kNone;
    T coupling{};
    if (!ldl::passes(alone, pivoting.preferred)) {
      // The analysis puts a weak variable's partner next.
      for (const auto& [i, value] : first_.others) {
        if (i > turn_ + 1 || magnitude(value) <= magnitude(coupling)) continue;
        r = i;
        coupling = value;
      }
    }
    if (r == kNone) {
      if (!ldl::passes(alone, threshold_)) return ldl::Choice::kNeither;
      take_single(first_);
      return ldl::Choice::kAlone;
    }
    fetch(r, second_);
    const double rest = second_.largest(c);
    const PivotPair<T> pair(first_.diagonal, coupling, second_.diagonal, hermitian_);
    const double partner =
        ldl::bound(second_.diagonal, std::max<double>(rest, magnitude(coupling)));
    const ldl::Choice choice =
        ldl::choose(alone, partner, pair.growth(first_.largest(r), rest), threshold_);
    if (choice == ldl::Choice::kAlone) take_single(first_);
    if (choice == ldl::Choice::kPartner) take_single(second_);
    if (choice == ldl::Choice::kBoth) take_pair(pair);
    return choice;
  }

  void start_column() { open_.push_back({count_of(entries_), count_of(entries_)}); }

  void append(Index i, T value, T undivided) {
    by_rows_.push_back({count_of(open_) - 1, std::exchange(in_row_[i], open_.back().end++),
                        conjugate_if(hermitian_, undivided)});
    entries_.push_back({i, value});
  }

  void take_single(const Candidate& candidate) {
    const T inverse = kIsComplex<T> ? reciprocal(candidate.diagonal) : T{};
    start_column();
    for (const auto& [i, value] : candidate.others)
      append(i, quotient(value, candidate.diagonal, inverse), value);
    position_[candidate.variable] = done_++;
  }

  void take_pair(const PivotPair<T>& pair) {
    starts_pair_[done_] = 1;
    position_[first_.variable] = done_++;
    position_[second_.variable] = done_++;
    // The second's values are still in x.
    const Offset in_second = stamp_;
    const Offset in_first = ++stamp_;
    both_.clear();
    for (const auto& [i, value] : first_.others) {
      const T beside = std::exchange(seen_by_[i], in_first) == in_second ? x_[i] : T{};
      if (position_[i] == kNone) both_.push_back({i, value, beside});
    }
    for (const auto& [i, value] : second_.others) {
      if (position_[i] == kNone && seen_by_[i] != in_first) both_.push_back({i, T{}, value});
    }
    for (const bool is_first : {true, false}) {
      start_column();
      for (const auto& [i, u, v] : both_) {
        const auto [left, right] = pair.solve_right(u, v);
        append(i, is_first ? left : right, is_first ? u : v);
      }
    }
  }

  std::shared_ptr<const LdlRecord> write(Offset steps) {
    auto record = std::make_shared<LdlRecord>();
    record->delayed = delayed_;
    if (std::ranges::count(starts_pair_, 1) > 0) record->starts_pair = std::move(starts_pair_);
    if (!std::ranges::is_sorted(position_)) {
      Lists<Source>& entries = record->entries;
      entries.items.reserve(columns_.items.size() / 2 + n_);
      entries.start.reserve(Offset{n_} + 1);
      for (const Index c : inverse(position_)) {
        for (const Source source : columns_[c]) {
          if (position_[source.row] >= position_[c])
            entries.items.push_back({position_[source.row], source.slot});
        }
        entries.close();
      }
      record->position = std::move(position_);
    }
    record->links.reserve(steps);
    find_structure(*record, *job_.matrix.pattern, team_);
    return record;
  }

  const Job<T>& job_;
  const Lists<Source>& columns_;
  const Values<T> values_;
  Team& team_;
  Budget budget_;
  const double threshold_;
  const Index n_;
  const bool hermitian_;
  Index turn_ = 0;  // in the analysis's order
  Index done_ = 0;
  Offset delayed_ = 0;
  double largest_ = 0;  // in any candidate
  Permutation position_;
  Vector<Entry> entries_;
  Vector<Range> open_;  // of each column, the entries whose rows may still lack a pivot
  Vector<RowEntry> by_rows_;
  Vector<Index> in_row_;   // the latest entry of each
  Vector<Index> waiting_;  // for each turn, and for the end
  Vector<Index> next_waiting_;
  Offset stamp_ = 0;
  Vector<Offset> seen_by_;
  Vector<T> x_;
  Vector<char> starts_pair_;
  Candidate first_{};
  Candidate second_{};
  Vector<std::tuple<Index, T, T>> both_;
};

}  // namespace

template <class T>
std::shared_ptr<const LdlRecord> search_ldl(const Job<T>& job, const Lists<Source>& columns,
                                            Team& team) {
  return LdlSearch<T>(job, columns, team).run();
}

#define INSTANTIATE(T) \
  template std::shared_ptr<const LdlRecord> search_ldl(const Job<T>&, const Lists<Source>&, Team&);
SUPERNODAL_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace supernodal
