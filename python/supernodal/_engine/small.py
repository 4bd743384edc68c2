"""A small matrix with the default options, in one call of the core; see bindings/small.cpp."""

import time
from functools import lru_cache

import numpy as np

from .. import _core
from .._inputs.matrices import IS_BY_ROWS
from .._inputs.sparse import EPSILON
from .._options import DEFAULTS, QUIET_DEFAULTS, Options
from .._runtime import limits
from .._runtime.running import SERIAL, SMALL_ORDER
from .._types import MatrixLike
from . import pivoting, singular
from .attempts import NO_NULL_PIVOTS, stats_of
from .factorization import SOUND, Factorization
from .structures import StructureCache

# However so few entries fill, their factor takes about a millisecond, and repays no second thread.
SMALL_ENTRIES = 6000

_SINGLE, _DOUBLE = (
    pivoting.search(pivoting.USUAL, EPSILON[np.dtype(real)], NO_NULL_PIVOTS)
    for real in (np.float32, np.float64)
)


@lru_cache(maxsize=1)
def _request(limit: int, directory: str) -> _core.SmallRequest:
    return _core.SmallRequest(_SINGLE, _DOUBLE, limit, directory)


def factorize(A: MatrixLike, options: Options) -> tuple[Factorization, StructureCache] | None:
    """None, unless the first attempt of the general way would have had nothing to report."""
    by_rows = IS_BY_ROWS.get(type(A))
    if by_rows is None or (options is not DEFAULTS and options is not QUIET_DEFAULTS):
        return None
    shape = A.shape
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
        return None
    if shape[0] > SMALL_ORDER and max(shape[0], np.size(A.indices)) > SMALL_ENTRIES:
        return None
    started = time.perf_counter()
    request = _request(limits.memory_limit(options, 1, False), limits.directory_for(options))
    made = _core.factorize_small(shape[0], A.indptr, A.indices, A.data, by_rows, request)
    if made is None:
        return None
    core, summary, structure, pattern, attempt, weakest = made
    stats = stats_of(structure, attempt.plan, summary, options)
    factored = Factorization(core, summary, stats, None, structure, SOUND, attempt)
    if weakest < singular.NEVER_SUSPECT and singular.find(factored, SERIAL):
        return None
    stats["factor_seconds"] = time.perf_counter() - started - stats["analysis_seconds"]
    return factored, StructureCache(pattern, (structure,))
