// The residual of a block of solutions, and the backward errors that it shows.
#pragma once

#include "factor/factorization.hpp"
#include "solve/interleaved.hpp"

namespace supernodal {

template <class A, class F>
const Norms& norms_of(const Factorization<A, F>& factors, int side, Team& team) {
  side = factors.stored(side);
  return factors.norms[side].get([&] {
    const Matrix<A>& a = *factors.matrix;
    const Lists<Index>& others = a.pattern->others;
    const auto inverse_sums = [&](auto unit) {
      ArmReader<A> reader(a);
      Vector<double> sums(a.n(), 0.0);
      for (Index j = 0; j < a.n(); ++j) {
        const ArmView<A> arms = reader.at(j);
        double sum = sums[j] + magnitude(a.diagonal[j]) * unit(j);
        for (Offset e = others.start[j]; e < others.start[j + 1]; ++e) {
          sums[others.items[e]] += magnitude(arms(side, e)) * unit(j);
          sum += magnitude(arms(1 - side, e)) * unit(others.items[e]);
        }
        sums[j] = 1 / sum;
      }
      team.checkpoint();
      return sums;
    };
    Norms norms{inverse_sums([](Index) { return 1.0; }), {}};
    if (std::is_same_v<A, F>) return norms;
    norms.inverse_scaled = inverse_sums([&](Index j) { return factors.scale_of(1 - side, j); });
    return norms;
  });
}

// Everything is in B's order, and unscaled. `side` is that of b.
template <class A, class F>
class Residual {
 public:
  Residual(const Factorization<A, F>& factors, int side, Team& team)
      : factors_(factors), a_(*factors.matrix), side_(side), n_(a_.n()), team_(team) {}

  // Room for k right-hand sides, which find() turns into the residual.
  A* values(Index k) {
    k_ = k;
    return values_.at_least(Offset{n_} * k);
  }

  // Likewise for |b|.
  A* terms() { return terms_.at_least(Offset{n_} * k_); }

  // r = b - A x and terms = |b| + |A| |x|, or the same with A^T.
  void find(const A* x) {
    for_long_lines([](A& r, A& spare) { spare = r; });
    // Threads share out the right-hand sides, in pairs of cache lines, and each reads all of A.
    constexpr Index kShare = 128 / sizeof(A);
    const Index shares = a_.is_paged() ? 1 : std::clamp<Index>(k_ / kShare, 1, team_.size());
    team_.parallel_for(shares, [&](Index s) {
      const Range own = piece_of(k_ / kShare, shares, s);
      subtract_product(x, {own.begin * kShare, s + 1 == shares ? k_ : own.end * kShare});
    });
  }

  // After find(), sums those lines again by Knuth's sum of two, which gives its own rounding error.
  void sum_long_lines_exactly(const A* x) {
    for_long_lines([](A& r, A& spare) { r = std::exchange(spare, A{}); });
    with_count(k_, [&, r = values_.data(), carry = spare_.data()](auto k) {
      const auto subtract = [=](Index i, Index j, A value) {
        for (Offset t = 0, e = Offset{i} * k; t < k; ++t, ++e) {
          const A term = times(value, x[Offset{j} * k + t]);
          const A before = r[e];
          const A after = r[e] = before - term;
          const A taken = before - after;
          carry[e] += (before - (after + taken)) + (taken - term);
        }
      };
      a_.for_marked_lines(a_.pattern->long_lines(), side_, subtract, team_);
    });
    for_long_lines([](A& r, A& carry) { r += carry; });
  }

  // max_i |r_i| / terms_i (Oettli and Prager); NaN if r is not finite.
  Vector<double> componentwise_errors() const {
    // Terms near underflow have lost digits that no step could restore.
    constexpr double kLeastTerms = std::numeric_limits<Real<A>>::min() / kEpsilon<A>;
    Vector<A> found;
    in_folds<A>(k_, n_, [&](Index m, Index rows, Offset offset) {
      found.resize(2 * Offset{m}, A{});
      kernels<A>().find_ratios(m, rows, values_.data() + offset, terms_.data() + offset,
                               kLeastTerms, found.data());
    });
    Vector<double> errors(k_, 0.0);
    for (Index s = 0, m = count_of(found) / 2; s < m; ++s) {
      double& error = errors[k_ == 1 ? 0 : s];
      error = std::max<double>(error, std::real(found[s])) + std::real(found[m + s]) +
              std::imag(found[m + s]);
    }
    return errors;
  }

  // max_i |r_i| / (|A_i|_1 |x|_inf), of a finite r. In single precision it is also taken in the
  // scaling's units, or the error in a variable that is small only by its units would go unseen.
  Vector<double> normwise_errors(const A* x) const {
    const Norms& norms = norms_of(factors_, side_, team_);
    Vector<double> errors(k_, 0.0);
    const auto raise = [&](const Vector<double>& inverse_norms, const Vector<double>& sizes) {
      const Vector<double> r =
          largest_of(values_.data(), k_, n_, [&](Index i) { return inverse_norms[i]; });
      for (Index t = 0; t < k_; ++t)
        errors[t] = std::max(errors[t], r[t] == 0 ? 0 : r[t] / sizes[t]);
    };
    raise(norms.inverse, extremes_of(x, k_, n_).most);
    if constexpr (!std::is_same_v<A, F>) {
      raise(norms.inverse_scaled,
            largest_of(x, k_, n_, [&](Index j) { return 1 / factors_.scale_of(1 - side_, j); }));
    }
    return errors;
  }

  // max_i |Im r_i| / (|A_i|_1 |Im x|_inf), which sees a tiny imaginary part that the others miss.
  Vector<double> imaginary_errors(const A* x) const {
    const Vector<double>& inverse_norms = norms_of(factors_, side_, team_).inverse;
    Vector<double> errors =
        largest_of<true>(values_.data(), k_, n_, [&](Index i) { return inverse_norms[i]; });
    const Vector<double> sizes = largest_of<true>(x, k_, n_, [](Index) { return 1.0; });
    for (Index t = 0; t < k_; ++t)
      errors[t] /= std::max(sizes[t], std::numeric_limits<double>::min());
    return errors;
  }

 private:
  void subtract_product(const A* x, Range columns) {
    constexpr Index kHeadsPerCheck = 1 << 14;
    const Lists<Index>& others = a_.pattern->others;
    ArmReader<A> reader(a_);
    for (Range heads; heads.end < n_;) {
      if (heads.end > 0) team_.checkpoint();
      const ArmView<A> view = reader.at(heads.end);
      heads = {heads.end, heads.end + std::min(kHeadsPerCheck, view.heads.end - heads.end)};
      kernels<A>().subtract_matrix(
          {heads, others.start.data(), others.items.data(), a_.diagonal.data(), view.first,
           view.data[side_], view.data[1 - side_], a_.symmetry == Symmetry::kHermitian},
          k_, columns, x, values_.data(), terms_.data());
    }
  }

  // visit(r, spare) for each of their entries of the residual.
  template <class Visit>
  void for_long_lines(Visit visit) {
    const std::span<const char> is_long = a_.pattern->long_lines();
    A* spare = spare_.at_least(std::ssize(is_long) * k_);
    for (auto line = is_long.begin();
         (line = std::find(line, is_long.end(), 1)) != is_long.end();) {
      for (Offset t = 0, e = (line++ - is_long.begin()) * Offset{k_}; t < k_; ++t, ++e)
        visit(values_[e], spare[e]);
    }
  }

  const Factorization<A, F>& factors_;
  const Matrix<A>& a_;
  const int side_;
  const Index n_;
  Team& team_;
  Index k_ = 0;
  Buffer<A> values_;
  Buffer<A> terms_;
  Buffer<A> spare_;
};

}  // namespace supernodal
