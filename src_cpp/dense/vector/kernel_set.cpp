// The build defines SUPERNODAL_KERNEL_SET and SUPERNODAL_VECTOR_BYTES for each instruction set.
#include "dense/vector/block_sweep.hpp"
#include "dense/vector/light.hpp"
#include "dense/vector/moves.hpp"
#include "dense/vector/packed.hpp"
#include "dense/vector/residual.hpp"
#include "dense/vector/steps.hpp"
#include "dense/vector/sweep.hpp"
#include "dense/vector/triangle.hpp"

namespace supernodal {
namespace {

template <class T>
constexpr Kernels<T> kKernels = {
    subtract_product<T>, subtract_packed<T>, scatter_add<T>,      gather<T>,
    solve_right<T>,      cholesky<T>,        subtract_columns<T>, subtract_dots<T>,
    forward<T>,          backward<T>,        forward_light<T>,    backward_light<T>,
    forward_narrow<T>,   backward_narrow<T>, forward_block<T>,    backward_block<T>,
    move_in<T>,          move_out<T>,        scale_variables<T>,  take_steps<T>,
    take_steps_back<T>,  subtract_matrix<T>, find_extremes<T>,    find_ratios<T>,
    largest<T>,          scale<T>,           count_nonzeros<T>};

}  // namespace

extern constinit const KernelSet SUPERNODAL_KERNEL_SET = {kKernels<float>, kKernels<double>,
                                                          kKernels<std::complex<float>>,
                                                          kKernels<std::complex<double>>};

}  // namespace supernodal
