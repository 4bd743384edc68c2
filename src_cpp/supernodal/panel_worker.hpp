// One thread's part in a supernodal factorization: the index work around each update.
#pragma once

#include <optional>

#include "factor/plan.hpp"
#include "sparse/matrix.hpp"
#include "storage/store.hpp"
#include "supernodal/fixed_pivots.hpp"
#include "supernodal/layout.hpp"
#include "supernodal/left_looking.hpp"
#include "supernodal/rl.hpp"
#include "supernodal/rlb.hpp"

namespace supernodal {

template <class T>
class PanelWorker {
 public:
  // `pivots` is null for Cholesky. A frugal one searches for rows, and keeps no map of them.
  PanelWorker(const Layout& layout, const Factors<T>& factors, FixedPivots<T>* pivots,
              Method method, bool is_frugal, Team& team)
      : layout_(layout),
        panels_(*layout.panels),
        store_(factors.store[0]),
        other_(factors.store[factors.stored(1)]),
        sides_(factors.sides()),
        pivots_(pivots),
        method_(method),
        team_(team),
        position_(is_frugal ? 0 : panels_.first.back()),
        places_(panels_.tallest()),
        columns_(places_.size()) {}

  // Makes a tile of rows the target of the next calls.
  void aim(Index p, Range tile) {
    panel_ = p;
    target_ = store_.view(p);
    target_address_ = {target_.data, other_.address[p]};
    columns_of_target_ = panels_.columns(p);
    tile_ = tile;
    cuts_.clear();
    const Index width = target_.columns;
    const Index* rows = panels_.rows(p).data();
    span_ = {tile.begin == 0 ? columns_of_target_.begin : rows[tile.begin - width],
             tile.end == width ? columns_of_target_.end : rows[tile.end - width - 1] + 1};
    if (!has_map()) return;
    if (tile.begin == 0) {
      for (Index i = 0; i < width; ++i) position_[columns_of_target_.begin + i] = i;
    }
    for (Index i = std::max(tile.begin, width); i < tile.end; ++i) position_[rows[i - width]] = i;
  }

  // The same for a run of tiles. Each has the products that it would have alone, and so the bits.
  void aim_at_run(Index p, Range tiles) {
    aim(p, {layout_.tile(p, tiles.begin).begin, layout_.tile(p, tiles.end - 1).end});
    for (Index k = tiles.begin + 1; k < tiles.end; ++k)
      cuts_.push_back(panels_.rows(p)[layout_.tile(p, k).begin - target_.columns]);
  }

  // Clears the tile, on the thread that is about to use it, and puts A's entries in, scaled unless
  // `scale` is empty.
  void load(const Matrix<T>& a, const Scales& scale) {
    if (!reader_) reader_.emplace(a);
    const Lists<Index>& others = a.pattern->others;
    const auto unit = [&](int side, Index i) {
      return scale[side].empty() ? 1 : static_cast<Real<T>>(scale[side][i]);
    };
    for (int side = 0; side < sides_; ++side) {
      const View<T> target = target_of(side);
      clear(target.rows_in(tile_));
      for (Index j = columns_of_target_.begin; j < columns_of_target_.end; ++j) {
        const ArmView<T> arms = reader_->at(j);
        T* column = target.column(j - columns_of_target_.begin);
        const Real<T> own = unit(sides_ - 1 - side, j);
        if (tile_.begin == 0)
          column[j - columns_of_target_.begin] = a.diagonal[j] * unit(side, j) * own;
        for (Offset e = others.start[j]; e < others.start[j + 1]; ++e) {
          const Index i = others.items[e];
          if (span_.contains(i)) column[place_of(i)] = arms(side, e) * unit(side, i) * own;
        }
      }
    }
  }

  // Applies a source, of which `source.values` are the rows at hand.
  void pull(Block block, const LoadedPart<T>& source) {
    const std::span<const Index> rows = panels_.rows(block.source).subspan(block.first);
    const Index skipped = source.values[0].columns + block.first - source.first_row;
    const View<const T> values = source.values[0].rows_from(skipped);
    const bool is_light = method_ == Method::kAuto && values.size() <= kLightUpdate && has_map();
    if (is_light && pivots_ == nullptr) return apply_light(rows, values, values, target_);
    const auto count_under = [&](Index row) {
      return static_cast<Index>(first_at_least(rows, row) - rows.data());
    };
    const Range used{tile_.begin == 0 ? 0 : count_under(span_.begin),
                     tile_.end == target_.rows ? count_of(rows) : count_under(span_.end)};
    if (used.empty()) return;
    const Index n = count_under(columns_of_target_.end);
    if (!has_map()) {
      find_relative_indices(rows.subspan(used.begin, used.size()), panel_);
    } else if (!is_light) {
      for (Index i = used.begin; i < used.end; ++i) places_[i - used.begin] = position_[rows[i]];
    }
    if (tile_.begin > 0) {
      for (Index j = 0; j < n; ++j) columns_[j] = rows[j] - columns_of_target_.begin;
    }
    const auto apply_by_tiles = [&](int side, ConstView<T> a, ConstView<T> b) {
      bool has_b = false;
      Range part{used.begin, used.begin};
      for (Index k = 0; part.end < used.end; ++k) {
        part = {part.end, k < count_of(cuts_) ? count_under(cuts_[k]) : used.end};
        if (part.empty()) continue;
        const Scatter<T> target{target_address_[side], target_.stride,
                                places_.data() + (part.begin - used.begin),
                                (tile_.begin > 0 ? columns_ : places_).data(), tile_.begin == 0};
        has_b = apply({a.rows_in(part), b, target}, has_b);
      }
    };
    if (pivots_ == nullptr) return apply_by_tiles(0, values, values.rows_in({0, n}));
    const std::array<View<const T>, 2> sides{values, source.values[1].rows_from(skipped)};
    for (int side = 0; side < sides_; ++side) {
      const View<T> w = pivots_->multipliers(sides[1 - side].rows_in({0, n}),
                                             panels_.first[block.source], multipliers_);
      if (is_light) {
        apply_light(rows, sides[side], w, target_of(side));
      } else {
        apply_by_tiles(side, sides[side], w);
      }
    }
  }

  void pull_from_memory(Index p, Range updaters) {
    const std::span<const Block> blocks = layout_.updaters[p];
    for (Index k = updaters.begin; k < updaters.end; ++k) {
      if (k + 2 * kPrefetchUpdates < updaters.end)
        prefetch(blocks[k + kPrefetchUpdates], blocks[k + 2 * kPrefetchUpdates].source);
      const Index source = blocks[k].source;
      const View<const T> values = store_.view(source);
      pull(blocks[k],
           {{source, 0}, {values, {other_.address[source], values.rows, values.columns}}});
    }
  }

  // Right-looking: the finished panel updates its targets before panel `end`.
  void push(Index source, Index end) {
    const std::span<const Index> rows = panels_.rows(source);
    const View<const T> below = store_.view(source).rows_from(panels_.width(source));
    const auto reach = static_cast<Index>(first_at_least(rows, panels_.first[end]) - rows.data());
    std::optional<UpdateMatrix<T>> matrix;
    if (method_ == Method::kRl && reach > 0) matrix.emplace(below, reach, buffer_);
    for (Index first = 0; first < reach;) {
      const Index p = panels_.panel_of(rows[first]);
      const Range block = layout_.rows_in_target({source, first}, p);
      find_relative_indices(rows.subspan(first), p);
      const Scatter<T> target{store_.address[p], panels_.height(p), places_.data(), places_.data(),
                              true};
      if (matrix) {
        matrix->assemble(block, target);
        record(update_work(below.rows - first, block.size(), below.columns));
      } else {
        apply({below.rows_from(first), below.rows_in(block), target});
      }
      first = block.end;
    }
  }

  // cdiv, on a tile that has had all its updates. Returns the panel's column that fails, or kNone.
  Index complete(Index p, Range tile) {
    const View<T> panel = store_.view(p);
    const View<T> top = panel.rows_in({0, panel.columns});
    const View<T> below = panel.rows_in({std::max(tile.begin, panel.columns), tile.end});
    const double work = panel_work(panel.rows, panel.columns);
    record(tile.size() == panel.rows ? work : work * tile.size() / panel.rows);
    if (pivots_ != nullptr) return complete_with_pivots(p, tile) ? kNone : 0;
    if (method_ == Method::kAuto) {
      if (tile.begin == 0) return cholesky(panel.rows_in(tile));
      solve_right(top, true, below);
      return kNone;
    }
    if (tile.begin == 0) {
      if (const Index failed = blas::potrf(top); failed != kNone) return failed;
      clear_above_diagonal(top);
    }
    blas::trsm(top, below);
    return kNone;
  }

 private:
  // In copies of an entry: what the assembly of one costs, and a call of the BLAS.
  static constexpr double kAssemblyCost = 3;
  static constexpr double kCallCost = 500;
  // Up to this many entries in the source, setting up a kernel costs more than the update.
  static constexpr Offset kLightUpdate = 20;
  static constexpr Index kPrefetchUpdates = 6;
  // Work between reports of progress, which are also the checks for cancellation.
  static constexpr double kReportEvery = 1e7;

  // Small sources are all over memory: first ask for where one is, then for what it holds. GCC
  // would drop a call that only prefetches.
  [[gnu::always_inline]] void prefetch(Block soon, Index later) const {
    __builtin_prefetch(&panels_.first[later]);
    __builtin_prefetch(&panels_.row_start[later]);
    __builtin_prefetch(&panels_.row_count[later]);
    __builtin_prefetch(&store_.address[later]);
    const View<T> values = store_.view(soon.source);
    __builtin_prefetch(&panels_.rows(soon.source)[soon.first]);
    __builtin_prefetch(&values(values.columns + soon.first, 0));
    __builtin_prefetch(&values(values.rows - 1, 0));
  }

  bool has_map() const { return position_.size() > 0; }

  Index place_of(Index row) {
    if (has_map()) return position_[row];
    find_relative_indices({&row, 1}, panel_);
    return places_[0];
  }

  View<T> target_of(int side) const {
    return {target_address_[side], target_.rows, target_.columns};
  }

  bool complete_with_pivots(Index p, Range tile) {
    const Index width = panels_.width(p);
    const auto part = [&](Range rows) {
      return Sides<T>{store_.view(p).rows_in(rows), other_.view(p).rows_in(rows)};
    };
    const Sides<T> top = part({0, width});
    if (tile.begin == 0) {
      if (!pivots_->factor(top, panels_.first[p], multipliers_)) return false;
      for (int side = 0; side < sides_; ++side) clear_above_diagonal(top[side]);
    }
    return pivots_->solve(top, part({std::max(tile.begin, width), tile.end}), panels_.first[p]);
  }

  // Takes and returns whether the buffer holds B, packed.
  bool apply(const Update<T>& update, bool has_b = false) {
    const double m = update.a.rows;
    const double n = update.b.rows;
    const double k = update.a.columns;
    record((update_work(m, n, k) + (update.target.lower ? 0 : n * n * k)) / sides_);
    if (method_ == Method::kAuto && !suits_blas(update.a.rows, update.b.rows, update.a.columns))
      return update.apply_fused(buffer_, has_b);
    apply_by_blas(update);
    return false;
  }

  void apply_by_blas(const Update<T>& update) {
    if (method_ == Method::kLeftLooking) return apply_left_looking(update, buffer_);
    if (method_ == Method::kRl) return update.apply_buffered(buffer_);
    const double m = update.a.rows;
    const double n = update.b.rows;
    const double k = update.a.columns;
    blocks_.find(update);
    // Each pair of blocks makes the BLAS pack its operands again.
    const double rows = count_of(blocks_.rows);
    const double columns = count_of(blocks_.columns);
    const double repacking = k * (m * (columns - 1) + n * (rows - 1)) + kCallCost * rows * columns;
    if (method_ == Method::kRlb || repacking <= kAssemblyCost * m * n)
      return apply_by_blocks(update, blocks_);
    update.apply_buffered(buffer_);
  }

  // Entry by entry, with no lists of indices: for bands, trees and the leaves of other matrices.
  void apply_light(std::span<const Index> rows, ConstView<T> values, ConstView<T> w,
                   View<T> target) {
    Range used;
    for (const Index row : rows) {
      used.begin += row < span_.begin ? 1 : 0;
      used.end += row < span_.end ? 1 : 0;
    }
    for (Index j = 0; j < used.end && rows[j] < columns_of_target_.end; ++j) {
      T* column = target.column(rows[j] - columns_of_target_.begin);
      for (Index i = std::max(j, used.begin); i < used.end; ++i) {
        T sum = times(values(i, 0), conjugate_if(true, w(j, 0)));
        for (Index k = 1; k < values.columns; ++k)
          sum += times(values(i, k), conjugate_if(true, w(j, k)));
        column[position_[rows[i]]] -= sum;
      }
    }
    unreported_ += update_work(0, 0, 0);
  }

  void find_relative_indices(std::span<const Index> rows, Index p) {
    const std::span<const Index> below = panels_.rows(p);
    Index i = 0;
    for (; i < count_of(rows) && rows[i] < panels_.first[p + 1]; ++i)
      places_[i] = rows[i] - panels_.first[p];
    locate_all(rows.subspan(i), below, panels_.width(p), places_.data() + i);
  }

  void record(double work) {
    unreported_ += work;
    if (unreported_ < kReportEvery) return;
    team_.advance(std::exchange(unreported_, 0));
    team_.checkpoint();
  }

  const Layout& layout_;
  const Panels& panels_;
  const Store<T>& store_;
  const Store<T>& other_;  // U^T, or with symmetry the same
  const int sides_;
  FixedPivots<T>* const pivots_;
  const Method method_;
  Team& team_;

  Index panel_ = kNone;
  View<T> target_;
  std::array<T*, 2> target_address_{};  // by side
  Range columns_of_target_;
  Range tile_;
  Range span_;              // of the tile's rows in the matrix
  Vector<Index> cuts_;      // of a run: the row there at which each later tile begins
  Buffer<Index> position_;  // of each of them in the target
  Buffer<Index> places_;
  Buffer<Index> columns_;
  Buffer<T> buffer_;
  Buffer<T> multipliers_;
  BlockLists blocks_;
  std::optional<ArmReader<T>> reader_;
  double unreported_ = 0;
};

}  // namespace supernodal
