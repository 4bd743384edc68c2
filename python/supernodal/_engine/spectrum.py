"""What the pivots tell: the determinant and the inertia."""

import math
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from .._types import COLUMNS, ROWS, Array
from .factorization import Factorization


def _wide(values: Array) -> Array:
    return values.astype(np.promote_types(values.dtype, np.float64))


def _pairs(factored: Factorization) -> tuple[Array, Array, Array]:
    """For each 2x2 pivot: where it starts, |b|, and its determinant over |b|^2."""
    pivots, starts = _wide(factored.core.pivots()), factored.pair_starts()
    b = _wide(factored.core.couplings()[starts])
    size = np.abs(b)
    off_diagonal = 1 if factored.summary.hermitian else (b / size) ** 2
    return starts, size, (pivots[starts] / size) * (pivots[starts + 1] / size) - off_diagonal


def _is_odd(permutation: Array) -> bool:
    n = len(permutation)
    graph = scipy.sparse.csr_array(
        (np.ones(n, bool), permutation, np.arange(n + 1, dtype=np.int32)), (n, n)
    )
    return n > 0 and (n - connected_components(graph, directed=False)[0]) % 2 == 1


def slogdet(factored: Factorization) -> tuple[Any, Any]:
    real = np.finfo(factored.dtype).dtype.type
    _, sizes, determinants = _pairs(factored)
    terms = np.concatenate(
        [_wide(factored.core.pivots()[factored.is_single_pivot()]), determinants]
    )
    if not np.all(terms):
        return factored.dtype.type(0), real(-np.inf)
    # The scales are powers of two. Taking the exponents apart keeps their sum exact.
    fractions, exponents = np.frexp(np.abs(terms))
    exponent = exponents.sum(dtype=np.int64) - sum(
        np.log2(factored.core.scale(side)).sum() for side in (ROWS, COLUMNS)
    )
    log = (
        np.log(2 * fractions).sum()
        + (exponent - len(terms)) * math.log(2)
        + 2 * np.log(sizes).sum()
    )
    sign = np.prod(terms / np.abs(terms))
    if factored.kind == "lu" and _is_odd(factored.core.places(ROWS)) != _is_odd(
        factored.core.places(COLUMNS)
    ):
        sign = -sign
    return factored.dtype.type(sign / abs(sign)), real(
        log if factored.diagnosis.pinned is None else np.inf
    )


def _signs(factored: Factorization) -> Array:
    """Of D's eigenvalues, in pivot order."""
    signs: Array = np.sign(factored.core.pivots().real)
    starts, _, determinants = _pairs(factored)
    indefinite = starts[determinants.real < 0]
    signs[indefinite], signs[indefinite + 1] = 1, -1
    return signs


def inertia(factored: Factorization) -> tuple[int, int, int]:
    if not factored.summary.hermitian:
        raise ValueError("inertia needs the Cholesky or LDL factor of a Hermitian matrix")
    signs = _signs(factored)
    return int(np.sum(signs > 0)), int(np.sum(signs < 0)), int(np.sum(signs == 0))


def negative_variable(factored: Factorization) -> int | None:
    """One whose pivot is negative, in the caller's numbering."""
    negative = np.flatnonzero(_signs(factored)[factored.core.places(COLUMNS)] < 0)
    return int(negative[0]) if len(negative) else None
