"""What the operating system allows and does: processors, memory, files, forks and libraries.

No other module asks which system it is on. What Linux tells in /proc reads as empty elsewhere.
"""

import contextlib
import ctypes
import errno
import functools
import math
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from .. import _core

if sys.platform == "win32":
    from . import windows
else:
    import fcntl

PROC = Path("/proc")
CGROUPS = Path("/sys/fs/cgroup")
# The first version of control groups gives a huge number for no limit.
NO_LIMIT = 2**62
RAM_BACKED = ("tmpfs", "ramfs")
# Address space that is mapped but hardly touched: for each thread a stack, a heap of the C
# library's and the BLAS's buffer.
MAPPED_BYTES_PER_THREAD = 112 * 2**20
# Of a file system that does not tell, as some of FUSE's do not.
UNKNOWN_DISK_BYTES = 2**62


def _from_environ(name: str) -> bytes:
    return os.fsencode(os.environ.get(name, ""))


# The core's is much faster, but needs the GIL to keep writers out, and on Windows is not Unicode.
_environment = (
    _from_environ if sys.platform == "win32" or "t" in sys.abiflags else _core.environment
)


def around_fork(**handlers: Callable[[], object]) -> None:
    """As `os.register_at_fork`, where there is a fork."""
    if sys.platform != "win32":
        os.register_at_fork(**handlers)


def _read(path: Path) -> str:
    if sys.platform == "win32" and not path.drive:
        return ""  # it would be a folder on the current drive, which anyone may make
    try:
        return path.read_bytes().decode(errors="replace")
    except OSError:
        return ""


def _number(text: str, key: str = "") -> int | None:
    """The one after the key that starts a line. Compiling a pattern would slow a first solve."""
    words = f"\n{text}".partition(f"\n{key}")[2].removeprefix(":").split(maxsplit=1)
    return int(words[0]) if words and words[0].isdecimal() else None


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


def allowed_processors() -> set[int]:
    """Their numbers, as far as the system tells."""
    if sys.platform == "linux":
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def usable_processors() -> int:
    if sys.platform == "win32":
        count = windows.processors()
    elif sys.platform == "linux":
        count = len(os.sched_getaffinity(0))
    else:  # Accelerate has no call to tell its limit
        count = _within_limits(os.cpu_count() or 1, _environment("VECLIB_MAXIMUM_THREADS"))
    return _within_limits(count, _environment("OMP_NUM_THREADS"))


def _cgroup_room(group: Path) -> float:
    for limit_names, used_name, prefix in (
        (("memory.max", "memory.high"), "memory.current", ""),  # over the second, it is throttled
        (("memory.limit_in_bytes",), "memory.usage_in_bytes", "total_"),
    ):
        settings = (_number(_read(group / name)) for name in limit_names)
        if limits := [limit for limit in settings if limit is not None and limit < NO_LIMIT]:
            # The page cache counts as used, but gives way.
            text = _read(group / "memory.stat")
            cache = sum(_number(text, f"{prefix}{age}_file") or 0 for age in ("active", "inactive"))
            return min(limits) - (_number(_read(group / used_name)) or 0) + cache
    return math.inf


def physical_memory() -> int:
    """What this process may still touch, within its machine and its container."""
    kilobytes = _number(_read(PROC / "meminfo"), "MemAvailable")
    room: float = _core.free_memory() if kilobytes is None else kilobytes * 1024
    return max(0, int(min([room, *map(_cgroup_room, _cgroups("memory"))])))


def available_memory(threads: int) -> int:
    """The same, within its own limits too."""
    left = _core.spare_address_space()
    mappable = max(left - threads * MAPPED_BYTES_PER_THREAD, left / 4, 0)
    return int(min(physical_memory(), mappable))


def free_disk(directory: str) -> int:
    try:
        usage = shutil.disk_usage(directory)
    except OSError as error:
        if error.errno not in (errno.ENOSYS, errno.ENOTSUP):
            raise
        return UNKNOWN_DISK_BYTES
    return usage.free if usage.total else UNKNOWN_DISK_BYTES


def is_ram_backed(directory: str) -> bool:
    path = os.path.join(os.path.realpath(directory), "")
    kind, length = "", -1
    for line in _read(PROC / "self/mounts").splitlines():
        _, escaped, file_system, *_ = line.split()
        mount, *pieces = escaped.split("\\")  # each starts with a character in octal
        mount = os.path.join(mount + "".join(chr(int(p[:3], 8)) + p[3:] for p in pieces), "")
        if path.startswith(mount) and len(mount) >= length:
            kind, length = file_system, len(mount)
    return kind in RAM_BACKED


@functools.cache
def _scratch_directory(preferred: bytes, temporary: str | None) -> str:
    if sys.platform == "win32":
        usual = [os.environ.get("TEMP"), os.environ.get("TMP")]
    else:
        usual = ["/tmp", "/var/tmp"]
    candidates = [os.fsdecode(preferred), temporary, *usual, os.path.expanduser("~")]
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
    return _scratch_directory(_environment("TMPDIR"), tempfile.tempdir)


def sync_file(descriptor: int) -> None:
    if sys.platform == "darwin":
        # There fsync leaves the data in the drive's cache. Not every file system can do more.
        with contextlib.suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def copy_permissions(path: str, descriptor: int) -> None:
    """If it exists. On Windows a new file takes those of its directory."""
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            os.fchmod(descriptor, os.stat(path).st_mode & 0o777)


def open_replaceable(path: str | bytes, flags: int) -> int:
    """An opener for reading, under which `replace` still works."""
    if sys.platform == "win32":
        return windows.open_shared(os.fsdecode(path))
    else:
        return os.open(path, flags)


def replace(source: str, target: str) -> None:
    """Windows replaces no file that is open or read-only, but lets it be moved aside first."""
    try:
        os.replace(source, target)
    except PermissionError:
        if sys.platform != "win32" or not os.path.isfile(target):
            raise
        aside = source + "-old"
        try:
            os.rename(target, aside)
            os.rename(source, target)
        finally:
            if not os.path.exists(target):
                os.rename(aside, target)
        with contextlib.suppress(OSError):
            os.chmod(aside, stat.S_IWRITE)
            os.unlink(aside)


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
    if sys.platform == "linux" and hasattr(os, "O_TMPFILE") and (PROC / "self/fd").is_dir():
        with contextlib.suppress(OSError):
            return os.open(directory, os.O_TMPFILE | os.O_WRONLY, 0o666)
    return None


def give_name(descriptor: int, path: str) -> None:
    folder = os.open(PROC / "self/fd", os.O_RDONLY)
    try:
        os.link(str(descriptor), path, src_dir_fd=folder, follow_symlinks=True)
    finally:
        os.close(folder)


def as_python_runs(script: str) -> tuple[str, str]:
    """The `__file__` that the interpreter gives a script, and the directory that it searches."""
    if sys.platform == "win32":
        path = os.path.abspath(script)
        return path, os.path.dirname(path)
    else:  # absolute, but not tidied
        path = os.getcwd() if script in ("", ".") else os.path.join(os.getcwd(), script)
        return path, os.path.dirname(os.path.realpath(path))


@functools.lru_cache(maxsize=8)
def searched_with(library: ctypes.CDLL) -> list[ctypes.CDLL]:
    """Where to look for a symbol of the library or of those it is linked to, nearest first.

    Only Windows does not search them by itself.
    """
    found = [library]
    if sys.platform == "win32":
        for each in found:
            # conda's libblas.dll imports nothing, and forwards each routine to the real library.
            gemm = ctypes.cast(getattr(each, "dgemm_", 0), ctypes.c_void_p).value
            for linked in (*windows.imported_by(each), gemm and windows.library_at(gemm)):
                if linked and all(linked._handle != known._handle for known in found):
                    found.append(linked)
    return found
