// Gilbert and Peierls's LU with threshold partial pivoting: each column is a sparse triangular
// solve, whose pattern a depth-first search finds. Eisenstat and Liu's pruning shortens the search.
#include "columns/record.hpp"

namespace supernodal {
namespace {

template <class T>
class LuSearch {
 public:
  LuSearch(const Job<T>& job, const Lists<Source>& columns, Factors<T>& factors, Team& team)
      : job_(job),
        factors_(factors),
        shape_(*job.structure.by_columns),
        columns_(columns),
        values_(job.matrix),
        budget_(job.plan, team),
        threshold_(search_threshold(job.structure, job.pivoting)),
        n_(columns.size()),
        position_(identity(n_)),
        row_at_(position_),
        seen_by_(n_, kNone),
        path_(n_),
        reached_(n_),
        free_(n_),
        lower_(n_),
        upper_start_(Offset{n_} + 1, 0) {
    rows_.reserve(shape_.entries);
    multipliers_.reserve(shape_.entries);
    upper_.reserve(shape_.entries);
    upper_values_.reserve(shape_.entries);
    factors.pivots.resize(n_);
    factors.steps.inverses.resize(n_);
    factors.steps.work.assign(2 * Offset{n_}, T{});
    x_ = factors.steps.work.data();
    heights_ = x_ + n_;
  }

  std::shared_ptr<const LuRecord> run() {
    auto record = std::make_shared<LuRecord>();
    auto core = shape_.cores.begin();
    for (Index b = 0; b + 1 < count_of(shape_.blocks); ++b) {
      block_ = {shape_.blocks[b], shape_.blocks[b + 1]};
      const bool has_core = core != shape_.cores.end() && core->columns.end == block_.end;
      const Index split = has_core ? core++->columns.begin : block_.end;
      for (Index j = block_.begin; j < split; ++j) eliminate(j);
      if (!has_core) continue;
      record->cores.push_back({{split, block_.end}, 0});
      Lists<Index>& rows = record->core_rows.emplace_back();
      for (Index j = split; j < block_.end; ++j) {
        reach(j, split);
        for (Index t = 0; t < free_count_; ++t) rows.items.push_back(position_[free_[t]] - split);
        rows.close();
      }
    }
    release(seen_by_, path_, reached_, free_);
    write(*record);
    factors_.pivot_position[kRows] = record->position;
    factors_.growth = growth_;
    factors_.steps.pattern = record;
    factors_.steps.cores.resize(record->cores.size());
    return record;
  }

 private:
  // Of L, in `rows_`. The search need not go beyond `pruned`.
  struct Column {
    Index begin = 0;
    Index pruned = 0;
    Index end = 0;
    bool is_pruned = false;
  };
  struct Visit {
    Index column;
    Index next;
  };

  // Lists U's column j, in which a row comes before those that it updates, and the rows that have
  // no pivot among the first `done`.
  void reach(Index j, Index done) {
    const Index* const rows = rows_.data();
    const Index* const position = position_.data();
    const Column* const lower = lower_.data();
    Index* const seen_by = seen_by_.data();
    Index* const last = reached_.data() + n_;
    Index* reached = last;
    Index* free = free_.data();
    Offset work = 0;
    // The column that has the row's pivot, if it has yet to be entered.
    const auto meet = [&](Index row) {
      if (std::exchange(seen_by[row], j) == j) return kNone;
      if (position[row] < done) return position[row];
      *free++ = row;
      return kNone;
    };
    for (const Source source : columns_[j]) {
      Index k = source.row < block_.end ? meet(source.row) : kNone;
      if (k == kNone) continue;
      Visit* path = path_.data();
      for (Index next = lower[k].begin;;) {
        Index deeper = kNone;
        for (const Index end = lower[k].pruned; deeper == kNone && next < end;)
          deeper = meet(rows[next++]);
        if (deeper != kNone) {
          *path++ = {std::exchange(k, deeper), std::exchange(next, lower[deeper].begin)};
          continue;
        }
        *--reached = k;
        work += lower[k].end - lower[k].begin;
        if (path == path_.data()) break;
        --path;
        k = path->column;
        next = path->next;
      }
    }
    free_count_ = static_cast<Index>(free - free_.data());
    upper_.insert(upper_.end(), reached, last);
    upper_values_.resize(upper_.size());
    upper_start_[j + 1] = count_of(upper_);
    budget_.spend(work, std::ssize(upper_) + std::ssize(rows_) + std::ssize(columns_.items));
  }

  T scaled(Source source, Index j) const {
    return values_[source.slot] * static_cast<Real<T>>(job_.scale[kRows][source.row]) *
           static_cast<Real<T>>(job_.scale[kColumns][j]);
  }

  std::span<const Index> upper(Index j) const {
    return {upper_.data() + upper_start_[j], upper_.data() + upper_start_[j + 1]};
  }

  void eliminate(Index j) {
    if (block_.size() == 1) {
      upper_start_[j + 1] = upper_start_[j];
      return take_pivot(j, scaled(columns_[j].front(), j));
    }
    reach(j, j);
    for (const Source source : columns_[j]) {
      if (source.row < block_.end) x_[source.row] = scaled(source, j);
    }
    update_column(j);
    const Index chosen = choose_row(j);
    // The row that was meant for this column takes the place of the chosen one.
    std::swap(row_at_[j], row_at_[position_[chosen]]);
    std::swap(position_[chosen], position_[row_at_[position_[chosen]]]);
    const T pivot = std::exchange(x_[chosen], T{});
    take_pivot(j, pivot);
    const T inverse = factors_.steps.inverses[j];
    const Index begin = count_of(rows_);
    Real<T> height = 0;
    for (Index t = 0; t < free_count_; ++t) {
      if (free_[t] == chosen) continue;
      rows_.push_back(free_[t]);
      multipliers_.push_back(quotient(std::exchange(x_[free_[t]], T{}), pivot, inverse));
      height = std::max(height, magnitude(multipliers_.back()));
    }
    heights_[j] = height;
    lower_[j] = {begin, count_of(rows_), count_of(rows_)};
    for (const Index k : upper(j)) prune(lower_[k], chosen, j);
  }

  void take_pivot(Index j, T pivot) {
    factors_.pivots[j] = pivot;
    const T inverse = factors_.steps.inverses[j] = reciprocal(pivot);
    if (!is_finite(times(pivot, inverse))) throw bad_pivot(j, pivot == T{}, growth_, job_.pivoting);
  }

  // Moves U's entries out of x.
  void update_column(Index j) {
    const Index* const rows = rows_.data();
    const T* const multipliers = multipliers_.data();
    T* const x = x_;
    T* kept = upper_values_.data() + upper_start_[j];
    Real<T> largest = largest_;
    Real<T> growth = growth_;
    for (const Index k : upper(j)) {
      const T u = *kept++ = std::exchange(x[row_at_[k]], T{});
      largest = std::max(largest, magnitude(u));
      growth = std::max(growth, magnitude(u) * std::real(heights_[k]));
      for (Index q = lower_[k].begin, end = lower_[k].end; q < end; ++q)
        x[rows[q]] -= times(multipliers[q], u);
    }
    largest_ = largest;
    growth_ = growth;
  }

  Index choose_row(Index j) const {
    Index best = kNone;
    Real<T> largest = 0;
    for (Index t = 0; t < free_count_; ++t) {
      const T value = x_[free_[t]];
      if (!is_finite(value)) throw Breakdown(Breakdown::Cause::kOverflow, j);
      if (magnitude(value) <= largest) continue;
      largest = magnitude(value);
      best = free_[t];
    }
    if (best == kNone) throw zero_pivot(j, largest_, job_.pivoting);
    const Real<T> own = magnitude(x_[row_at_[j]]);
    return own > 0 && own >= threshold_ * largest ? row_at_[j] : best;
  }

  // If a column that updates j has j's pivot row, its later rows are all reached through j.
  void prune(Column& column, Index pivot_row, Index j) {
    const Index* end = rows_.data() + column.end;
    if (column.is_pruned ||
        std::find<const Index*>(rows_.data() + column.begin, end, pivot_row) == end)
      return;
    column.is_pruned = true;
    column.pruned = column.begin;
    for (Index q = column.begin; q < column.end; ++q) {
      if (position_[rows_[q]] > j) continue;
      std::swap(rows_[q], rows_[column.pruned]);
      std::swap(multipliers_[q], multipliers_[column.pruned++]);
    }
  }

  void write(LuRecord& record) {
    Vector<Link>& links = record.links;
    record.entries = columns_;
    Offset outside = 0;
    for (Index b = 0; b + 1 < count_of(shape_.blocks); ++b) {
      const Index end = shape_.blocks[b + 1];
      for (Offset e = columns_.start[shape_.blocks[b]]; e < columns_.start[end]; ++e) {
        Index& row = record.entries.items[e].row;
        row = position_[row];
        outside += row >= end ? 1 : 0;
      }
    }
    links.resize(to_index(std::ssize(rows_) + std::ssize(upper_) + outside));
    Vector<T>& values = factors_.steps.values;
    values.resize(links.size());
    record.columns.resize(n_);
    record.blocks = shape_.blocks;
    auto core = record.cores.begin();
    Index next = 0;
    for (Index b = 0; b + 1 < count_of(shape_.blocks); ++b) {
      const Range block{shape_.blocks[b], shape_.blocks[b + 1]};
      for (Index j = block.begin; j < block.end; ++j) {
        record.columns[j].lower = {next, next + lower_[j].end - lower_[j].begin};
        for (Index q = lower_[j].begin; q < lower_[j].end; ++q) {
          values[next] = multipliers_[q];
          links[next++] = {position_[rows_[q]], j};
        }
      }
      Index split = block.end;
      if (core != record.cores.end() && core->columns.end == block.end) {
        split = core->columns.begin;
        core++->step = next;
      }
      for (Index j = block.end - 1; j >= block.begin; --j) {
        const T inverse = j < split ? factors_.steps.inverses[j] : T{};
        record.columns[j].upper = {next, next + count_of(upper(j))};
        for (Index p = upper_start_[j]; p < upper_start_[j + 1]; ++p) {
          if (j < split) values[next] = times(upper_values_[p], inverse);
          links[next++] = {upper_[p], j};
        }
        for (const Source source : columns_[j]) {
          if (source.row < block.end) continue;
          values[next] = times(scaled(source, j), inverse);
          links[next++] = {position_[source.row], j};
        }
        record.columns[j].end = next;
      }
    }
    if (!std::ranges::is_sorted(position_)) record.position = std::move(position_);
  }

  const Job<T>& job_;
  Factors<T>& factors_;
  const ByColumns& shape_;
  const Lists<Source>& columns_;
  const Values<T> values_;
  Budget budget_;
  const double threshold_;
  const Index n_;
  Range block_;
  Permutation position_;  // of each row: where its pivot is, or is meant to be
  Permutation row_at_;
  T* x_;  // and the heights of L's columns, as a replay has them
  T* heights_;
  Vector<Index> seen_by_;
  Buffer<Visit> path_;
  Buffer<Index> reached_;
  Buffer<Index> free_;
  Index free_count_ = 0;
  Real<T> largest_ = 0;  // in U
  Real<T> growth_ = 0;
  Vector<Column> lower_;
  Vector<Index> rows_;
  Vector<T> multipliers_;
  Vector<Index> upper_start_;
  Vector<Index> upper_;
  Vector<T> upper_values_;  // not yet divided by the pivot
};

}  // namespace

template <class T>
std::shared_ptr<const LuRecord> search_lu(const Job<T>& job, const Lists<Source>& columns,
                                          Factors<T>& factors, Team& team) {
  return LuSearch<T>(job, columns, factors, team).run();
}

#define INSTANTIATE(T)                                                                    \
  template std::shared_ptr<const LuRecord> search_lu(const Job<T>&, const Lists<Source>&, \
                                                     Factors<T>&, Team&);
SUPERNODAL_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace supernodal
