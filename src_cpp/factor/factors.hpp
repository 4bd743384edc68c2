// What every factorization produces, and every solve reads.
#pragma once

#include "factor/steps.hpp"
#include "factor/sweep_plan.hpp"
#include "sparse/matrix.hpp"
#include "storage/store.hpp"

namespace supernodal {

// With B the permuted matrix of `pattern`, and R and C the scalings, R B C in pivot order is
//   Cholesky: L L^H;   LDL: L D L^H, or L D L^T if complex symmetric;   LU: L D U.
// With a D, the triangles have ones on their diagonals.
template <class T>
struct Factors {
  Kind kind = Kind::kCholesky;
  bool hermitian = true;
  std::shared_ptr<const Arrowheads> pattern;
  // All by side. Empty lists stand for the identity.
  std::array<Permutation, 2> pivot_position;  // of each row and column of B
  std::array<Vector<double>, 2> scale;        // powers of two, in pivot order
  std::array<Store<T>, 2> store;              // L, and for LU, U^T
  std::array<std::shared_ptr<const SweepPlan>, 2> sweeps;
  std::vector<Buffer<T>> memory;
  Steps<T> steps;  // in place of those three, for a factor that was made by columns

  // D's diagonal; for Cholesky, the squares of L's. A null pivot is 0. Variables that were kept
  // have none, nor any panel.
  Vector<T> pivots;
  // D(j + 1, j), which is not zero just where a 2x2 pivot starts. Empty if none does.
  Vector<T> couplings;
  Vector<T> schur;  // the kept variables' complement, column-major
  // Right-hand sides that were eliminated along with the factorization, one variable after another.
  Vector<T> forwarded;

  Offset nonzeros = 0;  // 0 if they have not been counted
  Offset delayed_pivots = 0;
  bool had_fronts = false;
  double growth = 0;  // see Pivoting
  std::shared_ptr<Traffic> traffic = std::make_shared<Traffic>();

  Index n() const { return pattern->n(); }
  Index eliminated() const { return count_of(pivots); }
  int sides() const { return kind == Kind::kLu ? 2 : 1; }
  // The side that holds the data of `side`.
  int stored(int side) const { return kind == Kind::kLu ? side : 0; }
  bool is_paged() const { return store[0].is_paged(); }
  bool is_by_columns() const { return steps.pattern != nullptr; }
  // `padded` counts the zeros above the diagonals of panels too.
  Offset entries(bool padded = true) const {
    Offset sum = is_by_columns() ? std::ssize(steps.values) + sides() * Offset{n()} : 0;
    for (const Factors& core : steps.cores) sum += core.entries(padded) - 2 * Offset{core.n()};
    for (int side = 0; !is_by_columns() && side < sides(); ++side)
      sum += sweeps[side]->entries - (padded ? 0 : sweeps[side]->padding);
    return sum;
  }
  Offset bytes() const {
    return entries() * Offset{sizeof(T)} + (is_by_columns() ? bytes_of(steps.pattern->links) : 0);
  }
  bool starts_block(Index j) const { return !couplings.empty() && couplings[j] != T{}; }

  // Where row or column i of B stands in pivot order, and where the caller's does.
  Index pivot_of(int side, Index i) const {
    const Permutation& position = pivot_position[stored(side)];
    return position.empty() ? i : position[i];
  }
  Index place_of(int side, Index i) const {
    return pivot_of(side, pattern->numbering[side]->position[i]);
  }
  // The pivot positions, or null if none has moved.
  const Index* moves(int side) const {
    const Permutation& position = pivot_position[stored(side)];
    return position.empty() ? nullptr : position.data();
  }
  double scale_of(int side, Index i) const { return scale[stored(side)][pivot_of(side, i)]; }
  // From B's order.
  void set_scales(const std::array<Vector<double>, 2>& scales) {
    for (const int side : {0, 1}) {
      scale[side].resize(scales[side].size());
      for (Index i = 0; i < count_of(scales[side]); ++i)
        scale[side][pivot_of(side, i)] = scales[side][i];
    }
  }
  bool is_natural(int side) const {
    return pattern->numbering[side]->is_natural && pivot_position[stored(side)].empty();
  }
};

}  // namespace supernodal
