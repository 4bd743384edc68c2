"""Whether a factorization fits in memory, or on disk."""

import errno
import os
import shutil
import time

from . import _core, _errors, _system
from ._options import Options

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
        _last_answer = int(USABLE_SHARE * _system.available_memory(threads)), time.monotonic()
    return _last_answer[0]


def corrected_limit(plan: _core.Plan, options: Options, threads: int, freed: int) -> int:
    """For a plan made with the system's last answer, the limit by a fresh one, if that matters."""
    limit = memory_limit(options, threads) + freed
    is_same = (
        not plan.out_of_core
        and plan.peak_bytes <= limit
        and abs(limit - plan.memory_limit) <= SMALL_SHARE * limit
    )
    return plan.memory_limit if is_same else limit


def directory_for(options: Options) -> str:
    return options.directory or _system.scratch_directory()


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
