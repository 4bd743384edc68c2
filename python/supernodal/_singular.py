"""Telling a matrix that is singular to rounding from one with a small pivot, at any scale.

A pivot d belongs to vectors x and y that are 1 at its place, with y^H A x = d. Rounding alone
leaves about eps * sum(|y_k| |d_k| |x_k|) in that, and the sum may be anything from the size of an
entry to far more than n times it. So a small pivot is only grounds for suspicion, and the verdict
comes from solves.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._sparse import EPSILON
from ._state import State
from ._types import COLUMNS, ROWS, Array, Context

# Within this many times the rounding above, y^H A x has hardly a correct digit.
SINGULAR_ULPS = 16
# Above this a pivot is never suspect; below it, only if under so many roundings for each variable.
NEVER_SUSPECT = 0.01
SUSPECT_ULPS = 1e3


@dataclass(frozen=True)
class Probe:
    """The vectors that the scaled matrix shrinks most, of norm 1, in the caller's numbering."""

    left: Array
    right: Array
    product: float  # y^H A x
    ulps: float  # the same, over its rounding; 0 if the solves overflowed

    @property
    def is_singular(self) -> bool:
        return self.ulps <= SINGULAR_ULPS

    @property
    def has_overflowed(self) -> bool:
        return not self.product > 0


def suspect_pivot(state: State) -> tuple[float, int] | None:
    """The size and variable of the weakest pivot, if it could be rounding."""
    size, variable = state.solver.weakest_pivot()
    eps = EPSILON[state.factor_dtype]
    is_suspect = size < NEVER_SUSPECT and (
        size < math.sqrt(eps) or size < SUSPECT_ULPS * state.n * eps
    )
    return (size, variable) if is_suspect else None


def _weight(state: State, y: Array, x: Array) -> float:
    """|y|^T |D| |x|, for vectors of the scaled matrix in the caller's numbering."""
    left, right = np.empty((2, state.n))
    left[state.solver.places(ROWS)], right[state.solver.places(COLUMNS)] = np.abs(y), np.abs(x)
    # A pivot carries the rounding of the scaled entries that it came from, however small it is.
    pivots = np.abs(state.solver.pivots()).clip(1, 1 if state.kind == "cholesky" else None)
    j = state.pair_starts()
    coupled = np.abs(state.solver.couplings()[j]) * (
        left[j] * right[j + 1] + left[j + 1] * right[j]
    )
    return float(np.sum(pivots * (left * right)[: len(pivots)]) + coupled.sum())


def probe(state: State, context: Context) -> Probe:
    """By inverse iteration from both sides."""
    rows, columns = state.scales()

    def step(trans: str, b: Array) -> tuple[Array, Any]:
        before, after = (rows, columns) if trans == "N" else (columns, rows)
        x = state.apply(trans, (b / before).astype(state.dtype), context)[0] / after
        largest = np.abs(x).max()  # or the squares might overflow
        size = np.linalg.norm(x := x / largest)
        return x / size, size * largest

    with np.errstate(all="ignore"):
        y, _ = step("H", np.random.default_rng(0).standard_normal(state.n))
        x, growth = step("N", y)
        ulps = 1 / (growth * _weight(state, y, x) * EPSILON[state.factor_dtype])
        return Probe(y, x, float(1 / growth), float(ulps) if ulps > 0 else 0.0)


def find(state: State, context: Context, always: bool = False) -> Probe | None:
    """The probe, if it shows that the matrix is singular to rounding.

    It takes two solves, so unless `always`, only a suspect pivot calls for it. Without one, an
    overflow shows no more than an inverse that grows along a chain, as a triangular matrix's may.
    """
    is_suspect = suspect_pivot(state) is not None
    if not (is_suspect or always):
        return None
    found = probe(state, context)
    return found if found.is_singular and (is_suspect or not found.has_overflowed) else None
