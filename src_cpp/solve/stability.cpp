#include "solve/stability.hpp"

namespace supernodal {
namespace {

// Rounding stays far within its bound: at this ratio solves meet the target of refinement.
constexpr double kStableRatio = 32;

// A variable's value in each of the two units.
using Sizes [[gnu::vector_size(2 * sizeof(double))]] = double;

template <class T>
double size_of(T x) {
  return magnitude(x);
}

// x = |D| x, over some of the variables.
template <class T>
void by_pivots(const Factors<T>& factors, Range range, Sizes* x) {
  for (Index j = range.begin; j < range.end; ++j) {
    if (!factors.starts_block(j)) {
      x[j] *= size_of(factors.pivots[j]);
      continue;
    }
    const double coupling = size_of(factors.couplings[j]);
    const Sizes first = x[j++];
    x[j - 1] = size_of(factors.pivots[j - 1]) * first + coupling * x[j];
    x[j] = coupling * first + size_of(factors.pivots[j]) * x[j];
  }
}

// Each of these is x = |L| |D| |U| x, or for the side of the columns its transpose.
template <class T>
void by_panels(const Factors<T>& factors, int side, StreamBuffers buffers, Sizes* x, Team& team) {
  const Store<T>& upper = factors.store[factors.stored(1 - side)];
  const Store<T>& lower = factors.store[factors.stored(side)];
  for_each_panel<T>(upper, false, buffers, team, [&](Index p, ConstView<T> panel) {
    Sizes* own = x + upper.panels->first[p];
    const Index* rows = upper.panels->rows(p).data();
    for (Index j = 0; j < panel.columns; ++j) {
      Sizes sum = own[j];
      for (Index i = j + 1; i < panel.columns; ++i) sum += size_of(panel(i, j)) * own[i];
      for (Index i = panel.columns; i < panel.rows; ++i)
        sum += size_of(panel(i, j)) * x[rows[i - panel.columns]];
      own[j] = sum;
    }
  });
  by_pivots(factors, {0, factors.eliminated()}, x);
  for_each_panel<T>(lower, true, buffers, team, [&](Index p, ConstView<T> panel) {
    Sizes* own = x + lower.panels->first[p];
    const Index* rows = lower.panels->rows(p).data();
    for (Index j = panel.columns - 1; j >= 0; --j) {
      const Sizes known = own[j];
      for (Index i = j + 1; i < panel.columns; ++i) own[i] += size_of(panel(i, j)) * known;
      for (Index i = panel.columns; i < panel.rows; ++i)
        x[rows[i - panel.columns]] += size_of(panel(i, j)) * known;
    }
  });
}

// Taken the other way round, the steps of a solve multiply.
template <class T>
void by_steps(const Factors<T>& factors, int side, Sizes* x, Team& team) {
  const StepPattern& pattern = *factors.steps.pattern;
  const Link* links = pattern.links.data();
  const T* values = factors.steps.values.data();
  const auto in_core = [&](Index k) {
    const Factors<T>& core = factors.steps.cores[k];
    Sizes* own = x + pattern.cores[k].columns.begin;
    Vector<Sizes> work(core.n());
    for (Index j = 0; j < core.n(); ++j) work[core.place_of(1 - side, j)] = own[j];
    by_panels(core, side, {}, work.data(), team);
    for (Index j = 0; j < core.n(); ++j) own[j] = work[core.place_of(side, j)];
  };
  const Index cores = count_of(pattern.cores);
  const auto step_of = [&](Index k) {
    return k < 0 ? 0 : k == cores ? std::ssize(pattern.links) : pattern.cores[k].step;
  };
  for (Index k = 0; (factors.kind != Kind::kLu || side == kColumns) && k <= cores; ++k) {
    for (Offset p = step_of(k - 1), end = step_of(k); p < end; ++p)
      x[links[p].source] += size_of(values[p]) * x[links[p].target];
    if (k < cores) in_core(k);
  }
  Index begin = 0;
  for (const StepPattern::Core& core : pattern.cores)
    by_pivots(factors, {std::exchange(begin, core.columns.end), core.columns.begin}, x);
  by_pivots(factors, {begin, factors.n()}, x);
  for (Index k = cores; side == kRows && k >= 0; --k) {
    if (k < cores) in_core(k);
    for (Offset p = step_of(k) - 1, end = step_of(k - 1); p >= end; --p)
      x[links[p].target] += size_of(values[p]) * x[links[p].source];
  }
}

template <class T>
bool judge(const Factorization<T, T>& factors, int side, Team& team) {
  const Index n = factors.n();
  const Matrix<T>& a = *factors.matrix;
  const Vector<double>& own_scale = factors.scale[factors.stored(side)];
  const Vector<double>& other_scale = factors.scale[factors.stored(1 - side)];
  Vector<Sizes> bound(n);
  for (Index j = 0; j < n; ++j) bound[j] = Sizes{1 / other_scale[j], 1};
  if (factors.is_by_columns()) {
    by_steps(factors, side, bound.data(), team);
  } else {
    by_panels(factors, side, factors.stream_buffers(), bound.data(), team);
  }
  team.checkpoint();
  const Lists<Index>& others = a.pattern->others;
  ArmReader<T> reader(a);
  const auto units = [&](Index j) { return Sizes{1, other_scale[factors.pivot_of(1 - side, j)]}; };
  Vector<Sizes> sums(n, Sizes{});
  for (Index j = 0; j < n; ++j) {
    const ArmView<T> arms = reader.at(j);
    const Sizes unit = units(j);
    Sizes sum = sums[j] + size_of(a.diagonal[j]) * unit;
    for (Offset e = others.start[j]; e < others.start[j + 1]; ++e) {
      sums[others.items[e]] += size_of(arms(side, e)) * unit;
      sum += size_of(arms(1 - side, e)) * units(others.items[e]);
    }
    const Index place = factors.pivot_of(side, j);
    const Sizes spare = kStableRatio * own_scale[place] * sum - bound[place];
    if (!(spare[0] >= 0 && spare[1] >= 0)) return false;
  }
  return true;
}

}  // namespace

template <class T>
bool is_stable(const Factorization<T, T>& factors, int side, Team& team) {
  side = factors.stored(side);
  return factors.is_stable[side].get([&] {
    const auto is_null = [&](Index j) {
      return factors.pivots[j] == T{} && !factors.starts_block(j) &&
             (j == 0 || !factors.starts_block(j - 1));
    };
    // Where a pivot was set aside, the residual tells whether the system is consistent.
    for (Index j = 0; j < factors.eliminated(); ++j) {
      if (is_null(j)) return false;
    }
    return factors.eliminated() == factors.n() && judge(factors, side, team);
  });
}

#define INSTANTIATE(T) template bool is_stable(const Factorization<T, T>&, int, Team&);
SUPERNODAL_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace supernodal
