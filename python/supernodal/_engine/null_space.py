"""Setting null pivots aside, and the vectors that they stand for."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from .. import _errors
from .._core import Context
from .._types import COLUMNS, ROWS, Array
from . import singular
from .factorization import Factorization

# Factorizations tried before giving up, and the most null pivots that are verified for each.
ATTEMPTS = 8
MOST_VERIFIED = 256
BLOCK = 32
# Variables that are moved last at once. At worst they make a dense front.
MOST_MOVED = 4096
# A null vector may be this many times larger elsewhere than at its own pivot. The residual of a
# solve grows with that ratio, and curing it costs another factorization.
STEEPEST = 100
# The same by the sizes of A's own columns, which a sound scaling is within a few times of.
STEEPEST_UNSCALED = 10 * STEEPEST


def null_vectors(
    factored: Factorization,
    variables: Array,
    context: Context,
    size: float = 1.0,
    side: int = COLUMNS,
) -> Array:
    """For each null pivot, the vector that is `size` there once scaled, and 0 at the others.

    For the side of the rows, `variables` are rows, and the vectors y have y^T A = 0.
    """
    units = np.zeros((factored.n, len(variables)), factored.dtype)
    units[variables, np.arange(len(variables))] = size
    return factored.apply("backward" if side == COLUMNS else "forward-transposed", units, context)[
        0
    ]


def orthonormal(vectors: Array) -> Array:
    """Householder's QR keeps the small rows accurate if the large ones come first."""
    if vectors.size == 0:
        return vectors
    order = np.argsort(-np.abs(vectors).max(axis=1), kind="stable")
    basis = np.empty_like(vectors)
    basis[order] = scipy.linalg.qr(vectors[order], mode="economic", pivoting=True)[0]
    return basis


@dataclass
class _Faults:
    # What is left in the columns of pivots that were not null after all.
    too_large: list[float] = field(default_factory=list)
    # Where null vectors are far larger than at their own pivots. The rest of the matrix is then
    # ill conditioned though no pivot shows it, and these should be set aside instead.
    peaks: list[int] = field(default_factory=list)
    # A vector is null, or level, only once scaled, as by a matching that needs tiny entries.
    doubts_scaling: bool = False


def _peaks(factored: Factorization, variables: Array, side: int, context: Context) -> Array:
    limits, scale = np.finfo(factored.dtype), factored.scales()[side]
    # From the bottom of the range, scaled or not, to have all of it to grow through.
    size = float(limits.tiny / limits.eps) / min(1.0, float(scale.min()))
    vectors = null_vectors(factored, variables, context, size, side)
    vectors = np.nan_to_num(vectors / scale[:, None], nan=0)
    vectors /= np.abs(vectors).max(axis=0).clip(limits.tiny)
    peaks = scipy.linalg.qr(vectors.T, mode="r", pivoting=True)[1][: len(variables)]
    # A row moves with the column that it is matched to.
    pattern = factored.outline().arrowheads()
    return pattern.order(COLUMNS)[np.argsort(pattern.order(side))[peaks]]


def _verify(factored: Factorization, context: Context) -> _Faults:
    faults = _Faults()
    columns = factored.null_variables()
    if len(columns) == 0:
        return faults
    matrix, scales = factored.sparse(), factored.scales()
    # An empty column is null beyond doubt.
    column_norms = np.ravel(abs(matrix).sum(axis=0))
    columns = columns[column_norms[columns] > 0]
    columns = columns[:: max(1, math.ceil(len(columns) / MOST_VERIFIED))]
    rows = np.argsort(factored.core.places(ROWS))[factored.core.places(COLUMNS)[columns]]
    eps = factored.eps
    noise = singular.NULL_ULPS * eps * factored.matrix.norm(*scales)
    sides = [(ROWS, rows, matrix.T)] * (factored.kind == "lu") + [(COLUMNS, columns, matrix)]
    for first in range(0, len(columns), BLOCK):
        norms = []
        for side, variables, operator in sides:
            block = variables[first : first + BLOCK]
            vectors = null_vectors(factored, block, context, side=side)
            scaled = vectors / scales[side][:, None]
            if np.any(steep := ~(np.abs(scaled).max(axis=0) < STEEPEST)):
                faults.peaks.extend(_peaks(factored, block[steep], side, context))
            residuals = np.abs(operator @ vectors)
            terms = np.outer(np.ravel(abs(operator).sum(axis=1)), np.abs(vectors).max(axis=0))
            faults.doubts_scaling |= bool(np.any(residuals > math.sqrt(eps) * terms))
            norms.append(np.linalg.norm(scaled, axis=0))
        if factored.kind == "lu" and not faults.peaks:
            terms = np.abs(vectors) * column_norms[:, None]
            own = terms[block, np.arange(len(block))]
            faults.doubts_scaling |= bool(np.any(terms > STEEPEST_UNSCALED * own))
        left = (scales[ROWS][:, None] * residuals).max(axis=0)
        faults.too_large.extend(left[left > noise * np.max(norms, axis=0) * norms[-1]])
    return faults


def _hidden(factored: Factorization, probe: singular.Probe) -> list[int]:
    """For a singularity that no pivot shows, the variables whose pivots would if they came last.

    The last pivot is y^H A x / (y_i x_j), so that product should be large. Each irreducible block
    may have a singularity of its own.
    """
    rows, columns = map(factored.outline().arrowheads().order, (ROWS, COLUMNS))
    graph = scipy.sparse.csr_array(factored.sparse() != 0)[rows][:, columns]
    count, block = connected_components(graph, connection="strong")
    left, right = np.abs(probe.left[rows]), np.abs(probe.right[columns])
    rounding = factored.eps * np.bincount(block, left * right, count)
    products = probe.product * np.bincount(block, left**2, count)
    is_singular = products < singular.SINGULAR_ULPS * rounding
    by_size = np.argsort(-left * right, kind="stable")
    firsts = np.unique(block[by_size], return_index=True)[1]
    return list(columns[by_size[np.sort(firsts[is_singular | (firsts == 0)])[:MOST_MOVED]]])


def _with_last(factored: Factorization, moved: dict[int, int]) -> Array:
    """The latest finds come last of all: earlier ones may be of a scaling that was given up."""
    order = factored.outline().arrowheads().order(COLUMNS)
    attempts = np.full(factored.n, -1)
    attempts[list(moved)] = list(moved.values())
    return order[np.argsort(attempts[order], kind="stable")]


def set_aside(
    factor: Callable[[float, Array | None, bool], Factorization], eps: float, context: Context
) -> Factorization:
    """Calls factor(tolerance, order, equilibrate) until the null pivots are just rounding."""
    tolerance = math.sqrt(eps) / 4
    order = None
    moved: dict[int, int] = {}  # the attempt that found each variable
    doubted = 0  # null pivots under the first scaling, if it was given up
    for attempt in range(ATTEMPTS):
        factored = factor(tolerance, order, doubted > 0)
        if factored.stats["method"] == "columns":
            return factored  # a triangular matrix, whose pivots are exact
        nullity = len(factored.null_variables())
        factored = factored.diagnosed(has_null_pivots=nullity > 0)
        with np.errstate(all="ignore"):
            faults = _verify(factored, context)
        if set(faults.peaks) - moved.keys():
            moved.update(dict.fromkeys(faults.peaks, attempt))
            order = _with_last(factored, moved)
        elif faults.too_large:
            tolerance = min(*faults.too_large, tolerance) / 2
        elif nullity < factored.n and (probe := singular.find(factored, context, always=True)):
            suspect = singular.suspect_pivot(factored)
            hidden = [] if probe.has_overflowed else _hidden(factored, probe)
            if not (suspect and suspect.size < 8 * tolerance) and set(hidden) - moved.keys():
                moved.update(dict.fromkeys(hidden, attempt))
                order = _with_last(factored, moved)
            else:
                weakest = suspect.size if suspect else tolerance
                tolerance = min(8 * max(tolerance, weakest), singular.NEVER_SUSPECT)
        elif faults.doubts_scaling and not doubted:
            doubted = nullity
        elif nullity > doubted > 0:
            break
        else:
            return factored
    _errors.warn("the rank is uncertain: no gap separates the null pivots from the others")
    return factored
