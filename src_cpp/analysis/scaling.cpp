#include "analysis/scaling.hpp"

#include <bit>

#include "runtime/errors.hpp"

namespace supernodal {
namespace {

// A scaling suits if the largest entry of each line is within this of 1.
constexpr Log kSuitable = 3 * kLogOfTwo;
// A scaling may magnify rounding by this much more than the lines of the matrix differ in size.
constexpr Log kWildness = 8 * kLogOfTwo;
// Sums along a line of a smaller norm stay well within the usual threshold.
constexpr double kLargeNorm = 8;

// For the exponents of normal numbers; ldexp is a call.
double power_of_two(Log exponent) {
  using Limits = std::numeric_limits<double>;
  return std::bit_cast<double>(std::int64_t{exponent + Limits::max_exponent - 1}
                               << (Limits::digits - 1));
}

struct Span {
  Log least = std::numeric_limits<Log>::max();
  Log most = kEmptyLine;

  explicit Span(const Vector<Log>& logs) {
    for (const Log x : logs) {
      least = std::min(least, x);
      most = std::max(most, x);
    }
  }
  Log width() const { return most - least; }
};

// Along a chain the duals of a matching can grow without bound. The solution must be unscaled, and
// so is the factorization's rounding, which is harmless only as far as the caller's own rows and
// columns differ in size. line_sizes() gives their largest entries.
template <class T, class LineSizes>
bool is_tame(const LogScales& scales, bool finds_rank, LineSizes line_sizes) {
  const Log limit = kLogOfTwo * std::numeric_limits<Real<T>>::max_exponent / 2;
  if (scales[0].empty()) return true;
  const std::array<Span, 2> spans{Span(scales[0]), Span(scales[1])};
  if (std::max({-spans[0].least, spans[0].most, -spans[1].least, spans[1].most}) > limit)
    return false;
  // The rank is that of the best-scaled matrix, and its null vectors are verified unscaled.
  if (finds_rank || std::min(spans[0].width(), spans[1].width()) <= kWildness) return true;
  const LogScales sizes = line_sizes();
  const Span rows(sizes[0]);
  return -spans[0].least - spans[1].least - rows.most <=
         kWildness + rows.width() + Span(sizes[1]).width();
}

// Of n variables, those beyond the logarithms are not scaled.
template <class T>
Scales powers_of(const LogScales& scales, int sides, Index n) {
  const Log limit = std::numeric_limits<Real<T>>::max_exponent - 2;
  Scales result;
  for (int side = 0; side < sides; ++side) {
    result[side].assign(n, 1.0);
    for (Index j = 0; j < count_of(scales[side]); ++j) {
      const Log nearest =
          (scales[side][j] + (scales[side][j] < 0 ? -kLogOfTwo : kLogOfTwo) / 2) / kLogOfTwo;
      result[side][j] = power_of_two(std::clamp(nearest, -limit, limit));
    }
  }
  return result;
}

template <class T>
class Scaler {
 public:
  Scaler(const Matrix<T>& a, Index n) : a_(a), n_(n) {}

  LogScales none() const { return {Vector<Log>(n_, 0), Vector<Log>(n_, 0)}; }

  LogScales by_diagonal() const {
    LogScales scales = none();
    for (Index j = 0; j < n_; ++j) {
      if (a_.diagonal[j] != T{})
        scales[0][j] = scales[1][j] = -coarse_log(magnitude(a_.diagonal[j])) / 2;
    }
    return scales;
  }

  LogScales from_analysis(const LogScales& found) const {
    LogScales scales{Vector<Log>(n_), Vector<Log>(n_)};
    for (const int side : {0, 1}) {
      const Index* order = a_.pattern->numbering[side]->order.data();
      for (Index j = 0; j < n_; ++j) scales[side][j] = found[side][order[j]];
    }
    return balanced(std::move(scales));
  }

  Matching by_matching(Team& team) const {
    const Weights weights = group_into_lists<Edge>(n_, [&](auto put) {
      for_each_nonzero([&](Index i, Index j, Index weight) { put(j, Edge{i, weight}); });
    });
    Matching matching = match(weights, team);
    if (a_.sides() == 2) flatten_columns(weights, matching, team);
    matching.scales = balanced(std::move(matching.scales));
    return matching;
  }

  LogScales equilibrated(Team& team) const {
    return equilibrate(n_, [&](const LogScales& scales) { return largest_entries(scales); }, team);
  }

  bool suits(const LogScales& scales) const {
    const auto near_one = [](Log x) { return -kSuitable <= x && x <= kSuitable; };
    const LogScales largest = largest_entries(scales);
    return std::ranges::all_of(largest[0], near_one) && std::ranges::all_of(largest[1], near_one);
  }

  bool is_tame(const LogScales& scales, bool finds_rank) const {
    return supernodal::is_tame<T>(scales, finds_rank, [&] { return largest_entries(none()); });
  }

  Scales powers(const LogScales& scales) const { return powers_of<T>(scales, a_.sides(), a_.n()); }

  // Elimination sums a dense line's entries into one another, which the threshold would take for
  // growth and answer with delays. So such a line is scaled by its 2-norm.
  void shrink_dense_lines(Scales& scales) const {
    const int last = a_.sides() - 1;
    std::array<Vector<double>, 2> squares{Vector<double>(n_, 0.0), Vector<double>(n_, 0.0)};
    Vector<Index> lengths(a_.n(), 0);
    a_.for_each_entry([&](Index i, Index j, T value) {
      ++lengths[i];
      if (i >= n_ || j >= n_) return;
      const double size = magnitude(value) * scales[0][i] * scales[last][j];
      squares[0][i] += size * size;
      squares[1][j] += size * size;
    });
    const Offset dense = dense_length(a_.n(), 2 * std::ssize(a_.pattern->others.items));
    for (int side = 0; side <= last; ++side) {
      for (Index i = 0; i < n_; ++i) {
        if (lengths[i] < dense || squares[side][i] < kLargeNorm * kLargeNorm) continue;
        const double shrunk = scales[side][i] * power_of_two(-std::ilogb(squares[side][i]) / 2);
        if (std::isnormal(static_cast<Real<T>>(shrunk))) scales[side][i] = shrunk;
      }
    }
  }

 private:
  template <class Visit>
  void for_each_nonzero(Visit visit) const {
    a_.for_each_entry([&](Index i, Index j, T value) {
      if (value != T{} && i < n_ && j < n_) visit(i, j, coarse_log(magnitude(value)));
    });
  }

  LogScales largest_entries(const LogScales& scales) const {
    LogScales largest{Vector<Log>(n_, kEmptyLine), Vector<Log>(n_, kEmptyLine)};
    const auto scaled = [](T value, Log by) {
      const Log weight = coarse_log(magnitude(value)) + by;
      return value == T{} ? kEmptyLine : weight;
    };
    const Lists<Index>& others = a_.pattern->others;
    ArmReader<T> reader(a_);
    for (Index j = 0; j < n_; ++j) {
      const ArmView<T> arms = reader.at(j);
      const Log diagonal = scaled(a_.diagonal[j], scales[0][j] + scales[1][j]);
      Log in_row = std::max(largest[0][j], diagonal);
      Log in_column = std::max(largest[1][j], diagonal);
      for (Offset e = others.start[j], end = others.start[j + 1]; e < end && others.items[e] < n_;
           ++e) {
        const Index i = others.items[e];
        const Log below = scaled(arms(0, e), scales[0][i] + scales[1][j]);
        const Log right = scaled(arms(1, e), scales[0][j] + scales[1][i]);
        largest[0][i] = std::max(largest[0][i], below);
        largest[1][i] = std::max(largest[1][i], right);
        in_row = std::max(in_row, right);
        in_column = std::max(in_column, below);
      }
      largest[0][j] = in_row;
      largest[1][j] = in_column;
    }
    return largest;
  }

  LogScales balanced(LogScales scales) const {
    if (a_.sides() == 1) symmetrize(scales);
    return scales;
  }

  const Matrix<T>& a_;
  const Index n_;  // the variables that are not kept
};

template <class T>
LogScales matched_scales(const Scaler<T>& scaler, const LogScales* matched, const Matrix<T>& a,
                         bool may_match, bool allow_singular, Team& team) {
  const bool was_matched = matched != nullptr;
  LogScales scales = was_matched ? scaler.from_analysis(*matched) : scaler.by_diagonal();
  // A zero on the diagonal may mean that no matching exists.
  const bool is_untried = !was_matched && std::ranges::count(a.diagonal, T{}) > 0;
  if (is_untried || !scaler.suits(scales)) {
    if (!may_match) return scaler.equilibrated(team);
    Matching matching = scaler.by_matching(team);
    if (matching.unmatched != kNone && !allow_singular) {
      throw Breakdown(Breakdown::Cause::kUnmatched,
                      a.pattern->numbering[kColumns]->order[matching.unmatched]);
    }
    scales = matching.unmatched == kNone ? std::move(matching.scales) : scaler.equilibrated(team);
  }
  return scaler.is_tame(scales, allow_singular) ? scales : scaler.equilibrated(team);
}

}  // namespace

template <class T>
Scales choose_scales(const Structure& structure, const LogScales* matched, const Matrix<T>& a,
                     ScalingRule rule, bool allow_singular, Team& team) {
  const Scaler<T> scaler(a, a.n() - structure.kept);
  if (rule == ScalingRule::kDiagonal) return scaler.powers(scaler.by_diagonal());
  Scales scales =
      scaler.powers(rule == ScalingRule::kEquilibrate
                        ? scaler.equilibrated(team)
                        : matched_scales(scaler, matched, a, rule == ScalingRule::kMatching,
                                         allow_singular, team));
  if (structure.has_dense_lines) scaler.shrink_dense_lines(scales);
  return scales;
}

template <class T>
std::optional<Scales> scales_if_tame(const Input<T>& a, LogScales matched, Kind kind) {
  if (kind != Kind::kLu) symmetrize(matched);
  const auto line_sizes = [&] {
    LogScales sizes{Vector<Log>(a.n, kEmptyLine), Vector<Log>(a.n, kEmptyLine)};
    a.for_each_entry([&](Index i, Index j, T value) {
      if (value == T{}) return;
      for (Log* size : {&sizes[kRows][i], &sizes[kColumns][j]})
        *size = std::max<Log>(*size, coarse_log(magnitude(value)));
    });
    return sizes;
  };
  if (!is_tame<T>(matched, false, line_sizes)) return std::nullopt;
  return powers_of<T>(matched, kind == Kind::kLu ? 2 : 1, a.n);
}

#define INSTANTIATE(T)                                                                             \
  template std::optional<Scales> scales_if_tame(const Input<T>&, LogScales, Kind);                 \
  template Scales choose_scales(const Structure&, const LogScales*, const Matrix<T>&, ScalingRule, \
                                bool, Team&);
SUPERNODAL_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace supernodal
