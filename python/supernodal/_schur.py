"""Schur complements: the kept variables are ordered last and left unfactored."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from . import _input, _options, _vectors
from ._engine import Job
from ._options import Keywords
from ._running import Progress, context_for
from ._sparse import is_sparse
from ._state import State
from ._structure import Analysed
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

    def __init__(self, _state: State, _keep: Array, _threads: int | None) -> None:
        self._state, self._keep, self._threads = _state, _keep, _threads
        k = len(_keep)
        order = _state.solver.places(ROWS)[_keep] - (_state.n - k)
        self.matrix: Array = _state.solver.take_schur().reshape(k, k).T[np.ix_(order, order)]

    def _apply(self, operation: str, b: Any) -> Array:
        state, context = self._state, context_for(self._threads)
        return _vectors.apply(
            lambda block: state.apply(operation, block, context)[0], state.dtype, state.n, b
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
        y = y.astype(_vectors.result_dtype(y.dtype, x_keep), copy=False)
        y[self._keep] = x_keep
        x = self._apply("backward", y)
        x[self._keep] = x_keep
        return x

    def __repr__(self) -> str:
        return f"<Schur: {len(self._keep)} of {self._state.n} variables kept, {self._state.dtype}>"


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
        source = _input.Source(A, parsed, context)
        kept = _options.distinct_indices("keep", keep, source.n)
        # The complement is held twice as it is put in order.
        held = 2 * len(kept) ** 2 * source.dtype.itemsize
        state = Job(
            source, "auto", parsed, Analysed(keep=kept), context, held=held, is_final=True
        ).run()
    return Schur(state, kept, parsed.threads)
