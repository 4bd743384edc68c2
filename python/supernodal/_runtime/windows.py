"""What system.py needs of Windows that Python's library does not offer."""

import ctypes
import os
import sys
from collections.abc import Iterator
from ctypes import wintypes

assert sys.platform == "win32"

import msvcrt  # noqa: E402

_GENERIC_READ = 0x80000000
_SHARE_READ_WRITE_DELETE = 7
_OPEN_EXISTING = 3
_INVALID_HANDLE = wintypes.HANDLE(-1).value
# In a 64-bit PE image: where the header's offset is, where the imports' is in the header, the size
# of an import, and where its name's offset is.
_HEADER_AT, _IMPORTS_AT, _IMPORT_BYTES, _NAME_AT = 0x3C, 0x90, 20, 12
_FROM_ADDRESS = 4

# Our own, since the types set here would reach all users of `ctypes.windll`.
_kernel = ctypes.WinDLL("kernel32", use_last_error=True)
_kernel.CreateFileW.restype = wintypes.HANDLE
_kernel.GetCurrentProcess.restype = wintypes.HANDLE


def processors() -> int:
    """Those that the process is confined to, if it is. A mask describes only one group of 64."""
    own, whole = ctypes.c_size_t(), ctypes.c_size_t()
    process = wintypes.HANDLE(_kernel.GetCurrentProcess())
    _kernel.GetProcessAffinityMask(process, ctypes.byref(own), ctypes.byref(whole))
    return own.value.bit_count() if own.value != whole.value else os.cpu_count() or 1


def open_shared(path: str) -> int:
    """For reading. Unlike with `open`, the file may be renamed or deleted meanwhile."""
    if "\0" in path:
        raise ValueError("embedded null character")
    access = wintypes.DWORD(_GENERIC_READ)
    handle = _kernel.CreateFileW(
        path, access, _SHARE_READ_WRITE_DELETE, None, _OPEN_EXISTING, 0, None
    )
    if handle == _INVALID_HANDLE:
        code = ctypes.get_last_error()
        raise OSError(None, ctypes.FormatError(code), path, code)
    return msvcrt.open_osfhandle(handle, os.O_RDONLY | os.O_NOINHERIT)


def _loaded(flags: int, name_or_address: int) -> Iterator[ctypes.CDLL]:
    handle = wintypes.HMODULE()
    if _kernel.GetModuleHandleExA(flags, ctypes.c_void_p(name_or_address), ctypes.byref(handle)):
        yield ctypes.CDLL(f"library at {handle.value}", handle=handle.value)


def library_at(address: int) -> ctypes.CDLL | None:
    return next(_loaded(_FROM_ADDRESS, address), None)


def imported_by(library: ctypes.CDLL) -> Iterator[ctypes.CDLL]:
    """Read from its image in memory, at which its handle points."""

    def offset_at(place: int) -> int:
        return ctypes.c_uint32.from_address(library._handle + place).value

    place = offset_at(offset_at(_HEADER_AT) + _IMPORTS_AT)
    while place and (name := offset_at(place + _NAME_AT)):
        yield from _loaded(0, library._handle + name)
        place += _IMPORT_BYTES
