"""One reading of some elements: summed into a matrix, or fed straight to a Cholesky factor."""

from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse

from . import _core
from ._elements import Elements
from ._errors import NeedsAssemblyError
from ._sparse import LARGEST_ORDER, floating, plain
from ._types import Array, Context, Sparse

# Fewer entries are simply summed: then no element need be asked for twice, whatever the kind.
FEED_FROM_ENTRIES = 2**18


class Feed:
    """The first batch is read at once, since its dtype and its symmetry decide the way."""

    def __init__(self, elements: Elements, shift: complex, at_least: Any) -> None:
        self.n = elements.shape[0]
        self.shift = shift
        self.batches = elements._batches()
        self._elements = elements
        sizes = elements._sizes
        self.lists = _core.Elements(np.concatenate([[0], np.cumsum(sizes)]), elements._variables)
        self._is_large = bool(sizes @ sizes >= FEED_FROM_ENTRIES)
        self._first = np.empty(0)
        if len(sizes) > 0:
            # A copy, since a function may fill the same array each time.
            self._first = elements._entries(range(self.batches[1])).copy()
        self.dtype = _widened(np.dtype(at_least or np.float32), self._first)

    @property
    def held_bytes(self) -> int:
        """The lists, and four batches: the first, the last, and the next in two dtypes."""
        elements = self._elements
        return elements._sizes.nbytes + elements._variables.nbytes + 4 * self._first.nbytes

    def _entries(self, begin: int, end: int) -> Array:
        if end > self.batches[1]:
            return self._elements._entries(range(begin, end))
        squares = self._elements._sizes[:end] ** 2
        return self._first[squares[:begin].sum() : squares.sum()]

    def matrices(self, begin: int, end: int) -> Array:
        """For a part of one batch, in the dtype of the first."""
        entries = self._entries(begin, end)
        if _widened(self.dtype, entries) != self.dtype:
            raise NeedsAssemblyError
        return plain(entries, self.dtype)

    def may_feed(self, batches: int | None = 1) -> bool:
        """Whether feeding would pay, and so many batches look like those of a definite matrix."""
        try:
            return (
                self._is_large
                and not self.shift.imag
                and all(
                    self.lists.look_definite(begin, end, self.matrices(begin, end))
                    for begin, end in list(pairwise(self.batches))[:batches]
                )
            )
        except NeedsAssemblyError:
            return False

    def pattern(self, context: Context) -> _core.Input:
        return _core.pattern_input(*self.lists.pattern(self.n, context), np.empty(0, self.dtype))

    def assembled(self, context: Context) -> Sparse:
        indptr, indices = self.lists.pattern(self.n, context)
        values = np.zeros(len(indices), self.dtype)
        for begin, end in pairwise(self.batches):
            entries = self._entries(begin, end)
            values = values.astype(_widened(values.dtype, entries), copy=False)
            self.lists.add(begin, end, plain(entries, values.dtype), indptr, indices, values)
        if len(indices) <= LARGEST_ORDER:
            indptr = indptr.astype(np.int32)  # or SciPy would widen the indices
        return scipy.sparse.csc_array((values, indices, indptr), (self.n, self.n))


def _widened(dtype: np.dtype[Any], entries: Array) -> np.dtype[Any]:
    return np.promote_types(dtype, floating(entries.dtype, "an element matrix"))
