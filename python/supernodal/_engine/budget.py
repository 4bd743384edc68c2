"""Whether a factorization fits in memory, or on disk."""

import errno
import os
import shutil
import time
from typing import Any

import numpy as np

from .. import _core, _errors
from .._options import Options
from .._runtime import system
from .._types import Kind

# Of what is available, the rest is left for the caller's own arrays and the rest of the machine.
USABLE_SHARE = 0.9
# Asking the system takes longer than a small factorization. Its last answer serves for this long,
# for needs under this share of it.
ANSWER_SECONDS = 1.0
SMALL_SHARE = 1 / 64

_last_answer = (0, -ANSWER_SECONDS)


def memory_limit(options: Options, threads: int, fresh: bool = True) -> int:
    global _last_answer
    if options.memory_limit is not None:
        return options.memory_limit
    if fresh or time.monotonic() > _last_answer[1] + ANSWER_SECONDS:
        _last_answer = int(USABLE_SHARE * system.available_memory(threads)), time.monotonic()
    return _last_answer[0]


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
) -> _core.Plan:
    """`held` bytes count against the limit, and those of `earlier` are about to be freed."""
    freed = 0 if options.memory_limit or earlier is None else earlier.make_room()
    limit = memory_limit(options, threads, fresh=False) + freed
    sizes = factor_dtype(dtype, options).itemsize, dtype.itemsize
    request = _core.PlanRequest(kind, options.method, *sizes, threads, held, keeps_panels, limit)
    first = structure.plan(request)
    if options.memory_limit or first.peak_bytes <= SMALL_SHARE * limit:
        return first
    fresh = memory_limit(options, threads) + freed
    fits = not first.out_of_core and first.peak_bytes <= fresh
    if fits and abs(fresh - limit) <= SMALL_SHARE * fresh:
        return first
    return structure.plan(request._replace(memory_limit=fresh))


def directory_for(options: Options) -> str:
    return options.directory or system.scratch_directory()


def free_disk(directory: str) -> int:
    return shutil.disk_usage(directory).free if directory else 0


def check_disk(directory: str, needed: int) -> None:
    if (free := free_disk(directory)) < needed:
        raise OSError(
            errno.ENOSPC,
            f"this needs {needed} bytes ({_errors.size_text(needed)}) of disk, "
            f"but {_errors.size_text(free)} is free; use another directory",
            directory or "no directory on a disk was found",
        )
    if not os.access(directory, os.W_OK | os.X_OK):
        raise OSError(errno.EACCES, "cannot write to the directory", directory)


def check_paging(plan: _core.Plan, options: Options) -> None:
    """Raises what a paged factorization would run into."""
    if plan.least_bytes > plan.memory_limit:
        error = _errors.over_limit(plan.least_bytes, plan.memory_limit)
        raise MemoryError(f"{error} (the factor has {_errors.size_text(plan.factor_bytes)})")
    check_disk(directory_for(options), plan.disk_bytes)
