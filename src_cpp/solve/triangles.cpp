#include "solve/triangles.hpp"

#include <optional>

#include "factor/in_panels.hpp"

namespace supernodal {
namespace {

template <class T>
Triangle<T> from_panels(const Store<T>& store, StreamBuffers buffers, Team& team) {
  const Panels& panels = *store.panels;
  Triangle<T> result;
  result.values.reserve(panels.total_entries());
  result.rows.items.reserve(panels.total_entries());
  for_each_panel<T>(store, false, buffers, team, [&](Index p, ConstView<T> panel) {
    for (Index j = 0; j < panel.columns; ++j) {
      for (Index i = j; i < panel.rows; ++i) {
        if (panel(i, j) == T{}) continue;
        result.values.push_back(panel(i, j));
        result.rows.items.push_back(i < panel.columns ? panels.first[p] + i
                                                      : panels.rows(p)[i - panel.columns]);
      }
      result.rows.close();
    }
  });
  return result;
}

// The steps and the cores of an LU factor, as the entries of L D U.
template <class T>
class BlockLu {
 public:
  BlockLu(const Factors<T>& factors, Team& team)
      : factors_(factors),
        steps_(*factors.steps.pattern),
        team_(team),
        n_(factors.n()),
        position_{final_order(factors, kRows), final_order(factors, kColumns)},
        pivots_(in_final_order(factors, kColumns, factors.pivots)),
        divisors_(factors.pivots),
        block_end_(n_) {
    for (Index b = 0; b + 1 < count_of(steps_.blocks); ++b) {
      std::fill(block_end_.begin() + steps_.blocks[b], block_end_.begin() + steps_.blocks[b + 1],
                steps_.blocks[b + 1]);
    }
    for (Index k = 0; k < count_of(steps_.cores); ++k) {
      const Range core = steps_.cores[k].columns;
      std::fill_n(divisors_.begin() + core.begin, core.size(), T{1});
      cores_.push_back({from_panels(factors.steps.cores[k].store[0], {}, team),
                        from_panels(factors.steps.cores[k].store[1], {}, team)});
    }
  }

  // L or U^T. The one on the side `outer` takes in what the matrix has outside the blocks. Nothing,
  // if that is more than this work.
  std::optional<Triangle<T>> triangle(int side, int outer, double most_work) const {
    const std::optional<Lists<Item>> outside =
        side == outer ? solve_outside(side, most_work) : Lists<Item>();
    if (!outside) return std::nullopt;
    return assembled([&](auto put) {
      put_lines(side, side, put);
      for (Index j = 0; j < outside->size(); ++j) {
        for (const auto [i, value] : (*outside)[j]) put(j, Item{i, value / pivots_[j]});
      }
    });
  }

 private:
  static constexpr int kOutside = 2;
  struct Item {
    Index index;
    T value;
  };

  // visit(i, j, value) for the nonzeros off the diagonal: of L or U in the blocks, or outside them.
  template <class Visit>
  void for_each_in(int part, Visit visit) const {
    for (Index p = 0; p < count_of(steps_.links); ++p) {
      const auto [i, j] = steps_.links[p];
      if (part != (i < j ? kColumns : i < block_end_[j] ? kRows : kOutside)) continue;
      T value = factors_.steps.values[p];
      if (part != kRows) value = times(value, divisors_[j]);
      if (part == kColumns) value /= divisors_[i];
      if (value != T{}) visit(position_[kRows][i], position_[kColumns][j], value);
    }
    for (Index k = 0; part != kOutside && k < count_of(cores_); ++k) {
      const Triangle<T>& own = cores_[k][part];
      const Index first = steps_.cores[k].columns.begin;
      for (Index j = 0; j < own.rows.size(); ++j) {
        for (Offset e = own.rows.start[j] + 1; e < own.rows.start[j + 1]; ++e) {
          const std::array place{first + own.rows.items[e], first + j};
          visit(place[part], place[1 - part], own.values[e]);
        }
      }
    }
  }

  // By columns for the side of L, and by rows for that of U.
  template <class Put>
  void put_lines(int part, int side, Put put) const {
    for_each_in(part, [&](Index i, Index j, T value) {
      side == kRows ? put(j, Item{i, value}) : put(i, Item{j, value});
    });
  }

  // Outside the blocks the matrix is (L D) U or L (D U), which gives the lines of L D or of D U.
  std::optional<Lists<Item>> solve_outside(int side, double most_work) const {
    const auto lines_of = [&](int part) {
      return group_into_lists<Item>(n_, [&](auto put) { put_lines(part, side, put); });
    };
    const Lists<Item> other = lines_of(1 - side);
    const Lists<Item> given = lines_of(kOutside);
    Lists<Item> found;
    Vector<T> x(n_, T{});
    Vector<Index> touched;
    for (Index j = 0; j < n_; ++j) {
      if (!other[j].empty()) team_.checkpoint();
      const auto add = [&](Index i, T value) {
        if (x[i] == T{}) touched.push_back(i);
        x[i] += value;
      };
      for (const auto [i, value] : given[j]) add(i, value);
      for (const auto [k, multiplier] : other[j]) {
        if (k >= j) continue;  // as only a damaged file has it
        most_work -= count_of(found[k]);
        for (const auto [i, value] : found[k]) add(i, -times(value, multiplier));
      }
      if (most_work < 0) return std::nullopt;
      for (const Index i : touched) {
        if (x[i] != T{}) found.items.push_back({i, std::exchange(x[i], T{})});
      }
      touched.clear();
      found.close();
    }
    return found;
  }

  template <class Emit>
  Triangle<T> assembled(Emit emit) const {
    Lists<Item> items = group_into_lists<Item>(n_, [&](auto put) {
      for (Index j = 0; j < n_; ++j) put(j, Item{j, T{1}});
      emit(put);
    });
    Triangle<T> result{{std::move(items.start), {}}, {}};
    result.rows.items.reserve(items.items.size());
    result.values.reserve(items.items.size());
    for (const auto [i, value] : items.items) {
      result.rows.items.push_back(i);
      result.values.push_back(value);
    }
    return result;
  }

  const Factors<T>& factors_;
  const StepPattern& steps_;
  Team& team_;
  const Index n_;
  const std::array<Permutation, 2> position_;
  const Vector<T> pivots_;  // in the final order
  Vector<T> divisors_;      // of the steps' columns
  Vector<Index> block_end_;
  std::vector<std::array<Triangle<T>, 2>> cores_;
};

template <class T>
Offset count_kept(const Factors<T>& factors, StreamBuffers buffers, Team& team) {
  const auto count = kernels<T>().count_nonzeros;
  Offset sum = 0;
  if (factors.is_by_columns()) {
    sum = std::ranges::count_if(factors.steps.values, [](T x) { return x != T{}; }) +
          factors.sides() * Offset{factors.n()};
    for (const Factors<T>& core : factors.steps.cores)
      sum += count_kept(core, buffers, team) - 2 * Offset{core.n()};
    return sum;
  }
  for (int side = 0; side < factors.sides(); ++side) {
    for_each_panel<T>(factors.store[side], false, buffers, team, [&](Index, ConstView<T> panel) {
      for (Index j = 0; j < panel.columns; ++j) sum += count(panel.rows - j, &panel(j, j));
    });
  }
  return sum;
}

}  // namespace

template <class T>
Triangle<T> triangle(const Factors<T>& factors, int side, int outer, StreamBuffers buffers,
                     Team& team) {
  if (!factors.is_by_columns()) return from_panels(factors.store.at(side), buffers, team);
  if (factors.kind != Kind::kLu) return from_panels(in_panels(factors).store[0], buffers, team);
  return BlockLu<T>(factors, team)
      .triangle(side, outer, std::numeric_limits<double>::infinity())
      .value_or(Triangle<T>());
}

template <class T>
Offset count_nonzeros(const Factors<T>& factors, int outer, StreamBuffers buffers, Team& team) {
  // For each entry that is kept, and beside that what takes a few hundredths of a second.
  constexpr double kWorkPerEntry = 10;
  constexpr double kFreeWork = 1e7;
  if (factors.nonzeros > 0) return factors.nonzeros;
  const Offset kept = count_kept(factors, buffers, team);
  if (!factors.is_by_columns() || factors.steps.pattern->blocks.size() <= 2) return kept;
  const BlockLu<T> lu(factors, team);
  Offset sum = 0;
  for (const int side : {outer, 1 - outer}) {
    const auto one =
        lu.triangle(side, outer, kWorkPerEntry * static_cast<double>(kept) + kFreeWork);
    if (!one) return kept;
    sum += std::ssize(one->values);
  }
  return sum;
}

#define INSTANTIATE(T)                                                              \
  template Triangle<T> triangle(const Factors<T>&, int, int, StreamBuffers, Team&); \
  template Offset count_nonzeros(const Factors<T>&, int, StreamBuffers, Team&);
SUPERNODAL_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace supernodal
