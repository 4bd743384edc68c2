"""The core's unit triangles and scalings, to and from the L and U that a caller sees."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from .. import _core
from .._inputs.sparse import LARGEST_ORDER, as_scipy_gives, plain
from .._types import COLUMNS, ROWS, Array, Sparse


@dataclass(eq=False)
class Triangles:
    """One incomplete factorization. It is never changed."""

    core: _core.IncompleteFactors
    is_hermitian: bool
    dtype: np.dtype[Any]
    stats: dict[str, Any]

    @property
    def nnz(self) -> int:
        return self.core.entries + self.core.n * (1 if self.is_hermitian else 2)

    def _unit(self, side: int) -> tuple[Sparse, Array]:
        """L or U^T, and the scales of its rows."""
        start, rows, values, _, scale = self.core.side(side)
        n = self.core.n
        rows = np.insert(rows, start[:-1], np.arange(n))
        values = np.insert(values.astype(self.dtype), start[:-1], 1)
        start = (start + np.arange(n + 1)).astype(np.int32 if len(rows) <= LARGEST_ORDER else int)
        unit = scipy.sparse.csc_array((values, rows, start), (n, n))
        unit.sort_indices()
        return unit, scale

    @cached_property
    def L(self) -> Sparse:
        lower, scale = self._unit(ROWS)
        lower.data /= scale[lower.indices]
        if not self.is_hermitian:
            lower.data *= np.repeat(scale, np.diff(lower.indptr))
            lower.data[lower.indptr[:-1]] = 1
        return lower if self.is_hermitian else as_scipy_gives(lower)

    @cached_property
    def U(self) -> Sparse:
        if self.is_hermitian:
            return self.L.conj().T.tocsc()
        transposed, scale = self._unit(COLUMNS)
        transposed.data /= scale[transposed.indices]
        transposed.data /= np.repeat(self.core.side(ROWS).scale, np.diff(transposed.indptr))
        return as_scipy_gives(transposed.T.tocsc())


def side_of(triangle: Sparse, order: Array) -> _core.IncompleteSide | None:
    """For a lower triangle, whose rows are divided by its diagonal. None, if that overflows."""
    below = scipy.sparse.csc_array(scipy.sparse.tril(triangle, -1))
    with np.errstate(all="ignore"):
        scale = 1 / triangle.diagonal()
        values = below.data * scale[below.indices]
    if not (np.isfinite(scale).all() and np.isfinite(values).all()):
        return None
    start, rows = plain(below.indptr, np.int64), plain(below.indices, np.int32)
    return _core.IncompleteSide(start, rows, values, plain(order, np.int32), scale)
