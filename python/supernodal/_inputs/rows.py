"""Matrices given by a function of their rows."""

import operator
from collections.abc import Callable
from typing import Any

from .._types import Sparse
from .sparse import LARGEST_ORDER, compressed


class Rows:
    """A matrix given by a function of its rows, accepted wherever a matrix is.

    Parameters
    ----------
    n : int
        The order.
    rows : callable
        Called with a `range` of rows, it returns a sparse matrix of those rows, n wide. It is
        called again for each factorization, and may be asked for a row more than once.

    Examples
    --------
    >>> import scipy.sparse, supernodal
    >>> twice = supernodal.Rows(3, lambda r: 2 * scipy.sparse.eye_array(len(r), 3, k=r.start))
    >>> supernodal.spsolve(twice, [2.0, 4.0, 6.0])
    array([1., 2., 3.])
    """

    __module__ = "supernodal"

    def __init__(self, n: int, rows: Callable[[range], Any]) -> None:
        n = operator.index(n)
        if not 0 <= n <= LARGEST_ORDER:
            raise ValueError(f"n is {n}, but must be between 0 and 2^31 - 1")
        if not callable(rows):
            raise TypeError(f"rows must be a function of a range, not a {type(rows).__name__}")
        self.shape = (n, n)
        self._rows = rows

    def __repr__(self) -> str:
        return f"<Rows of order {self.shape[0]}>"

    def _ask(self, batch: range) -> Sparse:
        found = compressed(self._rows(batch), f"the matrix for {batch}", square=False)
        if found.shape != (shape := (len(batch), self.shape[0])):
            raise ValueError(f"the matrix for {batch} has shape {found.shape}, not {shape}")
        return found.tocsr()
