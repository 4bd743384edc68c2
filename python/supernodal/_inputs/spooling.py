"""Rows and elements that the limit has no room to hold whole are summed to disk instead."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _core, _errors
from .._core import Context
from .._options import Options
from .._runtime import limits
from .sparse import shifted_dtype

# The sum is made in windows of this share of the limit. The patterns and a batch take the rest.
WINDOW_SHARE = 1 / 4
INDEX_BYTES = 4
START_BYTES = 8


class Batch(NamedTuple):
    heads: range  # it holds min(i, j) for all of its entries
    add_to: Callable[[_core.Spooler, np.dtype[Any]], None]


def bytes_of(n: int, entries: int, itemsize: int) -> int:
    return START_BYTES * (n + 1) + entries * (INDEX_BYTES + itemsize)


def is_needed(n: int, entries: int, dtype: np.dtype[Any], limit: int) -> bool:
    """Whether the analysis might not fit beside the whole matrix."""
    return _core.must_spool(n, entries, bytes_of(n, entries, dtype.itemsize), limit)


def paging_for(
    pattern: _core.Arrowheads, dtype: np.dtype[Any], options: Options, context: Context
) -> _core.MatrixPaging:
    """For a sum with both arms. Raises if the disk has no room."""
    directory = limits.directory_for(options)
    limits.check_disk(directory, 2 * pattern.entries * dtype.itemsize)
    limit = limits.memory_limit(options, context.threads, fresh=False)
    return _core.MatrixPaging(directory, int(WINDOW_SHARE * limit))


def spooled(
    pattern: _core.Arrowheads,
    batches: Sequence[Batch],
    dtype: np.dtype[Any],
    options: Options,
    context: Context,
) -> _core.Input:
    """The sum of the batches, and the shift. Each batch is asked for by each window it meets."""
    dtype = shifted_dtype(dtype, options.shift)
    paging = paging_for(pattern, dtype, options, context)
    spooler = _core.Spooler(pattern, np.empty(0, dtype), paging)
    while heads := range(*spooler.next_window(context)):
        for batch in batches:
            if batch.heads.start < heads.stop and heads.start < batch.heads.stop:
                try:
                    batch.add_to(spooler, dtype)
                except _errors.OutsidePatternError:
                    raise ValueError("the rows had other entries when asked for again") from None
        if options.shift:
            diagonal = np.arange(heads.start, heads.stop, dtype=np.int32)
            spooler.add(diagonal, diagonal, np.full(len(heads), options.shift, dtype))
    source = spooler.finish(context)
    _core.trim_heap()
    return source
