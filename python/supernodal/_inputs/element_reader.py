"""One reading of some elements: summed, or fed straight to a factor or to its fronts."""

import contextlib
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
from .sparse import LARGEST_ORDER, floating, plain, shifted_dtype

# Entries of element matrices asked for at once: enough to hide Python's cost for each call.
BATCH_ENTRIES = 2**18
# And a batch is never over this share of the elements, so that the whole is never held.
LEAST_BATCHES = 8
# Fewer entries are simply summed: then no element need be asked for twice, whatever the kind.
FEED_FROM_ENTRIES = 2**18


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
        self.dtype = _widened(shifted_dtype(np.dtype(at_least or np.float32), shift), self._first)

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
        """For a part of one batch. If that takes a wider dtype, the caller must start again."""
        entries = self._entries(begin, end)
        if (wider := _widened(self.dtype, entries)) != self.dtype:
            self.dtype = wider
            raise NeedsAssemblyError
        return plain(entries, self.dtype)

    @property
    def is_large(self) -> bool:
        return bool(self._offsets[-1] >= FEED_FROM_ENTRIES)

    def may_feed(self) -> bool:
        """Whether feeding would pay, and the first batch looks like that of a definite matrix."""
        if not self.is_large or self.shift.imag:
            return False
        return self.lists.look_definite(0, self.batches[1], self.matrices(0, self.batches[1]))

    def sample(self) -> tuple[bool, bool]:
        """Whether the last element of every batch has a symmetry, and a strong diagonal."""
        looks = [
            _core.look_at_element(int(self._sizes[end - 1]), self.matrices(end - 1, end))
            for end in self.batches[1:]
        ]
        return all(look[0] for look in looks), all(look[1] for look in looks)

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

    def must_spool(self, entries: int, options: Options, context: Context) -> bool:
        limit = limits.memory_limit(options, context.threads, fresh=False)
        return spooling.is_needed(self.n, entries, self.dtype, limit)

    def pattern(self, options: Options, context: Context) -> _core.Input:
        """Without values, and if memory is tight without its upper half."""
        start, indices = self.lists.pattern(self.n, context)
        like = np.empty(0, self.dtype)
        if not self.must_spool(len(indices), options, context):
            return _core.pattern_input(start, indices, like)
        return _core.half_pattern_input(_core.natural_arrowheads(start, indices, context), like)

    def summed_in(
        self, pattern: _core.Arrowheads, paging: _core.MatrixPaging | None, context: Context
    ) -> _core.Input:
        """With the shift. Each window asks for the elements that meet it."""
        return _core.sum_elements(self, pattern, np.empty(0, self.dtype), paging, context)

    def summed(self, options: Options, context: Context, may_spool: bool) -> Sparse | _core.Input:
        """In the caller's order: in memory, or if there is no room for that, on disk."""
        indptr, indices = self.lists.pattern(self.n, context)
        if not (may_spool and self.must_spool(len(indices), options, context)):
            return self._assembled(indptr, indices)
        pattern = _core.natural_arrowheads(indptr, indices, context)
        del indptr, indices
        while True:
            with contextlib.suppress(NeedsAssemblyError):
                paging = spooling.paging_for(pattern, self.dtype, options, context)
                source = self.summed_in(pattern, paging, context)
                _core.trim_heap()
                return source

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
