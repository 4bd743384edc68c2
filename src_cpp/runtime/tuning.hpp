// The sizes that cut work into pieces. Tests shrink them so that tiny matrices cross every
// boundary. None depends on the thread count, so neither do the bits of a result.
#pragma once

#include "runtime/types.hpp"

namespace supernodal {

struct Tuning {
  // GEMM is at full speed by this depth; wider panels only waste more of their upper triangle.
  Index panel_width = 192;
  // Rows of a panel in one task: tall enough to repay GEMM's packing of its other operand, and
  // short enough that the chain of panels in a 3-D root does not hold 64 cores back.
  Index tile_rows = 512;
  // Pivots found by matrix-vector products before the rest of a front is updated by GEMM.
  Index pivot_block = 48;
  // Columns of a contribution block that are stored, updated and spilled together.
  Index contribution_width = 192;
  // Products with a side shorter than this run on our kernels: the BLAS would spend its time
  // packing.
  Index blas_crossover = 48;
  // From this many columns and this depth, and twice the rows, our own kernel repays its packing.
  Index packed_crossover = 32;
  // Where large products run: see uses_own_products().
  enum class Products : std::uint8_t { kMeasured, kOwn, kBlas } products = Products::kMeasured;
  // A narrow panel of so few rows is solved with row by row: vectors would still be setting up.
  Index light_rows = 32;
  // With many right-hand sides, so is any panel of so few entries, which stay in the L1 cache.
  Offset narrow_entries = 4096;
  // A factor with no more flops for each entry is made by columns, whose plain loops then beat the
  // panels' set-up. 0 leaves all to panels.
  double column_flops = 12;
  // From this order, the dense end of such an LU factor goes to panels.
  Index least_core = 48;
  // Right-hand sides solved together in memory: enough to be bound by flops, not bandwidth.
  Index solve_block = 16;
  // Parts of the dissection this small go to minimum degree. 0 leaves the choice to it.
  Index leaf_size = 0;
  // The least work in a task, in flops: some twenty times what handing it to a thread costs.
  double least_task_work = 4e5;
  // Merging stops when it has added this share to the entries of the factor.
  double merge_growth = 0.08;
  // A factor of so few entries stays in the cache, where its zeros cost less than avoiding them.
  Offset small_factor = 32768;
  // A front of more entries goes by block columns, even if it would fit.
  Offset largest_front = std::numeric_limits<Offset>::max();
  // A block of an incomplete factor is made of at least so many entries of the matrix.
  Offset least_block_entries = 60000;
  // From this order an analysis may be frugal. Under it, the usual one takes 100 MB at the most.
  Index least_frugal_order = 300000;
  bool partition_refinement = true;
  // Never plan for memory, however small the factor: then the limit sets the size of the windows.
  bool always_page = false;
  // Page our copy of A, and spool Rows and Elements, however much room there is.
  bool always_page_matrix = false;
  // Of a paged matrix, no more is held at once than this, or than one arrowhead.
  Offset most_matrix_bytes = std::numeric_limits<Offset>::max();
};

// Not synchronised: only tests and benchmarks change it, between calls.
inline Tuning& tuning() {
  static Tuning values;
  return values;
}

}  // namespace supernodal
