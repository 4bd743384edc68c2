"""Refinement, by the rules of solve/solve.cpp. Each rank finds the residual of its own rows."""

import numpy as np
import scipy.sparse

from .._core import Context
from .._types import COLUMNS, ROWS, Array
from ._factorization import SpreadFactorization
from ._matrix import SpreadMatrix, magnitudes

TARGET_ULPS = 16
MOST_STEPS = 54
COMPONENTWISE_POWER = 0.75


class Residual:
    """For A or its transpose. Making one is collective, and so is calling it."""

    def __init__(self, matrix: SpreadMatrix, side: int) -> None:
        self._ranks, self._rows = matrix.ranks, matrix.rows
        self._block = block = matrix.block if side == ROWS else matrix.transposed_block
        sizes = magnitudes(block.data), block.indices, block.indptr
        self._sizes = scipy.sparse.csr_array(sizes, block.shape)
        self._norms = (self._sizes @ np.ones(matrix.n))[:, None]

    def __call__(self, b: Array, x: Array) -> tuple[Array, Array, Array]:
        """This rank's rows of b - A x; and each column's normwise and componentwise error."""
        limits = np.finfo(b.dtype)
        r, x_sizes = b[self._rows] - self._block @ x, magnitudes(x)
        sizes = magnitudes(r)
        # Terms near underflow have lost digits that no step could restore.
        terms = magnitudes(b[self._rows]) + self._sizes @ x_sizes + limits.tiny / limits.eps
        errors = np.zeros((self._ranks.size, 2, b.shape[1]))
        by_norm = np.where(sizes == 0, 0, sizes / self._norms / x_sizes.max(axis=0))
        errors[self._ranks.rank] = [
            each.max(axis=0, initial=0) for each in (by_norm, sizes / terms)
        ]
        normwise, componentwise = self._ranks.merge(errors).max(axis=0)
        has_failed = np.isnan(normwise + componentwise) | ~np.isfinite(x_sizes).all(axis=0)
        return r, np.where(has_failed, np.inf, normwise), componentwise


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
    is_active, last = is_finite.copy(), x
    with np.errstate(all="ignore"):
        for step in range(MOST_STEPS + 1):
            r, now, by_component = factored.residuals[side](b, x)
            is_worse = is_active & (now > np.maximum(error, target))
            x[:, is_worse] = last[:, is_worse]
            gains = np.where(
                now > target,
                now < error / 2,
                (by_component > component_target) & (by_component < before / 2),
            )
            error, before = np.where(is_active & ~is_worse, now, error), by_component
            is_active &= gains | (must_correct and step == 0)
            if step == MOST_STEPS or not is_active.any():
                break
            whole = np.zeros((len(b), is_active.sum()), b.dtype)
            whole[matrix.rows], last = r[:, is_active], x.copy()
            x[:, is_active] += factored.apply(trans, matrix.ranks.merge(whole), context).x
    return x, float(error[is_finite].max(initial=0))
