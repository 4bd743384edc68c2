// Cholesky, LDL and LU of a narrow band, with the pivots in order. The columns lie at fixed
// distances, so there is no pattern to find and no index to read.
#pragma once

#include "columns/record.hpp"
#include "dense/pivot_pair.hpp"

namespace supernodal {

struct BandRecord : ColumnRecord {
  // From here on, panels win.
  static constexpr Index kWidest = 32;

  Index n = 0;
  std::array<Index, 2> width{};  // by side; without symmetry, U's too

  // The entries of a triangle's first columns, counted from its full end.
  Offset before(int side, Offset columns) const {
    const Offset cut = std::max<Offset>(0, columns - (n - width[side]));
    return columns * width[side] - cut * (cut + 1) / 2;
  }
};

// Null unless the structure nearly fills a band.
std::shared_ptr<const BandRecord> find_band(const Structure& structure, Kind kind);

// `factors` has its arrays, and `scale` is empty for Cholesky.
template <class T>
class BandFactor {
 public:
  BandFactor(const BandRecord& band, const Matrix<T>& a, const Scales& scale, double threshold,
             Factors<T>& factors, Team& team)
      : band_(band), a_(a), scale_(scale), threshold_(threshold), factors_(factors), team_(team) {}

  // Returns the first column whose pivot will not do, or kNone.
  Index run() { return factors_.kind == Kind::kLu ? by_width<true>() : by_width<false>(); }

 private:
  // Up to this width, a loop's set-up would take longer than its work.
  static constexpr Index kUnrolled = 3;

  template <bool kIsLu, Index kWidth = kUnrolled>
  Index by_width() {
    if constexpr (kWidth > 0) {
      if (band_.width[0] != kWidth || band_.width[kIsLu ? 1 : 0] != kWidth)
        return by_width<kIsLu, kWidth - 1>();
    }
    return columns<kIsLu, kWidth>();
  }

  // Left-looking, with x[i] for row j + i. A width that is known, if not 0, unrolls every loop.
  template <bool kIsLu, Index kWidth>
  [[gnu::noinline]] Index columns() {
    constexpr Index kWidest = kWidth > 0 ? kUnrolled + 1 : BandRecord::kWidest;
    const Index n = band_.n;
    const Index lower = kWidth > 0 ? kWidth : band_.width[0];
    const Index upper = kWidth > 0 ? kWidth : band_.width[kIsLu ? 1 : 0];
    const bool is_cholesky = factors_.kind == Kind::kCholesky;
    const bool hermitian = factors_.hermitian;
    const Offset* start = a_.pattern->others.start.data();
    const Index* others = a_.pattern->others.items.data();
    const std::array<const T*, 3> parts = parts_of(a_);
    const std::array<const double*, 2> scale{scale_[0].data(), scale_[kIsLu ? 1 : 0].data()};
    const auto unit = [&](int side, Index i) {
      return is_cholesky ? 1 : static_cast<Real<T>>(scale[side][i]);
    };
    T* const values = factors_.steps.values.data();
    T* const pivots = factors_.pivots.data();
    T* const inverses = factors_.steps.inverses.data();
    // U's columns go from the last to the first. This is where column j's diagonal would be.
    const auto upper_end = [&, all = values + band_.before(0, n)](Index j) {
      return all + band_.before(1, n - j);
    };
    std::array<T, 2 * kWidest> window{};
    std::array<Real<T>, kWidest> heights{};  // the largest entry of the last columns of L
    T* const x = window.data() + kWidest;
    double growth = 0;
    for (Index j = 0; j < n; ++j) {
      if ((j + 1) % kColumnsPerCheck == 0) team_.checkpoint();
      const Index above = std::min(j, upper);
      const Index below = std::min(n - 1 - j, lower);
      x[0] = parts[2][j] * unit(0, j) * unit(1, j);
      for (Index i = 1; i <= lower; ++i) x[i] = T{};
      if constexpr (kIsLu) {
        for (Index d = 1; d <= above; ++d) x[-d] = upper_end(j)[-d];
        for (Index i = 1; i <= std::min(n - 1 - j, upper); ++i) upper_end(j + i)[-i] = T{};
      }
      for (Offset e = start[j]; e < start[j + 1]; ++e) {
        const Index i = kWidth == 1 ? 1 : others[e] - j;
        if (i <= lower) x[i] = parts[0][e] * unit(0, j + i) * unit(1, j);
        if (kIsLu && i <= upper) upper_end(j + i)[-i] = parts[1][e] * unit(0, j) * unit(1, j + i);
      }
#pragma GCC unroll 3
      for (Index d = upper; d > 0; --d) {
        if (d > j) continue;
        const T* __restrict l = values + band_.before(0, j - d);
        const T u = kIsLu ? x[-d] : conjugate_if(hermitian, times(l[d - 1], pivots[j - d]));
        if (kIsLu) growth = std::max<double>(growth, magnitude(u) * heights[(j - d) % kWidest]);
        const Index count = std::min(n - 1 - (j - d), lower);
        const auto update = [&](Index end) {
          for (Index t = kIsLu ? 0 : d - 1; t < end; ++t) x[t + 1 - d] -= times(l[t], u);
        };
        kWidth > 0 && count == kWidth ? update(kWidth) : update(count);
      }
      const T pivot = pivots[j] = hermitian ? std::real(x[0]) : x[0];
      const T inverse = inverses[j] = hermitian ? T{1 / std::real(pivot)} : reciprocal(pivot);
      if (!is_finite(times(pivot, inverse)) || (is_cholesky && !(std::real(pivot) > 0))) return j;
      Real<T> height = 0;
      T* l = values + band_.before(0, j);
      for (Index i = 1; i <= below; ++i) {
        l[i - 1] = quotient(x[i], pivot, inverse);
        height = std::max(height, magnitude(l[i - 1]));
      }
      if constexpr (kIsLu) {
        for (Index d = 1; d <= above; ++d) upper_end(j)[-d] = times(x[-d], inverse);
        heights[j % kWidest] = height;
      } else if (!is_cholesky) {
        growth = std::max<double>(growth, magnitude(pivot) * height * height);
      }
      if (!is_cholesky && !(kIsLu ? height * threshold_ <= 1 : ldl::passes(height, threshold_)))
        return j;
    }
    factors_.growth = growth;
    return kNone;
  }

  const BandRecord& band_;
  const Matrix<T>& a_;
  const Scales& scale_;
  const double threshold_;
  Factors<T>& factors_;
  Team& team_;
};

}  // namespace supernodal
