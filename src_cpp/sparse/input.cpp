#include "sparse/input.hpp"

#include <string>

#include "dense/scalar.hpp"
#include "sparse/asymmetry.hpp"

namespace supernodal {
namespace {

// Mirror images are all over the arrays; they are asked for this many entries early.
constexpr Offset kPrefetchEntries = 12;

template <class T>
inline Offset locate(const Input<T>& a, Index i, Index line) {
  return find_in(a.indices, a.start[line], a.start[line + 1], i);
}

template <class T>
T value_at(const Input<T>& a, Offset place) {
  return place == kNone ? T{} : a.values[place];
}

template <class T>
bool differ(const Input<T>& a, Index i, Index j, T x, T y) {
  const auto size = [&](Index k) { return magnitude(a.at(k, k)); };
  return supernodal::differ(x, y, [&] { return std::pair(size(i), size(j)); });
}

constexpr int kHermitian = static_cast<int>(Symmetry::kHermitian);
constexpr int kComplexSymmetric = static_cast<int>(Symmetry::kComplexSymmetric);

// What some lines show. Each place is the first of its kind in the arrays.
struct Findings {
  static constexpr Offset kNowhere = std::numeric_limits<Offset>::max();
  Offset not_finite = kNowhere;
  Offset not_hermitian = kNowhere;
  Offset not_symmetric = kNowhere;
  Offset not_positive = kNowhere;
  Offset mirrored = 0;  // entries known to have a stored mirror image
  std::array<Vector<Place>, 3> mismatches;

  bool is_general() const { return not_hermitian != kNowhere && not_symmetric != kNowhere; }

  void merge(const Findings& other) {
    not_finite = std::min(not_finite, other.not_finite);
    not_hermitian = std::min(not_hermitian, other.not_hermitian);
    not_symmetric = std::min(not_symmetric, other.not_symmetric);
    not_positive = std::min(not_positive, other.not_positive);
    mirrored += other.mirrored;
    for (const int k : {kHermitian, kComplexSymmetric})
      mismatches[k].insert(mismatches[k].end(), other.mismatches[k].begin(),
                           other.mismatches[k].end());
  }
};

// Compares the entries on one side of the diagonal with their mirror images.
template <class T>
Findings examine(const Input<T>& a, Range lines, bool below, bool is_hermitian) {
  Findings found;
  const Offset end = a.start[lines.end];
  const T* bad = std::find_if_not(a.values + a.start[lines.begin], a.values + end,
                                  [](T x) { return is_finite(x); });
  if (bad != a.values + end) found.not_finite = bad - a.values;
  for (Index j = lines.begin; j < lines.end && !found.is_general(); ++j) {
    bool positive = false;
    for (Offset e = a.start[j]; e < a.start[j + 1]; ++e) {
      if (e + 2 * kPrefetchEntries < end) {
        const Offset soon = a.start[a.indices[e + kPrefetchEntries]];
        __builtin_prefetch(a.start + a.indices[e + 2 * kPrefetchEntries]);
        __builtin_prefetch(a.indices + soon);
        __builtin_prefetch(a.values + soon);
      }
      const Index i = a.indices[e];
      if (below ? i < j : i >= j) continue;
      const T x = a.values[e];
      const Offset mirror = i == j ? e : locate(a, j, i);
      const T y = value_at(a, mirror);
      if (i == j) positive = std::real(x) > 0;
      if (mirror != kNone) found.mirrored += i == j ? 1 : 2;
      if ((x == y && std::imag(x) == 0) || (!below && mirror != kNone)) continue;
      const auto compare = [&](int symmetry, T expected, Offset& first) {
        if (e > first || agree(x, expected)) return;
        if (!is_hermitian && differ(a, i, j, x, expected)) {
          first = e;
        } else if (kIsComplex<T> || symmetry == kHermitian) {
          found.mismatches[symmetry].push_back({i, j});
        }
      };
      compare(kHermitian, conjugate_if(true, y), found.not_hermitian);
      if (!is_hermitian) compare(kComplexSymmetric, y, found.not_symmetric);
    }
    if (below && !positive) found.not_positive = std::min<Offset>(found.not_positive, j);
  }
  return found;
}

// Whether a Hermitian matrix starts with a tridiagonal block that is indefinite beyond rounding.
// Its pivots are a_jj - |a_ij|^2 / d_i, for i = j - 1: far cheaper than an attempt at Cholesky.
template <class T>
bool starts_indefinite(const Input<T>& a) {
  // In a larger matrix the attempt is a small part of the time.
  constexpr Index kMostColumns = 1024;
  const double margin = 1 + std::sqrt(kEpsilon<T>);
  double pivot = 1;
  for (Index j = 0; j < std::min(a.n, kMostColumns) && pivot > 0; ++j) {
    Offset e = a.start[j];
    const auto take = [&](Index i) {
      return e < a.start[j + 1] && a.indices[e] == i ? a.values[e++] : T{};
    };
    if (e < a.start[j + 1] && a.indices[e] < j - 1) return false;
    const double coupling = std::abs(take(j - 1));
    pivot = margin * std::real(take(j)) - coupling / pivot * coupling;
  }
  return pivot <= 0;
}

// The usual case needs no search: with the lines taken in order, each one's entries before its
// diagonal are met in order too. Gives up at the first sign of anything else.
template <class T>
std::optional<Inspection> inspect_if_hermitian(const Input<T>& a, Team& team) {
  Inspection result;
  result.symmetric_pattern = true;
  Vector<Offset> next(a.start, a.start + a.n);  // of each line, the first entry not yet met
  Vector<double> diagonal_sizes;                // only if an entry has cancelled
  const auto is_within_rounding = [&](Index i, Index j, T x, T y) {
    const auto sizes = [&] {
      if (diagonal_sizes.empty()) diagonal_sizes.assign(a.n, -1);
      for (const Index k : {i, j}) {
        if (diagonal_sizes[k] < 0) diagonal_sizes[k] = magnitude(a.diagonal_at(k));
      }
      return std::pair(diagonal_sizes[i], diagonal_sizes[j]);
    };
    if (!is_finite(x) || !is_finite(y) || supernodal::differ(x, y, sizes)) return false;
    if (!agree(x, y)) result.mismatches[kHermitian].push_back({i, j});
    return true;
  };
  // Assembly drops an entry that has cancelled exactly, and may keep its mirror image.
  const auto pass_lone_entries = [&](Index line, Index until) __attribute__((noinline)) {
    for (Offset& e = next[line]; e < a.start[line + 1] && a.indices[e] < until; ++e) {
      result.symmetric_pattern = false;
      if (!is_within_rounding(a.indices[e], line, a.values[e], T{})) return false;
    }
    return true;
  };
  for (Index j = 0; j < a.n; ++j) {
    if ((j + 1) % kLinesPerCheck == 0) team.checkpoint();
    const Offset end = a.start[j + 1];
    if (next[j] < end && a.indices[next[j]] < j && !pass_lone_entries(j, j)) return std::nullopt;
    Offset e = next[j];
    const T diagonal = e < end && a.indices[e] == j ? a.values[e++] : T{};
    if (!is_finite(diagonal) || std::imag(diagonal) != 0) return std::nullopt;
    if (std::real(diagonal) <= 0 && result.not_positive == kNone) result.not_positive = j;
    for (; e < end; ++e) {
      const Index i = a.indices[e];
      const auto has_mirror = [&] { return next[i] < a.start[i + 1] && a.indices[next[i]] == j; };
      if (!has_mirror() && !pass_lone_entries(i, j)) return std::nullopt;
      const T x = a.values[e];
      T y{};
      if (has_mirror()) {
        y = conjugate_if(true, a.values[next[i]++]);
      } else {
        result.symmetric_pattern = false;
      }
      if (!(x == y && is_finite(x)) && !is_within_rounding(i, j, x, y)) return std::nullopt;
    }
  }
  result.is_indefinite = result.not_positive != kNone || starts_indefinite(a);
  return result;
}

std::optional<Place> place_of(const Pattern& a, Offset entry) {
  if (entry == Findings::kNowhere) return std::nullopt;
  const auto line =
      static_cast<Index>(std::upper_bound(a.start, a.start + a.n, entry) - a.start - 1);
  return a.by_rows ? Place{line, a.indices[entry]} : Place{a.indices[entry], line};
}

template <class T>
Inspection inspect_any(const Input<T>& a, bool is_hermitian, Team& team) {
  Findings all;
  std::mutex mutex;
  const auto pass = [&](bool below) {
    for_ranges(team, a.n, a.entries(), [&](Range lines) {
      const Findings found = examine(a, lines, below, is_hermitian);
      const std::scoped_lock lock(mutex);
      all.merge(found);
    });
  };
  pass(true);
  Inspection result;
  result.symmetric_pattern = all.mirrored == a.entries();
  if (!result.symmetric_pattern && !all.is_general()) pass(false);
  result.not_finite = place_of(a, all.not_finite);
  result.not_hermitian = place_of(a, all.not_hermitian);
  if (all.not_positive < a.n) result.not_positive = static_cast<Index>(all.not_positive);
  result.is_indefinite = result.not_positive != kNone;
  if (result.not_hermitian) {
    result.symmetry = all.is_general() ? Symmetry::kGeneral : Symmetry::kComplexSymmetric;
  }
  result.may_be_symmetric =
      kIsComplex<T> && !is_hermitian && all.not_symmetric == Findings::kNowhere;
  if (!result.not_hermitian) result.mismatches[kHermitian] = std::move(all.mismatches[kHermitian]);
  if (result.may_be_symmetric)
    result.mismatches[kComplexSymmetric] = std::move(all.mismatches[kComplexSymmetric]);
  for (Vector<Place>& places : result.mismatches) std::ranges::sort(places);
  return result;
}

template <class T>
void judge_imaginary_part(const Input<T>& a, Inspection& found) {
  ImaginaryPart part;
  for (const int k : {kHermitian, kComplexSymmetric}) {
    for (const auto [i, j] : found.mismatches[k])
      part.note_gap(Symmetry(k), a.at(i, j) - conjugate_if(k == kHermitian, a.at(j, i)));
  }
  if (part.gap[static_cast<int>(found.symmetry)] == 0) return;
  for (const T x : std::span(a.values, a.entries())) part.note_entry(x);
  part.judge(kEpsilon<T>, found);
}

}  // namespace

void ImaginaryPart::judge(double eps, Inspection& found) const {
  // Rounding the real parts leaves more than this, so a smaller difference is meant.
  constexpr double kLeastNoiseInUlps = 1.0 / 16;
  const int allowed = static_cast<int>(found.symmetry);
  if (gap[allowed] == 0) return;
  for (const int k : {kHermitian, kComplexSymmetric})
    found.loses_imaginary_part[k] = gap[k] > std::sqrt(eps) * imaginary;
  if (!found.loses_imaginary_part[allowed]) return;
  if (found.may_be_symmetric && !found.loses_imaginary_part[kComplexSymmetric]) {
    found.preferred = Symmetry::kComplexSymmetric;
  } else if (gap[allowed] < kLeastNoiseInUlps * eps * real) {
    found.preferred = Symmetry::kGeneral;
  }
}

template <class T>
Inspection inspect(const Input<T>& a, bool is_hermitian, Team& team) {
  std::optional<Inspection> usual = inspect_if_hermitian(a, team);
  if (kIsComplex<T> && usual) {
    judge_imaginary_part(a, *usual);
    // Only the full search tells whether it is complex symmetric.
    if (usual->loses_imaginary_part[kHermitian]) usual.reset();
  }
  if (usual) return std::move(*usual);
  Inspection found = inspect_any(a, is_hermitian, team);
  found.preferred = found.symmetry;
  if (kIsComplex<T> && !found.not_finite) judge_imaginary_part(a, found);
  return found;
}

template <class T>
bool has_weak_coupling(const Input<T>& a, const Inspection& inspection, Symmetry symmetry) {
  return !std::ranges::all_of(inspection.mismatches[static_cast<int>(symmetry)], [&](Place place) {
    const Index i = place.row;
    const Index j = place.column;
    const T mirror = conjugate_if(symmetry == Symmetry::kHermitian, a.at(j, i));
    return is_lost_in_rounding(a.at(i, j), mirror, [&](auto holds) {
      return std::ranges::any_of(a.line(a.line(i).size() < a.line(j).size() ? i : j), [&](Index k) {
        return k != i && k != j && holds(a.at(i, k), a.at(k, j), magnitude(a.at(k, k)));
      });
    });
  });
}

template <class T>
std::pair<Lists<Index>, Vector<T>> mirrored(const Input<T>& a, bool lower) {
  // Line by line, so that each list comes out ascending.
  const auto gather = [&]<class Item>(Item, auto item) {
    return group_into_lists<Item>(a.n, [&](auto put) {
      for (Index j = 0; j < a.n; ++j) {
        for (Offset e = a.start[j]; e < a.start[j + 1]; ++e) {
          const Index i = a.indices[e];
          if (i != j && (i > j) != (lower != a.by_rows)) continue;
          put(j, item(i, a.values[e]));
          if (i != j) put(i, item(j, conjugate_if(true, a.values[e])));
        }
      }
    });
  };
  return {gather(Index{}, [](Index i, T) { return i; }),
          gather(T{}, [](Index, T value) { return value; }).items};
}

// With the lines taken in order, the mirror images in each are met in order too.
bool has_symmetric_pattern(const Pattern& a) {
  Vector<Offset> mirror(a.start, a.start + a.n);
  for (Index j = 0; j < a.n; ++j) {
    for (const Index i : a.line(j)) {
      if (mirror[i] == a.start[i + 1] || a.indices[mirror[i]++] != j) return false;
    }
  }
  return true;
}

template <class Integer>
bool check_compressed(std::span<const Offset> start, const Integer* indices, Offset capacity,
                      Offset bound) {
  using std::to_string;
  if (start.empty() || start[0] != 0) throw std::invalid_argument("indptr must start with 0");
  for (Offset j = 0; j + 1 < std::ssize(start); ++j) {
    if (start[j + 1] < start[j] || start[j + 1] > capacity) {
      throw std::invalid_argument("indptr[" + to_string(j + 1) + "] is " + to_string(start[j + 1]) +
                                  ", but indptr must not decrease, nor pass the " +
                                  to_string(capacity) + " stored entries");
    }
  }
  const Offset entries = start.back();
  if (entries == 0) return true;
  // One loop over all the lines, without branches, so that it is vectorised.
  const auto is_outside = [last = static_cast<Integer>(bound - 1)](Integer i) {
    return static_cast<int>(i < 0) | static_cast<int>(i > last);
  };
  int any_outside = is_outside(indices[0]);
  Offset descents = 0;
  for (Offset e = 1; e < entries; ++e) {
    any_outside |= is_outside(indices[e]);
    descents += indices[e] <= indices[e - 1] ? 1 : 0;
  }
  if (any_outside != 0) {
    const Offset e = std::find_if(indices, indices + entries, is_outside) - indices;
    throw std::invalid_argument("indices[" + to_string(e) + "] is " + to_string(indices[e]) +
                                ", out of range for a dimension of " + to_string(bound));
  }
  for (Offset j = 1; j + 1 < std::ssize(start); ++j) {
    const Offset e = start[j];
    if (start[j - 1] < e && e < entries) descents -= indices[e] <= indices[e - 1] ? 1 : 0;
  }
  return descents == 0;
}

template bool check_compressed(std::span<const Offset>, const std::int32_t*, Offset, Offset);
template bool check_compressed(std::span<const Offset>, const std::int64_t*, Offset, Offset);

#define INSTANTIATE(T)                                                         \
  template Inspection inspect(const Input<T>&, bool, Team&);                   \
  template std::pair<Lists<Index>, Vector<T>> mirrored(const Input<T>&, bool); \
  template bool has_weak_coupling(const Input<T>&, const Inspection&, Symmetry);
SUPERNODAL_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace supernodal
