"""Whether a factorization fits in memory, or on disk."""

from typing import Any

import numpy as np

from .. import _core, _errors
from .._options import Options
from .._runtime.limits import check_disk, directory_for, memory_limit
from .._types import Kind, MatrixPlace

# The system's last answer serves for needs under this share of it.
SMALL_SHARE = 1 / 64


def factor_dtype(dtype: np.dtype[Any], options: Options) -> np.dtype[Any]:
    if options.precision is None:
        return dtype
    return np.dtype(np.complex64 if dtype.kind == "c" else np.float32)


def plan(
    structure: _core.Structure,
    kind: Kind,
    dtype: np.dtype[Any],
    options: Options,
    threads: int,
    held: int,
    earlier: _core.Factorization | None = None,
    keeps_panels: bool = True,
    place: MatrixPlace = "either",
) -> _core.Plan:
    """`held` bytes count against the limit, and those of `earlier` are about to be freed."""
    freed = 0 if options.memory_limit or earlier is None else earlier.make_room()
    limit = memory_limit(options, threads, fresh=False) + freed
    sizes = factor_dtype(dtype, options).itemsize, dtype.itemsize
    request = _core.PlanRequest(
        kind, options.method, *sizes, threads, held, keeps_panels, place, limit
    )
    first = structure.plan(request)
    if options.memory_limit or first.peak_bytes <= SMALL_SHARE * limit:
        return first
    fresh = memory_limit(options, threads) + freed
    fits = not first.out_of_core and first.peak_bytes <= fresh
    if fits and abs(fresh - limit) <= SMALL_SHARE * fresh:
        return first
    return structure.plan(request._replace(memory_limit=fresh))


def matrix_paging(plan: _core.Plan, options: Options) -> _core.MatrixPaging | None:
    if not plan.pages_matrix:
        return None
    return _core.MatrixPaging(directory_for(options), plan.matrix_window_bytes)


def check_paging(plan: _core.Plan, options: Options) -> None:
    """Raises what a paged factorization would run into."""
    if plan.least_bytes > plan.memory_limit:
        error = _errors.over_limit(plan.least_bytes, plan.memory_limit)
        raise MemoryError(f"{error} (the factor has {_errors.size_text(plan.factor_bytes)})")
    check_disk(directory_for(options), plan.disk_bytes)
