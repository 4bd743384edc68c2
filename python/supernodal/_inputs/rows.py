"""Matrices given by a function of their rows."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from .. import _errors
from .._types import Sparse
from .sparse import LARGEST_ORDER, compressed, floating

# Entries asked for at once: enough to hide Python's cost for each call.
BATCH_ENTRIES = 2**17
# Nothing is known of the first rows, so few are asked for. A batch is at most twice the last.
FIRST_BATCH = 16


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

    def _gathered(self, limit: int | None) -> Sparse:
        """In arrays that grow in place. Raises MemoryError before they would pass the limit."""
        n = self.shape[0]
        start = np.zeros(n + 1, np.int64)
        indices, values = np.empty(0, np.int32), np.empty(0, np.float32 if n else np.float64)
        batch = range(min(n, FIRST_BATCH))
        while len(batch) > 0:
            part = self._ask(batch)
            begin, count = int(start[batch.start]), int(part.indptr[-1])
            dtype = np.promote_types(values.dtype, floating(part.dtype, f"the matrix for {batch}"))
            needed = start.nbytes + (begin + count) * (indices.itemsize + dtype.itemsize)
            if limit is not None and needed > limit:
                raise _errors.over_limit(needed, limit)
            values = values.astype(dtype, copy=False)
            for whole, more in (indices, part.indices), (values, part.data):
                whole.resize(begin + count, refcheck=False)
                whole[begin:] = more[:count]
            start[batch.start + 1 : batch.stop + 1] = part.indptr[1:]
            start[batch.start + 1 : batch.stop + 1] += begin
            size = max(1, min(2 * len(batch), len(batch) * BATCH_ENTRIES // max(count, 1)))
            batch = range(batch.stop, min(n, batch.stop + size))
        # With wider starts, SciPy would widen the indices.
        return scipy.sparse.csr_array(
            (values, indices, start.astype(np.int32) if len(indices) <= LARGEST_ORDER else start),
            self.shape,
        )
