"""What can be known of the inverse without forming it."""

import contextlib

import numpy as np
import scipy.sparse
from numpy.linalg import LinAlgError
from scipy.sparse.linalg import onenormest

from .. import _core, _errors
from .._core import Context
from .._engine import pivoting, singular
from .._engine.factorization import Factorization
from .._types import ROWS, Array, Sparse
from . import recovery
from .operators import Operator
from .slot import Slot

# Hager's method can miss; each run from another start makes that less likely.
ESTIMATES = 2
# The selected inverse has failed if its backward error is over eps to this power.
FAILED_POWER = 0.5
# Its recurrence multiplies by L from both sides. Stricter pivots are found if that may magnify
# rounding by this much more than the condition number does.
MOST_MAGNIFICATION = 100


def _scaled_inverse(slot: Slot, factored: Factorization) -> tuple[_core.Matrix, Array]:
    context = slot.context
    if factored.kind == "lu":
        raise ValueError("the selected inverse needs a Cholesky or LDL factor, and this one is LU")
    if factored.summary.out_of_core:
        raise _errors.PagedFactorError(
            "the selected inverse cannot use a paged factor; raise memory_limit"
        )
    if factored.diagnosis.has_null_pivots:
        raise _errors.SingularMatrixError(
            "Factor is exactly singular: it has no inverse", int(factored.null_variables()[0])
        )
    if (lack := factored.summary.factor_bytes - factored.core.free_bytes()) > 0:
        raise MemoryError(
            f"the selected inverse needs as much memory again as the factor, which is {lack} bytes "
            f"({_errors.size_text(lack)}) more than is left; raise memory_limit"
        )
    inverse = factored.core.selected_inverse(factored.outline().arrowheads(), context)
    if factored.kind == "ldl" and _magnification(factored, inverse) > MOST_MAGNIFICATION:
        with contextlib.suppress(LinAlgError, MemoryError, OSError):
            strict = recovery.strictly_pivoted(slot, factored)
            if (
                not strict.summary.out_of_core
                and strict.core.free_bytes() >= 2 * strict.summary.factor_bytes
            ):
                inverse = strict.core.selected_inverse(strict.outline().arrowheads(), context)
                factored = strict
    scale = factored.core.scale(ROWS)
    scale = scale[factored.core.places(ROWS)] if len(scale) else np.ones(factored.n)
    if factored.diagnosis.loses_imaginary_part:
        _errors.warn(
            "the imaginary part of A is as small as rounding and lacks its symmetry, so the "
            "selected inverse leaves it out; solve for the columns that you need"
        )
    if factored.kind == "ldl":
        _check(factored, inverse, scale)
    if factored.diagnosis.pinned is not None:
        scale[factored.diagnosis.pinned] = 0
    return inverse, scale


def _magnification(factored: Factorization, inverse: _core.Matrix) -> float:
    """Scaled, L's entries are up to 1 / pivot, and the inverse's norm is about the condition."""
    sizes, j = np.abs(factored.core.pivots()).astype(float), factored.pair_starts()
    sizes[j] = sizes[j + 1] = np.maximum(
        np.abs(factored.core.couplings()[j]), np.minimum(sizes[j], sizes[j + 1])
    )
    entries = 1 / max(sizes.min(initial=1), pivoting.DEFAULT_THRESHOLD)
    if entries**2 <= MOST_MAGNIFICATION:
        return 1.0
    ones = np.ones(factored.n)
    return float(entries**2 / max(inverse.norm(ones, ones), 1))


def _check(factored: Factorization, inverse: _core.Matrix, scale: Array) -> None:
    """The diagonal of A Z is 1, and takes only the entries of Z that were found."""
    values, (i, j) = inverse.coordinates()
    entries = factored.matrix.coordinates()[0][: len(values)]
    terms = (
        (entries.conj() if factored.summary.hermitian else entries) * scale[i] * scale[j] * values
    )
    sums = np.zeros(factored.n, terms.dtype)
    np.add.at(sums, i, terms)
    sizes = np.bincount(i, np.abs(terms), factored.n)
    error = (
        np.max(np.abs(sums - 1) / np.maximum(sizes, sizes.mean()), initial=0) if factored.n else 0
    )
    if not error <= factored.eps**FAILED_POWER:
        _errors.warn(
            f"the selected inverse has a backward error of {error:.1e}; "
            "raise pivot_threshold, or solve for the columns that you need"
        )


def diagonal(slot: Slot, factored: Factorization) -> Array:
    inverse, scale = _scaled_inverse(slot, factored)
    result: Array = (inverse.diagonal() * scale * scale).astype(factored.dtype)
    return result


def selected(slot: Slot, factored: Factorization) -> Sparse:
    inverse, scale = _scaled_inverse(slot, factored)
    values, (i, j) = inverse.coordinates()
    is_stored = np.ones(factored.n, bool)
    is_stored[factored.outline().hollow()] = False
    wanted = (i != j) | is_stored[i]
    values = (values * scale[i] * scale[j]).astype(factored.dtype)
    return scipy.sparse.csc_array(
        (values[wanted], (i[wanted], j[wanted])), (factored.n, factored.n)
    )


def condition(factored: Factorization, context: Context) -> float:
    if factored.diagnosis.has_null_pivots or factored.diagnosis.pinned is not None:
        return float("inf")
    if factored.n == 0:
        return 1.0
    singular.require_room(factored, "condest")

    def solve(trans: str, b: Array) -> Array:
        b = np.asarray(b, factored.dtype).reshape(factored.n, -1)
        x = factored.apply(trans, b, context, refine=True)[0]
        if not np.isfinite(x).all():
            raise OverflowError
        # SciPy divides by each entry's size, which overflows if that is subnormal.
        return np.where(np.abs(x) < np.finfo(x.dtype).tiny, 0, x)

    def estimate(signs: Array) -> float:
        # Signs on the columns change the start, not the norm. With t=1 SciPy draws nothing from
        # the caller's random numbers.
        inverse = Operator(
            factored.dtype,
            factored.n,
            lambda b: solve("N", signs * b.reshape(factored.n, -1)),
            lambda b: signs * solve("H", b),
        )
        return float(onenormest(inverse, t=1))

    generator = np.random.default_rng(0)
    starts = [
        np.ones((factored.n, 1)),
        *(generator.choice([-1.0, 1.0], (factored.n, 1)) for _ in range(ESTIMATES - 1)),
    ]
    ones = np.ones(factored.n)
    try:
        with np.errstate(over="ignore"):
            return factored.matrix.norm(ones, ones) * max(map(estimate, starts))
    except OverflowError:
        return float("inf")
