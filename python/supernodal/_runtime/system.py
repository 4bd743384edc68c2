"""What the operating system allows: processors, memory and scratch space.

Linux tells the most. Elsewhere each function falls back on what POSIX offers.
"""

import contextlib
import functools
import math
import os
import re
import resource
import tempfile
from collections.abc import Iterator
from pathlib import Path

from .. import _core

PROC = Path("/proc")
CGROUPS = Path("/sys/fs/cgroup")
RAM_BACKED = ("tmpfs", "ramfs")
# Address space that is mapped but hardly touched: for each thread a stack, a heap of the C
# library's and the BLAS's buffer.
MAPPED_BYTES_PER_THREAD = 112 * 2**20


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _number(text: str, key: str = "") -> int | None:
    match = re.search(rf"^{key}:?\s*(\d+)", text, re.MULTILINE)
    return int(match[1]) if match else None


def _cgroups(controller: str) -> Iterator[Path]:
    """The process's control group and those above it, in version 1 or 2."""
    for line in _read(PROC / "self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(path.lstrip("/"))
            for level in (group, *group.parents):
                yield CGROUPS / (controller if controllers else "") / level


@functools.cache
def _processor_quota() -> float:
    quota = math.inf
    for group in _cgroups("cpu"):
        words = _read(group / "cpu.max").split() or [
            _read(group / f"cpu.cfs_{name}_us").strip() for name in ("quota", "period")
        ]
        if len(words) == 2 and all(word.isdigit() for word in words):
            quota = min(quota, math.ceil(int(words[0]) / int(words[1])))
    return quota


@functools.cache
def _within_limits(count: int, setting: bytes) -> int:
    asked = setting.partition(b",")[0].strip()
    if asked.isdigit() and int(asked) > 0:
        count = min(count, int(asked))
    return int(max(1, min(count, _processor_quota())))


def usable_processors() -> int:
    count = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    return _within_limits(count, _core.environment("OMP_NUM_THREADS"))


def _cgroup_room(group: Path) -> float:
    for limit_name, used_name, prefix in (
        ("memory.max", "memory.current", ""),
        ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
    ):
        if (limit := _number(_read(group / limit_name))) is not None:
            # The page cache counts as used, but gives way.
            stat = _read(group / "memory.stat")
            cache = sum(_number(stat, f"{prefix}{age}_file") or 0 for age in ("active", "inactive"))
            return limit - (_number(_read(group / used_name)) or 0) + cache
    return math.inf


def available_memory(threads: int) -> int:
    """What this process may still take, within its machine, its container and its own limits."""
    kilobytes = _number(_read(PROC / "meminfo"), "MemAvailable")
    room: float = (
        os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        if kilobytes is None
        else kilobytes * 1024
    )
    room = min([room, *map(_cgroup_room, _cgroups("memory"))])
    for name, key in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        limit = resource.getrlimit(name)[0]
        if limit != resource.RLIM_INFINITY:
            left = limit - 1024 * (_number(_read(PROC / "self/status"), key) or 0)
            room = min(room, max(left - threads * MAPPED_BYTES_PER_THREAD, left / 4))
    return max(0, int(room))


def is_ram_backed(directory: str) -> bool:
    path = Path(directory).resolve()
    kind, depth = "", -1
    for line in _read(PROC / "self/mounts").splitlines():
        _, escaped, file_system, *_ = line.split()
        mount = Path(re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), escaped))
        if path.is_relative_to(mount) and len(mount.parts) >= depth:
            kind, depth = file_system, len(mount.parts)
    return kind in RAM_BACKED


@functools.cache
def _scratch_directory(preferred: bytes, temporary: str | None) -> str:
    candidates = [os.fsdecode(preferred), temporary, "/tmp", "/var/tmp", os.path.expanduser("~")]
    with contextlib.suppress(OSError):
        candidates.append(os.getcwd())
    for directory in filter(None, candidates):
        if (
            os.access(directory, os.W_OK | os.X_OK)
            and os.path.isdir(directory)
            and not is_ram_backed(directory)
        ):
            return directory
    return ""


def scratch_directory() -> str:
    """The temporary directory, unless it is in memory. Empty if none will do."""
    return _scratch_directory(_core.environment("TMPDIR"), tempfile.tempdir)


def sync_directory(directory: str) -> None:
    """Makes a renaming last, where the system can."""
    with contextlib.suppress(OSError):
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def open_nameless(directory: str) -> int | None:
    """A file that `give_name` can name later, and that vanishes if the process dies first."""
    if hasattr(os, "O_TMPFILE") and (PROC / "self/fd").is_dir():
        with contextlib.suppress(OSError):
            return os.open(directory, os.O_TMPFILE | os.O_WRONLY, 0o666)
    return None


def give_name(descriptor: int, path: str) -> None:
    folder = os.open(PROC / "self/fd", os.O_RDONLY)
    try:
        os.link(str(descriptor), path, src_dir_fd=folder, follow_symlinks=True)
    finally:
        os.close(folder)
