"""One reading of some elements: summed, or fed straight to a Cholesky factor."""

import contextlib
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse

from .. import _core
from .._core import Context
from .._errors import NeedsAssemblyError
from .._options import Options
from .._runtime import limits
from .._types import Array, Sparse
from . import spooling
from .elements import Elements
from .sparse import LARGEST_ORDER, floating, plain

# Entries of element matrices asked for at once: enough to hide Python's cost for each call.
BATCH_ENTRIES = 2**18
# And a batch is never over this share of the elements, so that the whole is never held.
LEAST_BATCHES = 8
# Fewer entries are simply summed: then no element need be asked for twice, whatever the kind.
FEED_FROM_ENTRIES = 2**18


class _WiderDtypeError(Exception):
    """A later batch needs a wider dtype than the sum was begun in."""


class ElementReader:
    """The first batch is read at once, since its dtype and its symmetry decide the way."""

    def __init__(self, elements: Elements, shift: complex, at_least: Any) -> None:
        self.n = elements.shape[0]
        self.shift = shift
        self._sizes, self._variables, self._matrices = elements._parts()
        sizes = self._sizes
        self.batches = self._batches()
        self.lists = _core.Elements(np.concatenate([[0], np.cumsum(sizes)]), self._variables)
        self._offsets = np.concatenate([[0], np.cumsum(sizes**2)])  # of each one's entries
        self._first = np.empty(0)
        if len(sizes) > 0:
            # A copy, since a function may fill the same array each time.
            self._first = self._ask(range(self.batches[1])).copy()
        self.dtype = _widened(np.dtype(at_least or np.float32), self._first)

    @property
    def held_bytes(self) -> int:
        """The lists, and four batches: the first, the last, and the next in two dtypes."""
        largest = int(np.diff(self._offsets[self.batches]).max()) * self.dtype.itemsize
        return 2 * self._offsets.nbytes + self._variables.nbytes + 4 * largest

    def _batches(self) -> list[int]:
        """Where each starts, and the last ends."""
        ends = np.cumsum(self._sizes**2)
        most = -(-len(ends) // LEAST_BATCHES)
        cuts = [0]
        while (begin := cuts[-1]) < len(ends):
            end = int(np.searchsorted(ends, ends[begin] + BATCH_ENTRIES, "right"))
            cuts.append(min(end, begin + most))
        return cuts

    def _ask(self, batch: range) -> Array:
        """The batch's matrices, row by row and back to back."""
        sizes = self._sizes[batch.start : batch.stop]
        source = self._matrices
        found = source(batch) if callable(source) else source[batch.start : batch.stop]
        if len(found) != len(batch):
            raise ValueError(f"expected {len(batch)} matrices for {batch}, but got {len(found)}")
        if (
            isinstance(found, np.ndarray)
            and found.ndim == 3
            and np.all(sizes[:, None] == found.shape[1:])
        ):
            return found.reshape(-1)
        blocks = [np.asarray(block) for block in found]
        for element, size, block in zip(batch, sizes, blocks, strict=True):
            if block.shape != (size, size):
                raise ValueError(
                    f"element {element} has {size} variables but a matrix of shape {block.shape}"
                )
        return np.concatenate([block.reshape(-1) for block in blocks])

    def _entries(self, begin: int, end: int) -> Array:
        if end > self.batches[1]:
            return self._ask(range(begin, end))
        return self._first[self._offsets[begin] : self._offsets[end]]

    def matrices(self, begin: int, end: int) -> Array:
        """For a part of one batch, in the dtype of the first."""
        entries = self._entries(begin, end)
        if _widened(self.dtype, entries) != self.dtype:
            raise NeedsAssemblyError
        return plain(entries, self.dtype)

    def may_feed(self) -> bool:
        """Whether feeding would pay, and the first batch looks like that of a definite matrix."""
        if self._offsets[-1] < FEED_FROM_ENTRIES or self.shift.imag:
            return False
        return self.lists.look_definite(0, self.batches[1], self.matrices(0, self.batches[1]))

    def is_candidate(self) -> bool:
        """Whether all the batches look so, and their sum has a positive diagonal."""
        diagonal = np.full(self.n, self.shift.real)
        variables = self._variables
        for begin, end in pairwise(self.batches):
            try:
                entries = self.matrices(begin, end)
            except NeedsAssemblyError:
                return False
            if not self.lists.look_definite(begin, end, entries):
                return False
            sizes = self._sizes[begin:end]
            local = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
            corners = np.repeat(self._offsets[begin:end] - self._offsets[begin], sizes)
            places = corners + local * (np.repeat(sizes, sizes) + 1)
            np.add.at(diagonal, variables[: len(places)], entries[places].real)
            variables = variables[len(places) :]
        return bool(np.all(diagonal > 0))

    def pattern(self, context: Context) -> _core.Input:
        return _core.pattern_input(*self.lists.pattern(self.n, context), np.empty(0, self.dtype))

    def summed(self, options: Options, context: Context, may_spool: bool) -> Sparse | _core.Input:
        """In memory, or if there is no room for that, on disk."""
        indptr, indices = self.lists.pattern(self.n, context)
        limit = limits.memory_limit(options, context.threads, fresh=False)
        if not (may_spool and spooling.is_needed(self.n, len(indices), self.dtype, limit)):
            return self._assembled(indptr, indices)
        pattern = _core.natural_arrowheads(indptr, indices, context)
        del indptr, indices
        parts = np.split(
            self._variables, np.cumsum(self._sizes)[np.array(self.batches[1:], int) - 1]
        )
        batches = [
            spooling.Batch(
                range(part.min(initial=self.n), part.max(initial=-1) + 1), partial(self._add, *ends)
            )
            for part, ends in zip(parts, pairwise(self.batches), strict=False)
        ]
        while True:
            with contextlib.suppress(_WiderDtypeError):
                return spooling.spooled(pattern, batches, self.dtype, options, context)

    def _add(self, begin: int, end: int, spooler: _core.Spooler, dtype: np.dtype[Any]) -> None:
        entries = self._entries(begin, end)
        if (wider := _widened(dtype, entries)) != dtype:
            self.dtype = wider
            raise _WiderDtypeError
        spooler.add_elements(self.lists, begin, end, plain(entries, dtype))

    def _assembled(self, indptr: Array, indices: Array) -> Sparse:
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
