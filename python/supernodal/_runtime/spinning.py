"""Finds where OpenBLAS keeps the time for which its idle threads spin; see dense/blas_spinning.hpp.

It reads that setting only as it loads, and has no call to change it. But the libraries in NumPy's
and SciPy's wheels name the variable in their ELF symbol tables. Any other is left alone.
"""

import ctypes
import mmap
from typing import Any

import numpy as np

_TIMEOUT = "thread_timeout"
# Exported too, these tell where the library is mapped, and that the file is the one mapped.
_ANCHORS = ("blas_cpu_number", "exec_blas")
# OpenBLAS allows so many clock ticks.
_TIMEOUTS = frozenset(2**power for power in range(4, 31))

_MAGIC = b"\x7fELF\x02\x01"  # 64 bits, little-endian
_SYMBOL_TABLE = 2


def _record(size: int, /, **fields: tuple[str, int]) -> np.dtype[Any]:
    formats, offsets = zip(*fields.values(), strict=True)
    return np.dtype(
        {"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": size}
    )


_HEADER = _record(64, sections=("<u8", 40), count=("<u2", 60))
_SECTION = _record(64, type=("<u4", 4), offset=("<u8", 24), size=("<u8", 32), link=("<u4", 40))
_SYMBOL = _record(24, name=("<u4", 0), value=("<u8", 8), size=("<u8", 16))


def _symbols(path: str, *names: str) -> list[Any]:
    """Raises ValueError unless the file has exactly one symbol of each name."""
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as image:
        if image[: len(_MAGIC)] != _MAGIC:
            raise ValueError("not ELF")

        def part(offset: int, size: int) -> bytes:
            return image[int(offset) : int(offset) + int(size)]

        (header,) = np.frombuffer(part(0, _HEADER.itemsize), _HEADER)
        sections = np.frombuffer(
            part(header["sections"], int(header["count"]) * _SECTION.itemsize), _SECTION
        )
        (table,) = sections[sections["type"] == _SYMBOL_TABLE]
        symbols = np.frombuffer(part(table["offset"], table["size"]), _SYMBOL)
        text = part(*sections[table["link"]][["offset", "size"]].item())
    found = []
    for name in names:
        # A name may be stored as the end of a longer one.
        ending, places = name.encode() + b"\0", [-1]
        while (place := text.find(ending, places[-1] + 1)) >= 0:
            places.append(place)
        (symbol,) = symbols[np.isin(symbols["name"], places[1:])]
        found.append(symbol)
    return found


def timeout_address(path: str) -> int | None:
    """In a library that is loaded already."""
    try:
        timeout, *anchors = _symbols(path, _TIMEOUT, *_ANCHORS)
        library = ctypes.CDLL(path)
        (base,) = {
            ctypes.addressof(ctypes.c_char.in_dll(library, name)) - int(symbol["value"])
            for name, symbol in zip(_ANCHORS, anchors, strict=True)
        }
    except (OSError, ValueError, IndexError):
        return None
    address = base + int(timeout["value"])
    is_sound = (
        timeout["size"] == ctypes.sizeof(ctypes.c_uint32)
        and ctypes.c_uint32.from_address(address).value in _TIMEOUTS
    )
    return address if is_sound else None
