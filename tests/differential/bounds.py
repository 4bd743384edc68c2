"""What a result may lose, and the arithmetic of error bounds.

A bound is a complex number: its real part bounds the real part of an error, and its imaginary
part the imaginary one. So an imaginary part of 1e-30 is held to its own size.
"""

import operator
from collections import namedtuple

import numpy as np

from tests.support import eps

# A documented limit is met "about": the solver measures in its own scaling and its own rounding,
# and a complex product takes several real ones.
SLACK = 4
# The documented backward error over which a solve warns.
WARNING_ROUNDINGS = 100
# The documented one at which refinement stops.
TARGET_ROUNDINGS = 16
# Two stable solvers differ this much in their errors by the luck of their orderings.
TIMES_SCIPY = 10
# A matrix is well conditioned if this many roundings could not make it singular. It is above
# what an unrefined result may lose in single precision, so that refinement converges.
SINGULAR_ROUNDINGS = 1e3
# First-order bounds hold while the perturbation times the condition number is under this.
FIRST_ORDER = 0.25

# A bound on a matrix, with its parts apart, since they are slow to take from a sparse one.
Split = namedtuple("Split", ["real", "imag"])


def refined(dtype):
    """The componentwise backward error of a solve: refinement aims at eps^(3/4)."""
    return SLACK * max(eps(dtype) ** (3 / 4), WARNING_ROUNDINGS * eps(dtype))


def stable(dtype, longest_row):
    """The normwise one. A residual cannot be known better than the sum along its row."""
    return (SLACK * WARNING_ROUNDINGS + longest_row) * eps(dtype)


def converged(dtype, longest_row):
    """The same where nothing can stall refinement short of its target."""
    return (TARGET_ROUNDINGS + longest_row) * eps(dtype)


def unrefined(dtype):
    """The normwise one of all else: element growth may cost eps^(-1/3) roundings."""
    return SLACK * eps(dtype) ** (2 / 3)


def underflow(dtype):
    """Below this a number's rounding is not relative, and may be flushed to zero."""
    return float(np.finfo(dtype).tiny) / eps(dtype) * (1 + 1j)


def is_well_conditioned(condition, dtype):
    return condition * SINGULAR_ROUNDINGS * eps(dtype) < 1


def parts(x):
    return (abs(x.real) + 1j * abs(x.imag)).astype(complex)


def largest(x):
    x = np.asarray(x)
    return complex(np.abs(x.real).max(initial=0), np.abs(x.imag).max(initial=0))


def norm(M):
    """The larger of the 1-norm and the infinity norm, so that it serves the transpose too."""
    sizes = abs(M.real), abs(M.imag)
    return complex(*(max(part.sum(axis=0).max(), part.sum(axis=1).max()) for part in sizes))


def product(first, *others, times=operator.mul):
    """A bound on a product, from bounds on its factors."""
    for other in others:
        real = times(first.real, other.real) + times(first.imag, other.imag)
        first = real + 1j * (times(first.real, other.imag) + times(first.imag, other.real))
    return first


def applied(M, x):
    return product(M, x, times=operator.matmul)


def excess(error, bound):
    """The worst ratio of an error to its bound, and the part that has it. NaN is infinite."""
    error, bound = np.broadcast_arrays(np.asarray(error).astype(complex), bound)
    ratios = []
    for part, name in ((np.real, "real"), (np.imag, "imaginary")):
        with np.errstate(all="ignore"):
            ratio = np.where(part(error) == 0, 0, np.abs(part(error)) / part(bound))
        ratios.append((float(np.where(np.isnan(ratio), np.inf, ratio).max(initial=0)), name))
    return max(ratios)
