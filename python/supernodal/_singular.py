"""Telling a pivot that is null to rounding from one that is only small, at any scale.

A pivot d belongs to a vector v with A v = d e_j and v_j = 1. In the scaled matrix, rounding alone
leaves about eps |v|^2 in d, and |v|^2 may be anything from 1 to far more than n. So the size of a
pivot is only grounds for suspicion, and the verdict comes from solves.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg

from . import _errors
from ._state import State
from ._types import Array, Context

# The scaled matrix is singular to rounding if its least singular value is within this many
# roundings of its norm. A pivot that was set aside may be further off before it is taken back.
SINGULAR_ULPS = 4
NULL_ULPS = 100
# Above this a pivot is never suspect; below it, only if under so many roundings for each variable.
NEVER_SUSPECT = 0.01
SUSPECT_ULPS = 1e3
# Tolerances tried before giving up, and the most null pivots that are verified for each.
ATTEMPTS = 6
MOST_VERIFIED = 256
BLOCK = 32


def _epsilon(state: State) -> float:
    return float(np.finfo(state.factor_dtype).eps)


def suspect_pivot(state: State) -> tuple[float, int] | None:
    """The size and variable of the weakest pivot, if it could be rounding."""
    size, variable = state.solver.weakest_pivot()
    eps = _epsilon(state)
    return (
        (size, variable)
        if size < min(NEVER_SUSPECT, max(math.sqrt(eps), SUSPECT_ULPS * state.n * eps))
        else None
    )


def is_singular_to_rounding(state: State, context: Context, kept: Array | None = None) -> bool:
    """By one step of inverse iteration, from each side."""
    rows, columns = state.scales()
    x: Array = np.random.default_rng(0).standard_normal(state.n)
    with np.errstate(all="ignore"):
        for operation, before, after in (("N", rows, columns), ("H", columns, rows)):
            if kept is not None:
                x[kept] = 0
            b = (x / np.linalg.norm(x) / before).astype(state.dtype)
            x = state.apply(operation, b[:, None], context)[0][:, 0] / after
        growth = np.linalg.norm(x) * state.matrix().norm(rows, columns)
    return not growth * SINGULAR_ULPS * _epsilon(state) < 1


def null_vectors(state: State, variables: Array, context: Context) -> Array:
    """For each null pivot, the vector that is 1 there in the scaled matrix, and 0 at the others."""
    units = np.zeros((state.n, len(variables)), state.dtype)
    units[variables, np.arange(len(variables))] = 1
    return state.apply("backward", units, context)[0]


def _smallest_false_null(state: State, context: Context) -> float | None:
    variables = state.null_variables()
    if len(variables) == 0:
        return None
    matrix = state.sparse()
    # An empty column is null beyond doubt.
    variables = variables[np.ravel(abs(matrix).sum(axis=0))[variables] > 0]
    variables = variables[:: max(1, math.ceil(len(variables) / MOST_VERIFIED))]
    rows, columns = state.scales()
    noise = NULL_ULPS * _epsilon(state) * state.matrix().norm(rows, columns)
    false: list[float] = []
    for first in range(0, len(variables), BLOCK):
        vectors = null_vectors(state, variables[first : first + BLOCK], context)
        left = np.abs(rows[:, None] * (matrix @ vectors)).max(axis=0)
        false.extend(left[left > noise * np.linalg.norm(vectors / columns[:, None], axis=0) ** 2])
    return min(false, default=None)


def with_nulls_set_aside(factor: Callable[[float], State], eps: float, context: Context) -> State:
    """Calls factor(tolerance) until just the pivots that are rounding count as null."""
    tolerance = math.sqrt(eps) / 4
    for _ in range(ATTEMPTS):
        state = factor(tolerance)
        state.has_null_pivots = len(state.null_variables()) > 0
        if (too_large := _smallest_false_null(state, context)) is not None:
            tolerance = min(too_large, tolerance) / 2
        elif (suspect := suspect_pivot(state)) and is_singular_to_rounding(state, context):
            tolerance = min(8 * max(tolerance, suspect[0]), NEVER_SUSPECT)
        else:
            return state
    _errors.warn("the rank is uncertain: no gap separates the null pivots from the others")
    return state


def orthonormal(vectors: Array) -> Array:
    """Householder's QR keeps the small rows accurate if the large ones come first."""
    if vectors.size == 0:
        return vectors
    order = np.argsort(-np.abs(vectors).max(axis=1), kind="stable")
    basis = np.empty_like(vectors)
    basis[order] = scipy.linalg.qr(
        vectors[order], mode="economic", pivoting=True, overwrite_a=True
    )[0]
    return basis
