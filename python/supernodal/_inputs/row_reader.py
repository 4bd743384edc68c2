"""One reading of some rows: gathered into a matrix, or summed to disk."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from .. import _core, _errors
from .._core import Context
from .._options import Options
from .._runtime import limits
from .._types import Array, Sparse
from . import spooling
from .rows import Rows
from .sparse import LARGEST_ORDER, floating, plain

# Entries asked for at once: enough to hide Python's cost for each call.
BATCH_ENTRIES = 2**16
# Nothing is known of the first rows, so few are asked for. A batch is at most twice the last.
FIRST_BATCH = 16


def _append(whole: Array, more: Array) -> None:
    """In place, so that there are never two copies."""
    whole.resize(len(whole) + len(more), refcheck=False)
    whole[len(whole) - len(more) :] = more


class RowReader:
    def __init__(self, rows: Rows, options: Options, context: Context, at_least: Any) -> None:
        self._rows, self._options, self._context = rows, options, context
        self._n = rows.shape[0]
        self._limit = limits.memory_limit(options, context.threads, fresh=False)
        self._dtype: np.dtype[Any] = np.dtype(at_least or (np.float32 if self._n else np.float64))

    def _batches(self) -> Iterator[tuple[range, Sparse]]:
        batch = range(min(self._n, FIRST_BATCH))
        while len(batch) > 0:
            part = self._rows._ask(batch)
            self._dtype = self._widened(self._dtype, batch, part)
            yield batch, part
            size = max(1, min(2 * len(batch), len(batch) * BATCH_ENTRIES // max(part.nnz, 1)))
            batch = range(batch.stop, min(self._n, batch.stop + size))

    @staticmethod
    def _widened(dtype: np.dtype[Any], batch: range, part: Sparse) -> np.dtype[Any]:
        return np.promote_types(dtype, floating(part.dtype, f"the matrix for {batch}"))

    def _check_room(self, entries: int, itemsize: int) -> None:
        if (needed := spooling.bytes_of(self._n, entries, itemsize)) > self._limit:
            raise _errors.over_limit(needed, self._limit)

    def gathered(self, may_spool: bool) -> Sparse | None:
        """None, as soon as it shows that the rows must be spooled."""
        start = np.zeros(self._n + 1, np.int64)
        indices, values = np.empty(0, np.int32), np.empty(0, self._dtype)
        for batch, part in self._batches():
            entries = len(indices) + part.nnz
            if may_spool and spooling.is_needed(self._n, entries, self._dtype, self._limit):
                return None
            self._check_room(entries, self._dtype.itemsize)
            values = values.astype(self._dtype, copy=False)
            start[batch.start + 1 : batch.stop + 1] = part.indptr[1:] + start[batch.start]
            _append(indices, part.indices[: part.nnz])
            _append(values, part.data[: part.nnz])
        # With wider starts, SciPy would widen the indices.
        return scipy.sparse.csr_array(
            (values, indices, start.astype(np.int32) if len(indices) <= LARGEST_ORDER else start),
            self._rows.shape,
        )

    def spooled(self) -> _core.Input:
        start, indices = np.zeros(self._n + 1, np.int64), np.empty(0, np.int32)
        batches = []
        for batch, part in self._batches():
            rows, columns, _ = self._entries(batch, part)
            self._check_room(len(indices) + len(columns), 0)
            counts = np.bincount(rows - batch.start, minlength=len(batch))
            start[batch.start + 1 : batch.stop + 1] = start[batch.start] + np.cumsum(counts)
            _append(indices, columns)
            heads = range(int(columns.min(initial=batch.start)), batch.stop)
            batches.append(spooling.Batch(heads, partial(self._add, batch)))
        pattern = _core.natural_arrowheads(start, indices, self._context)
        del start, indices
        return spooling.spooled(pattern, batches, self._dtype, self._options, self._context)

    def _entries(self, batch: range, part: Sparse) -> tuple[Array, Array, Array]:
        """The rows, columns and values that are to be read."""
        rows = np.repeat(np.arange(batch.start, batch.stop, dtype=np.int32), np.diff(part.indptr))
        columns, values = plain(part.indices[: part.nnz], np.int32), part.data[: part.nnz]
        if not self._options.triangle:
            return rows, columns, values
        is_read = rows >= columns if self._options.triangle == "lower" else rows <= columns
        return rows[is_read], columns[is_read], values[is_read]

    def _add(self, batch: range, spooler: _core.Spooler, dtype: np.dtype[Any]) -> None:
        part = self._rows._ask(batch)
        if self._widened(dtype, batch, part) != dtype:
            raise ValueError(f"the matrix for {batch} had another dtype when asked for again")
        rows, columns, values = self._entries(batch, part)
        spooler.add(rows, columns, values := plain(values, dtype))
        if self._options.triangle:
            spooler.add(columns, rows, np.where(rows == columns, dtype.type(0), values.conj()))
