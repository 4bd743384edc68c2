#include "solve/solve.hpp"

#include "runtime/recycling.hpp"
#include "solve/block_solve.hpp"
#include "solve/remainder.hpp"

namespace supernodal {
namespace {

template <class A, class F>
Check check_for(const Factorization<A, F>& factors, Operation operation, Index count, Team& team) {
  // Beside a factor with this many times the matrix's entries, a residual costs little. The proof
  // of stability costs a solve, once for all the right-hand sides.
  constexpr Offset kFillThatHides = 16;
  if constexpr (std::is_same_v<A, F>) {
    if (factors.kind == Kind::kCholesky) return Check::kNever;
    const Offset own = factors.n() + 2 * std::ssize(factors.pattern->others.items);
    if (!factors.is_paged() && factors.entries() * (3 - factors.sides()) <=
                                   kFillThatHides * own * std::min(count, tuning().solve_block)) {
      // A Newton step solves once, and one residual costs less than the proof.
      if (count > 1 || factors.has_solved.is_made())
        return check_by_proof(factors, operation, team);
      factors.has_solved.get([] { return true; });
      return Check::kUnlessStable;
    }
  }
  return Check::kAlways;
}

struct Blocks {
  Index size;     // in right-hand sides
  Index at_once;  // on threads of their own
};

// A paged factor is read once for as many right-hand sides as fit.
template <class A, class F>
Blocks plan_blocks(const Factorization<A, F>& factors, Index count, bool is_direct, int threads) {
  if (count == 1) return {1, 1};
  Offset room = factors.free_bytes;
  if (factors.is_paged()) {
    const StreamBuffers buffers = factors.stream_buffers();
    Offset batch = buffers.batch_bytes;
    const Panels& panels = *factors.store[0].panels;
    for (Index p = 0; p < panels.size(); ++p)
      batch = std::max<Offset>(batch, panels.entries(p) * sizeof(F));
    room -= batch + buffers.read_ahead_bytes;
  }
  Offset vectors = is_direct ? 0 : has_long_line(factors) ? 4 : 3;
  if (!factors.matrix->remainder.empty()) vectors += RemainderCorrection<A>::kVectors;
  const Offset each = Sweeps<F>::columns(factors) * sizeof(F) + vectors * sizeof(A) * factors.n();
  const Offset fitting = std::max<Offset>(1, room / each);
  if (factors.is_paged()) return {static_cast<Index>(std::min<Offset>(fitting, count)), 1};
  // Touching fresh memory is dearer than reading a sparse factor again, so a block's vectors take
  // no more than half as much as it does. They go in whole cache lines.
  constexpr Offset kLanes = 64 / sizeof(F);
  constexpr Offset kFreeBytes = Offset{3} << 20;
  // A factor of this size comes from main memory each time, so its blocks are twice as wide.
  constexpr Offset kBeyondCacheBytes = Offset{32} << 20;
  const Offset widest = tuning().solve_block * (factors.bytes() < kBeyondCacheBytes ? 1 : 2);
  const Offset bytes = std::max<Offset>(kFreeBytes, factors.bytes() / 2);
  const Offset size = std::min({ceil_div<Offset>(widest * sizeof(double), sizeof(F)),
                                round_up(bytes / each + 1, kLanes), fitting, Offset{count}});
  // All that run at once take about four times that.
  const Offset at_once = std::min({Offset{threads}, ceil_div<Offset>(count, size), fitting / size,
                                   2 + 4 * bytes / (size * each)});
  return {static_cast<Index>(size), static_cast<Index>(at_once)};
}

}  // namespace

template <class A, class F>
double apply(const Factorization<A, F>& factors, Operation operation, Vectors<const A> b,
             Vectors<A> x, bool refine, bool forwarded, Team& team) {
  if (factors.n() == 0 || b.count == 0) return 0;
  const Recycling recycling(factors.free_bytes);
  const bool is_solve = operation <= Operation::kSolveAdjoint;
  const Check check =
      refine && is_solve ? check_for(factors, operation, b.count, team) : Check::kNever;
  forwarded = forwarded && std::ssize(factors.forwarded) == Offset{b.count} * factors.n();
  const bool is_direct = check == Check::kNever && std::is_same_v<A, F>;
  const Blocks blocks =
      forwarded ? Blocks{b.count, 1} : plan_blocks(factors, b.count, is_direct, team.size());
  const auto run = [&](BlockSolve<A, F>& solve, Range block) {
    const double error =
        solve.run(b.part(block), x.part(block), forwarded ? factors.forwarded.data() : nullptr);
    if (!is_solve || factors.matrix->remainder.empty()) return error;
    RemainderCorrection<A> correction(*factors.matrix, operation, b.part(block), x.part(block),
                                      team);
    return std::max(error, correction.run([&](Vectors<const A> from, Vectors<A> to) {
      solve.run(from, to, nullptr);
    }));
  };
  Vector<double> errors(blocks.at_once, 0.0);
  std::atomic<Offset> next = 0;
  team.parallel_for(blocks.at_once, [&](Index lane) {
    BlockSolve<A, F> solve(factors, operation, check, team);
    for (Offset first = 0; (first = next.fetch_add(blocks.size)) < b.count;) {
      if (first > 0) team.checkpoint();
      const auto end = static_cast<Index>(std::min<Offset>(first + blocks.size, b.count));
      errors[lane] = std::max(errors[lane], run(solve, {static_cast<Index>(first), end}));
    }
  });
  return std::ranges::max(errors);
}

#define INSTANTIATE(A, F)                                                                          \
  template double apply(const Factorization<A, F>&, Operation, Vectors<const A>, Vectors<A>, bool, \
                        bool, Team&);
SUPERNODAL_FOR_EACH_PRECISION(INSTANTIATE)
#undef INSTANTIATE

}  // namespace supernodal
