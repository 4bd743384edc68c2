"""What can be known of the inverse without forming it."""

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import onenormest

from . import _core, _errors
from ._operators import Operator
from ._sparse import EPSILON
from ._state import State
from ._types import ROWS, Array, Context, Sparse

# Hager's method can miss; each run from another start makes that less likely.
ESTIMATES = 2
# The selected inverse has failed if its backward error is over eps to this power.
FAILED_POWER = 0.5


class PagedFactorError(ValueError, MemoryError):
    """A factor may be paged by the caller's wish, or for lack of memory."""


def _scaled_inverse(state: State, context: Context) -> tuple[_core.Matrix, Array]:
    if state.kind == "lu":
        raise ValueError("the selected inverse needs a Cholesky or LDL factor, and this one is LU")
    if state.stats["out_of_core"]:
        raise PagedFactorError("the selected inverse cannot use a paged factor; raise memory_limit")
    if state.has_null_pivots:
        raise _errors.SingularMatrixError(
            "Factor is exactly singular: it has no inverse", int(state.null_variables()[0])
        )
    if (lack := state.stats["factor_bytes"] - state.solver.free_bytes()) > 0:
        raise MemoryError(
            f"the selected inverse needs as much memory again as the factor, which is {lack} bytes "
            f"({_errors.size_text(lack)}) more than is left; raise memory_limit"
        )
    inverse = state.solver.selected_inverse(state.outline().pattern, context)
    scale = state.solver.scale(ROWS)
    scale = scale[state.solver.places(ROWS)] if len(scale) else np.ones(state.n)
    if state.loses_imaginary_part:
        _errors.warn(
            "the imaginary part of A is as small as rounding and lacks its symmetry, so the "
            "selected inverse leaves it out; solve for the columns that you need"
        )
    if state.kind == "ldl":
        _check(state, inverse, scale)
    if state.pinned is not None:
        scale[state.pinned] = 0
    return inverse, scale


def _check(state: State, inverse: _core.Matrix, scale: Array) -> None:
    """The diagonal of A Z is 1, and takes only the entries of Z that were found."""
    values, (i, j) = inverse.coordinates()
    entries = state.matrix().coordinates()[0][: len(values)]
    terms = (entries.conj() if state.hermitian else entries) * scale[i] * scale[j] * values
    sums = np.zeros(state.n, terms.dtype)
    np.add.at(sums, i, terms)
    sizes = np.bincount(i, np.abs(terms), state.n)
    error = np.max(np.abs(sums - 1) / np.maximum(sizes, sizes.mean()), initial=0) if state.n else 0
    if not error <= EPSILON[state.factor_dtype] ** FAILED_POWER:
        _errors.warn(
            f"the selected inverse has a backward error of {error:.1e}; "
            "raise pivot_threshold, or solve for the columns that you need"
        )


def diagonal(state: State, context: Context) -> Array:
    inverse, scale = _scaled_inverse(state, context)
    result: Array = (inverse.diagonal() * scale * scale).astype(state.dtype)
    return result


def selected(state: State, context: Context) -> Sparse:
    inverse, scale = _scaled_inverse(state, context)
    values, (i, j) = inverse.coordinates()
    is_stored = np.ones(state.n, bool)
    is_stored[state.outline().hollow()] = False
    wanted = (i != j) | is_stored[i]
    values = (values * scale[i] * scale[j]).astype(state.dtype)
    return scipy.sparse.csc_array((values[wanted], (i[wanted], j[wanted])), (state.n, state.n))


def condition(state: State, context: Context) -> float:
    if state.has_null_pivots or state.pinned is not None:
        return float("inf")
    if state.n == 0:
        return 1.0

    def solve(trans: str, b: Array) -> Array:
        b = np.asarray(b, state.dtype).reshape(state.n, -1)
        x = state.apply(trans, b, context, refine=True)[0]
        if not np.isfinite(x).all():
            raise OverflowError
        # SciPy divides by each entry's size, which overflows if that is subnormal.
        return np.where(np.abs(x) < np.finfo(x.dtype).tiny, 0, x)

    def estimate(signs: Array) -> float:
        # Signs on the columns change the start, not the norm. With t=1 SciPy draws nothing from
        # the caller's random numbers.
        inverse = Operator(
            state.dtype,
            state.n,
            lambda b: solve("N", signs * b.reshape(state.n, -1)),
            lambda b: signs * solve("H", b),
        )
        return float(onenormest(inverse, t=1))

    generator = np.random.default_rng(0)
    starts = [
        np.ones((state.n, 1)),
        *(generator.choice([-1.0, 1.0], (state.n, 1)) for _ in range(ESTIMATES - 1)),
    ]
    ones = np.ones(state.n)
    try:
        with np.errstate(over="ignore"):
            return state.matrix().norm(ones, ones) * max(map(estimate, starts))
    except OverflowError:
        return float("inf")
