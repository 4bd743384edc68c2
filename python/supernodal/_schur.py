"""Schur complements: the kept variables are ordered last and left unfactored."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from . import _options
from ._core import Context
from ._engine.factorization import Factorization
from ._engine.policy import factorize
from ._engine.request import Request
from ._engine.structures import StructureCache
from ._inputs import vectors
from ._inputs.matrices import MatrixReader
from ._inputs.sparse import is_sparse
from ._options import Keywords
from ._runtime.running import Progress, context_for
from ._types import ROWS, Array, MatrixLike

# No refinement can repair the complement, so its pivots must allow less growth than usual.
UNREFINED_THRESHOLD = 0.25


class Schur:
    """The complement ``S = A22 - A21 @ inv(A11) @ A12`` of the kept variables. See `schur`.

    Attributes
    ----------
    matrix : ndarray
        S, dense, in the order of `keep`.
    """

    __module__ = "supernodal"

    def __init__(self, _factored: Factorization, _keep: Array, _context: Context) -> None:
        self._factored, self._keep, self._context = _factored, _keep, _context
        k = len(_keep)
        order = _factored.core.places(ROWS)[_keep] - (_factored.n - k)
        self.matrix: Array = _factored.core.take_schur().reshape(k, k).T[np.ix_(order, order)]

    def _apply(self, operation: str, b: Any) -> Array:
        factored, context = self._factored, self._context
        return vectors.apply(
            lambda block: factored.apply(operation, block, context)[0],
            factored.dtype,
            factored.n,
            b,
        )

    def condense(self, b: Any) -> Array:
        """The right-hand side of the reduced system, ``b2 - A21 @ inv(A11) @ b1``.

        Parameters
        ----------
        b : array_like, shape (n,) or (n, k)
        """
        result: Array = self._apply("forward", b)[self._keep]
        return result

    def expand(self, b: Any, x_keep: Any) -> Array:
        """The whole solution, from that of the reduced system.

        Parameters
        ----------
        b : array_like, shape (n,) or (n, k)
        x_keep : array_like, shape (len(keep),) or (len(keep), k)
        """
        x_keep = x_keep.toarray() if is_sparse(x_keep) else np.asarray(x_keep)
        y = self._apply("forward-and-divide", b)
        if x_keep.shape != (wanted := (len(self._keep), *y.shape[1:])):
            raise ValueError(f"x_keep has shape {x_keep.shape}, but needs {wanted}")
        y = y.astype(vectors.result_dtype(y.dtype, x_keep), copy=False)
        y[self._keep] = x_keep
        x = self._apply("backward", y)
        x[self._keep] = x_keep
        return x

    def __repr__(self) -> str:
        factored = self._factored
        return f"<Schur: {len(self._keep)} of {factored.n} variables kept, {factored.dtype}>"


def schur(A: MatrixLike, keep: ArrayLike, **options: Unpack[Keywords]) -> Schur:
    """Eliminate all but some variables.

    Parameters
    ----------
    A : matrix
    keep : array_like of int
        The variables to keep, in the order that the complement will have them.
    **options
        Those of `factorized`, but for ``precision="single"`` and ``singular="allow"``.

    Returns
    -------
    Schur

    Raises
    ------
    SingularMatrixError
        If the block of the other variables is singular. The complement itself may be.
    """
    parsed = _options.parse(options)
    if parsed.precision is not None or parsed.singular != "raise":
        raise ValueError("schur() does not take precision='single' or singular='allow'")
    if parsed.pivot_threshold is None:
        parsed = replace(parsed, pivot_threshold=UNREFINED_THRESHOLD)
    with Progress(parsed, A) as context:
        reader = MatrixReader(A, parsed, context)
        kept = _options.distinct_indices("keep", keep, reader.n)
        # The complement is held twice as it is put in order.
        held = 2 * len(kept) ** 2 * reader.dtype.itemsize
        request = Request(
            reader, "auto", parsed, StructureCache(keep=kept), context, held=held, is_final=True
        )
        return Schur(factorize(request), kept, context_for(parsed))
