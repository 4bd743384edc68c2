"""Refinement, by the rules of solve/solve.cpp. Each rank finds the residual of its own rows."""

import zlib

import numpy as np
import scipy.sparse

from .._core import Context
from .._types import COLUMNS, ROWS, Array, Sparse
from ._factorization import SpreadFactorization
from ._matrix import SpreadMatrix, magnitudes
from ._ranks import Ranks

TARGET_ULPS = 16
MOST_STEPS = 54
COMPONENTWISE_POWER = 0.75
# A plain sum along a longer row may itself be off by more than the target. Such rows are summed by
# a tree, so many terms at a time.
LONG_ROW = 128
TERMS_AT_ONCE = 16


def check_same(b: Array, ranks: Ranks) -> None:
    """Collective. Rounding is allowed for, since each rank's own BLAS may have had a hand in b."""
    b = np.ascontiguousarray(b)
    if len(set(ranks.share(zlib.crc32(b.view(np.uint8).data)))) == 1:
        return
    first = ranks.merge(b.copy() if ranks.rank == 0 else np.zeros_like(b))
    sizes = np.where(np.isfinite(first), np.abs(first), 0).max(axis=0)
    allowed = np.sqrt(np.finfo(b.dtype).eps) * sizes
    with np.errstate(all="ignore"):
        is_alike = (np.abs(b - first) <= allowed) | ~(np.isfinite(b) | np.isfinite(first))
    if not is_alike.all():
        raise ValueError(
            "b differs between the ranks; solve() takes the whole of it on each, "
            "and solve_local() takes a block"
        )


def _as_tree(block: Sparse) -> list[Sparse]:
    """Matrices to apply in turn, which come to the same and have no long rows."""
    lengths = np.diff(block.indptr)
    if lengths.max(initial=0) <= LONG_ROW:
        return [block]
    counts = np.where(lengths > LONG_ROW, -(-lengths // TERMS_AT_ONCE), 1)
    first = np.concatenate([[0], np.cumsum(counts)])
    parts = np.arange(first[-1])
    start = (
        np.repeat(block.indptr[:-1] - TERMS_AT_ONCE * first[:-1], counts) + TERMS_AT_ONCE * parts
    )
    start = np.append(start, block.nnz).astype(block.indptr.dtype)
    cut = scipy.sparse.csr_array((block.data, block.indices, start), (len(parts), block.shape[1]))
    ones = np.ones(len(parts), block.dtype), parts, first
    return [cut, *_as_tree(scipy.sparse.csr_array(ones, (len(lengths), len(parts))))]


class Residual:
    """For A or its transpose. Making one is collective, and so is calling it."""

    def __init__(self, matrix: SpreadMatrix, side: int) -> None:
        self._ranks, self._rows = matrix.ranks, matrix.rows
        block = matrix.block if side == ROWS else matrix.transposed_block
        self._tree = _as_tree(block)
        sizes = magnitudes(block.data), block.indices, block.indptr
        self._sizes = scipy.sparse.csr_array(sizes, block.shape)
        self._norms = (self._sizes @ np.ones(matrix.n))[:, None]

    def __call__(self, b: Array, x: Array) -> tuple[Array, Array, Array]:
        """This rank's rows of b - A x; and each column's normwise and componentwise error."""
        limits = np.finfo(b.dtype)
        x_sizes = magnitudes(x)
        terms, largest = self._sizes @ x_sizes, x_sizes.max(axis=0)
        del x_sizes
        terms += magnitudes(b[self._rows])
        # Terms near underflow have lost digits that no step could restore.
        terms += limits.tiny / limits.eps
        r = x
        for level in self._tree:
            r = level @ r
        sizes = magnitudes(np.subtract(b[self._rows], r, out=r))
        errors = np.zeros((self._ranks.size, 2, b.shape[1]))
        errors[self._ranks.rank, 1] = np.divide(sizes, terms, out=terms).max(axis=0, initial=0)
        worst = np.divide(sizes, self._norms, out=sizes, where=sizes != 0).max(axis=0, initial=0)
        errors[self._ranks.rank, 0] = np.where(worst == 0, 0, worst / largest)
        normwise, componentwise = self._ranks.merge(errors).max(axis=0)
        has_failed = np.isnan(normwise + componentwise) | ~np.isfinite(largest)
        return r, np.where(has_failed, np.inf, normwise), componentwise


def _whole(own: Array, matrix: SpreadMatrix) -> Array:
    """Collective. Columns, from each rank's rows of them."""
    whole = np.zeros((matrix.n, own.shape[1]), own.dtype)
    whole[matrix.rows] = own
    return matrix.ranks.merge(whole)


def _correct(x: Array, is_active: Array, steps: Array) -> None:
    for j, step in zip(np.flatnonzero(is_active), steps.T, strict=True):
        x[:, j] += step


def refined(
    factored: SpreadFactorization, trans: str, b: Array, context: Context
) -> tuple[Array, float]:
    """For columns. With the largest backward error among those of b that are finite."""
    if trans == "H":
        x, worst = refined(factored, "T", b.conj(), context)
        return x.conj(), worst
    matrix, side = factored.source, ROWS if trans == "N" else COLUMNS
    x = factored.apply(trans, b, context).x
    # What one triangle leaves out may be all of an imaginary part, which no norm would show.
    must_correct = matrix.is_only_nearly(factored.symmetry)
    if factored.kind == "cholesky" and not must_correct:
        return x, 0.0
    if side not in factored.residuals:
        factored.residuals[side] = Residual(matrix, side)
    target, component_target = TARGET_ULPS * factored.eps, factored.eps**COMPONENTWISE_POWER
    is_finite = ~matrix.ranks.merge(np.array(~np.isfinite(b[matrix.rows]).all(axis=0)))
    error, before = np.full((2, b.shape[1]), np.inf)
    is_active, last = is_finite.copy(), x[matrix.rows]
    with np.errstate(all="ignore"):
        for step in range(MOST_STEPS + 1):
            r, now, by_component = factored.residuals[side](b, x)
            is_worse = is_active & (now > np.maximum(error, target))
            if is_worse.any():
                x[:, is_worse] = _whole(last[:, is_worse], matrix)
            gains = np.where(
                now > target,
                now < error / 2,
                (by_component > component_target) & (by_component < before / 2),
            )
            error, before = np.where(is_active & ~is_worse, now, error), by_component
            is_active &= gains | (must_correct and step == 0)
            if step == MOST_STEPS or not is_active.any():
                break
            last = x[matrix.rows].copy()
            _correct(
                x, is_active, factored.overwrite(trans, _whole(r[:, is_active], matrix), context)
            )
    return x, float(error[is_finite].max(initial=0))
