#include "sparse/value_map.hpp"

#include <numeric>

namespace supernodal {
namespace {

// As &&, without a branch.
bool both(bool first, bool second) { return first & second; }

template <class T>
bool is_in_range(T x) {
  constexpr Real<T> kLargest = std::numeric_limits<Real<T>>::max();
  return both(std::abs(std::real(x)) <= kLargest, std::abs(std::imag(x)) <= kLargest);
}

// As agree(), without a branch.
template <class T>
bool is_near(T x, T y) {
  if constexpr (kIsComplex<T>) {
    return both(is_near(x.real(), y.real()), is_near(x.imag(), y.imag()));
  } else {
    return std::abs(x - y) <= static_cast<T>(kEpsilon<T>) * std::min(std::abs(x), std::abs(y));
  }
}

// Whether holds(k) for every k under the count.
template <class Holds>
bool all_hold(Team& team, Index count, Holds holds) {
  std::atomic<bool> all = true;
  for_ranges(team, count, count / 2, [&](Range range) {
    bool own = true;
    for (Index k = range.begin; k < range.end; ++k) own &= holds(k);
    if (!own) all = false;
  });
  return all;
}

}  // namespace

// Assembling the entries' own numbers shows where each goes.
ValueMap::ValueMap(const Pattern& a, std::shared_ptr<const Arrowheads> pattern, Symmetry symmetry,
                   Team& team)
    : pattern_(std::move(pattern)), symmetry_(symmetry), by_rows_(a.by_rows) {
  Vector<double> numbers(a.entries());
  std::iota(numbers.begin(), numbers.end(), 1.0);
  const Matrix<double> b =
      assemble<double>(pattern_, {a, numbers.data()}, {}, Symmetry::kGeneral, team);
  release(numbers);
  const auto list = [](const Vector<double>& placed) {
    Vector<Move> moves;
    moves.reserve(placed.size() - std::ranges::count(placed, 0));
    for (Index k = 0; k < count_of(placed); ++k) {
      if (placed[k] != 0) moves.push_back({k, static_cast<Index>(placed[k]) - 1});
    }
    return moves;
  };
  diagonal_ = list(b.diagonal);
  if (symmetry == Symmetry::kGeneral) {
    arms_ = {list(b.arms[0]), list(b.arms[1])};
    return;
  }
  const int own = a.by_rows ? 1 : 0;
  arms_[0] = list(b.arms[own]);
  mirrors_.reserve(arms_[0].size());
  for (Index e = 0; e < count_of(b.arms[0]); ++e) {
    const Index from = static_cast<Index>(b.arms[own][e]) - 1;
    const Index mirror = static_cast<Index>(b.arms[1 - own][e]) - 1;
    if ((from == kNone) != (mirror == kNone)) lone_.push_back(std::max(from, mirror));
    if (from != kNone) mirrors_.push_back(mirror == kNone ? from : mirror);
  }
  for (Index j = 0; j < a.n; ++j) {
    if (b.diagonal[j] == 0) hollow_.push_back(pattern_->numbering[kRows]->order[j]);
  }
}

template <class T>
Matrix<T> ValueMap::blank() const {
  Matrix<T> b{pattern_, symmetry_, Vector<T>(pattern_->n(), T{}), {}, {}, hollow_};
  for (int side = 0; side < b.sides(); ++side)
    b.arms[side].assign(pattern_->others.items.size(), T{});
  return b;
}

template <class T>
bool ValueMap::move(const T* values, bool checks_symmetry, Matrix<T>& b, Team& team) const {
  const bool hermitian = symmetry_ == Symmetry::kHermitian;
  const bool is_trusted = !checks_symmetry || symmetry_ == Symmetry::kGeneral;
  bool is_sound = all_hold(team, count_of(diagonal_), [&, to = b.diagonal.data()](Index k) {
    const T x = values[diagonal_[k].from];
    to[diagonal_[k].to] = hermitian ? std::real(x) : x;
    return both(is_in_range(x), is_trusted | !hermitian | (std::imag(x) == 0));
  });
  for (int side = 0; side < b.sides(); ++side) {
    const auto put = [values, moves = arms_[side].data(), to = b.arms[side].data(),
                      conjugate = hermitian && by_rows_](Index k) {
      const T x = values[moves[k].from];
      to[moves[k].to] = conjugate_if(conjugate, x);
      return x;
    };
    const Index count = count_of(arms_[side]);
    // An infinity is near to nothing, not even itself.
    is_sound &= is_trusted ? all_hold(team, count, [&](Index k) { return is_in_range(put(k)); })
                           : all_hold(team, count, [&, mirrors = mirrors_.data()](Index k) {
                               return is_near(put(k), conjugate_if(hermitian, values[mirrors[k]]));
                             });
  }
  return is_sound &&
         (is_trusted || std::ranges::all_of(lone_, [&](Index e) { return values[e] == T{}; }));
}

#define INSTANTIATE(T)                        \
  template Matrix<T> ValueMap::blank() const; \
  template bool ValueMap::move(const T*, bool, Matrix<T>&, Team&) const;
SUPERNODAL_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace supernodal
