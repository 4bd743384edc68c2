"""The memory and the disk that a call may use."""

import errno
import os
import time

from .. import _errors
from .._options import Options
from . import system

# Of what is available, the rest is left for the caller's own arrays and the rest of the machine.
USABLE_SHARE = 0.9
# Asking the system takes longer than a small factorization. Its last answer serves for this long.
ANSWER_SECONDS = 1.0
# The analysis of fewer entries cannot exhaust a machine, and does not wait for that answer.
HARMLESS_ENTRIES = 500_000
UNBOUNDED = 2**62

_last_answer = (0, -ANSWER_SECONDS)


def memory_limit(options: Options, threads: int, fresh: bool = True) -> int:
    global _last_answer
    if options.memory_limit is not None:
        return options.memory_limit
    if fresh or time.monotonic() > _last_answer[1] + ANSWER_SECONDS:
        _last_answer = int(USABLE_SHARE * system.available_memory(threads)), time.monotonic()
    return _last_answer[0]


def room_for_analysis(entries: int) -> int:
    """Beyond this, the system might end the process rather than fail an allocation."""
    return UNBOUNDED if entries < HARMLESS_ENTRIES else system.physical_memory()


def directory_for(options: Options) -> str:
    return options.directory or system.scratch_directory()


def free_disk(directory: str) -> int:
    return system.free_disk(directory) if directory else 0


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
