// A matrix together with its factors: what a caller holds, and solves with.
#pragma once

#include "factor/factors.hpp"

namespace supernodal {

// The scalars of the matrix and of its factors: the same, or double and single precision.
#define SUPERNODAL_FOR_EACH_PRECISION(X)        \
  X(float, float)                               \
  X(double, double)                             \
  X(double, float)                              \
  X(std::complex<float>, std::complex<float>)   \
  X(std::complex<double>, std::complex<double>) \
  X(std::complex<double>, std::complex<float>)

template <class A, class F>
struct Factorization : Factors<F> {
  std::shared_ptr<const Matrix<A>> matrix{};
  // By side, in pivot order: 1 over the sum of absolute values along each line. Empty if this
  // factor never needs refinement.
  std::array<Vector<double>, 2> inverse_norms{};
  // The same with the other side scaled, for a factor in single precision. Without it, the error
  // in a variable that is small only by its units would go unseen.
  std::array<Vector<double>, 2> inverse_scaled_norms{};
  Index longest_line = 0;  // of the pattern, if the factor may need refinement
  Offset free_bytes = 0;   // that a solve may use

  void prepare_refinement(Team& team) {
    constexpr bool kIsMixed = !std::is_same_v<A, F>;
    const Factors<F>& factors = *this;
    if (factors.kind == Kind::kCholesky && !kIsMixed) return;
    const int sides = factors.sides();
    for (int side = 0; side < sides; ++side) {
      inverse_norms[side].assign(matrix->n(), 0.0);
      inverse_scaled_norms[side].assign(kIsMixed ? matrix->n() : 0, 0.0);
    }
    Vector<Index> lengths(matrix->n(), 0);
    matrix->for_each_entry(
        [&](Index i, Index j, A value) {
          longest_line = std::max(longest_line, ++lengths[i]);
          const std::array line{factors.pivot_of(kRows, i), factors.pivot_of(kColumns, j)};
          const double size = std::abs(value);
          for (int side = 0; side < sides; ++side) {
            inverse_norms[side][line[side]] += size;
            if (!kIsMixed) continue;
            inverse_scaled_norms[side][line[side]] +=
                size * factors.scale[factors.stored(1 - side)][line[1 - side]];
          }
        },
        &team);
    for (int side = 0; side < sides; ++side) {
      for (double& norm : inverse_norms[side]) norm = 1 / norm;
      for (double& norm : inverse_scaled_norms[side]) norm = 1 / norm;
    }
  }

  // Paged panels pass through a quarter of the free memory, up to what keeps the disk busy.
  StreamBuffers stream_buffers() const {
    const Offset each = transfer_bytes(free_bytes / 20);
    return {each, 4 * each};
  }
};

// The caller's vectors: entry i of vector k is data[i * row_step + k * column_step].
template <class T>
struct Vectors {
  T* data;
  Index count;
  Offset row_step;
  Offset column_step;

  T& operator()(Index i, Index k) const { return data[i * row_step + k * column_step]; }
  Vectors part(Range range) const {
    return {data + range.begin * column_step, range.size(), row_step, column_step};
  }
};

}  // namespace supernodal
