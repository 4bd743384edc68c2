// A matrix together with its factors: what a caller holds, and solves with.
#pragma once

#include "factor/factors.hpp"
#include "runtime/lazy.hpp"

namespace supernodal {

// The scalars of the matrix and of its factors: the same, or double and single precision.
#define SUPERNODAL_FOR_EACH_PRECISION(X)        \
  X(float, float)                               \
  X(double, double)                             \
  X(double, float)                              \
  X(std::complex<float>, std::complex<float>)   \
  X(std::complex<double>, std::complex<double>) \
  X(std::complex<double>, std::complex<float>)

// What a residual is measured against: 1 over the sum of magnitudes along each line, in B's order.
struct Norms {
  Vector<double> inverse;
  Vector<double> inverse_scaled;  // with the other side scaled, for a factor in single precision
};

template <class A, class F>
struct Factorization : Factors<F> {
  std::shared_ptr<const Matrix<A>> matrix{};
  Offset free_bytes = 0;  // that a solve may use
  Offset kept_bytes = 0;  // for panels that are on disk too
  // By side. The solves find these.
  std::array<Lazy<Norms>, 2> norms{};
  std::array<Lazy<bool>, 2> is_stable{};
  Lazy<bool> has_solved{};

  // Paged panels pass through a quarter of the free memory, up to what keeps the disk busy.
  StreamBuffers stream_buffers() const {
    const Offset each = transfer_bytes(free_bytes / 20);
    return {each, 4 * each};
  }

  void drop_kept_panels() {
    if (kept_bytes == 0) return;
    free_bytes += std::exchange(kept_bytes, 0);
    this->memory.clear();
    for (Store<F>& each : this->store) each.kept = 0;
  }

  // A paged factor reads its first panels back, up to so many bytes of the free ones.
  void keep_in_memory(Offset bytes, Team& team) {
    if (bytes == 0) return;
    trim_heaps();
    free_bytes -= kept_bytes = bytes;
    for (int side = 0; side < this->sides(); ++side) {
      this->memory.push_back(keep_panels(this->store[side],
                                         ceil_div<Offset>(bytes, this->sides() * sizeof(F)),
                                         stream_buffers().read_ahead_bytes, team));
    }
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
