// Vector kernels for the updates and the solves. They are written
// once (vector/), compiled for each instruction set, and chosen at run time.
#pragma once

#include <complex>
#include <string>
#include <tuple>
#include <vector>

#include "runtime/types.hpp"

namespace supernodal {

// The entry (i, j) is data[i * row_step + j * column_step], conjugated if asked.
template <class T>
struct Strided {
  const T* data;
  Offset row_step;
  Offset column_step;
  bool conjugate;
};

// Where entry (i, j) of an update goes: data[rows[i] + columns[j] * stride]. A null list stands
// for 0, 1, 2, ... The rows must ascend.
template <class T>
struct Scatter {
  T* data;
  Offset stride;
  const Index* rows = nullptr;
  const Index* columns = nullptr;
  // Entries with i < j are not needed. They may be written all the same.
  bool lower = false;
};

// One step of a solve by columns: x[target] -= value x[source].
struct Link {
  Index target;
  Index source;
};

// Some arrowheads of a matrix: see sparse/matrix.hpp.
template <class T>
struct Arms {
  Range heads;
  const Offset* start;
  const Index* others;
  const T* diagonal;
  Offset first;  // the place of down[0] and along[0]
  const T* down;
  const T* along;
  bool conjugates_along;
};

// Some variables of m vectors, on their way into a solve or out of it. In the solve, the values
// of variable i lie side by side, at moved[position[i]]; a null list is the identity.
template <class T>
struct Moves {
  Range variables;
  Index m;
  const T* from;
  T* to;
  Offset row_step;  // outside
  Offset column_step;
  const Index* position;
  const Index* moved;
  const double* scale;  // by place in the solve, or null
  bool divides;         // by that
  bool conjugates;
  T* sizes = nullptr;  // on the way in, gets the absolute value of each part
};

// So many variables fit in registers beside what they are multiplied by.
inline constexpr int kLightColumns = 4;

// What subtract_packed holds at once: three cache lines of A's rows, and 288 KB of B, which leaves
// room in an L2 cache of 512 KB.
inline constexpr Index kPackedDepth = 192;
template <class T>
inline constexpr Index kPackedRows = 192 / sizeof(T);
template <class T>
inline constexpr Index kPackedColumns = 1536 / sizeof(T);

// Every triangle L here is lower, with a real diagonal.
template <class T>
struct Kernels {
  // C -= A B^T, for A m x k and B n x k.
  void (*subtract_product)(Index m, Index n, Index k, const T* a, Offset lda, const Strided<T>& b,
                           const Scatter<T>& c);
  // The same for large blocks, if B's row step is 1. See subtract_scattered() for the rest.
  void (*subtract_packed)(Index m, Index n, Index k, const T* a, Offset lda, const Strided<T>& b,
                          const Scatter<T>& c, T* work, bool has_b);
  // C += A, for A m x n.
  void (*scatter_add)(Index m, Index n, const T* a, Offset lda, const Scatter<T>& c);
  // B(:, j) = A(:, columns[j]), for a dense B, m x n.
  void (*gather)(Index m, Index n, const T* a, Offset lda, const Index* columns, T* b);
  // X = X L^-T, for X m x n.
  void (*solve_right)(Index m, Index n, const Strided<T>& l, T* x, Offset ldx);
  // [A11; A21] = [L11; L21] L11^H in place, for m x n. Returns the column that fails, or kNone.
  Index (*cholesky)(Index m, Index n, T* a, Offset lda);

  // y -= A x, for A m x n.
  void (*subtract_columns)(Index m, Index n, const T* a, Offset lda, const T* x, T* y);
  // x -= A^T y or A^H y.
  void (*subtract_dots)(Index m, Index n, const T* a, Offset lda, bool conjugate, const T* y, T* x);
  // For a panel [L11; L21], m x n, and one right-hand side: own = L11^-1 own, then
  // x[rows] -= L21 own. `work` has room for m.
  void (*forward)(Index m, Index n, const T* l, Offset ld, const Index* rows, T* own, T* x,
                  T* work);
  // own = L11^-T (own - L21^T x[rows]), or the same with ^H.
  void (*backward)(Index m, Index n, const T* l, Offset ld, bool conjugate, const Index* rows,
                   T* own, const T* x, T* work);
  // The same two, for at most kLightColumns columns and few rows.
  void (*forward_light)(Index m, Index n, const T* l, Offset ld, const Index* rows, T* own, T* x);
  void (*backward_light)(Index m, Index n, const T* l, Offset ld, bool conjugate, const Index* rows,
                         T* own, const T* x);
  // The same again, for `count` values for each variable and a narrow panel.
  void (*forward_narrow)(Index count, Index m, Index n, const T* l, Offset ld, const Index* rows,
                         T* own, T* x);
  void (*backward_narrow)(Index count, Index m, Index n, const T* l, Offset ld, bool conjugate,
                          const Index* rows, T* own, const T* x);
  // With m values for each variable, and n rows by k columns of a panel: x[rows] -= L own.
  void (*forward_block)(Index m, Index n, Index k, const T* own, const T* l, Offset ld,
                        const Index* rows, T* x);
  // own -= L^T known, or L^H known.
  void (*backward_block)(Index m, Index n, Index k, const T* known, const T* l, Offset ld,
                         bool conjugate, T* own);
  void (*move_in)(const Moves<T>& moves);
  void (*move_out)(const Moves<T>& moves);
  // Multiplies the m values of each of n variables by its factor.
  void (*scale_variables)(Index m, Index n, const T* factors, T* x);
  // Takes the steps in turn, on an x with m values for each variable.
  void (*take_steps)(Offset count, const Link* links, const T* values, Index m, T* x);
  // The transpose or the adjoint of that.
  void (*take_steps_back)(Offset count, const Link* links, const T* values, bool conjugate, Index m,
                          T* x);
  // These have m values for each variable too. For `some` of them r -= A x, and terms += |A| |x|,
  // for each part of x.
  void (*subtract_matrix)(const Arms<T>& a, Index m, Range some, const T* x, T* r, T* terms);
  // Over n variables, `results` gains m of each: the largest magnitudes, the least, and sums that
  // are NaN unless all is finite.
  void (*find_extremes)(Index m, Index n, const T* x, T* results);
  // Likewise the largest |r| / (terms + least_terms), and such sums.
  void (*find_ratios)(Index m, Index n, const T* r, const T* terms, double least_terms, T* results);
  // The largest absolute value of a real or imaginary part. NaNs are passed over.
  double (*largest)(Index m, const T* x);
  // x = x s. Returns what largest() would have before.
  double (*scale)(Index m, const T* s, T* x);
  Index (*count_nonzeros)(Index m, const T* x);
};

struct KernelSet {
  Kernels<float> s;
  Kernels<double> d;
  Kernels<std::complex<float>> c;
  Kernels<std::complex<double>> z;
};

extern const KernelSet* active_kernels;

template <class T>
const Kernels<T>& kernels() {
  const KernelSet& set = *active_kernels;
  return std::get<const Kernels<T>&>(std::tie(set.s, set.d, set.c, set.z));
}

// Whether subtract_packed is known to beat a BLAS with the instruction set in use.
bool has_measured_kernels();

// The instruction sets that this build has and this processor runs, the best last.
std::vector<std::string> instruction_sets();
std::string instruction_set();
void use_instruction_set(const std::string& name);

}  // namespace supernodal
