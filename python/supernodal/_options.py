"""The keyword options, checked once at the door."""

import cmath
import errno
import numbers
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from ._errors import UnknownOptionError
from ._types import Array

ORDERINGS = ("auto", "amd", "nested-dissection", "metis", "natural")
METHODS = ("auto", "left-looking", "rl", "rlb", "multifrontal")
# Far more than any machine has cores; it keeps a slip of the finger from exhausting memory.
MOST_THREADS = 1024
MOST_BYTES = 2**62

_SIZE = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:e\+?\d{1,2})?)\s*(?:([kmgtp])(i?))?b?\s*", re.I)


class Keywords(TypedDict, total=False):
    ordering: str | ArrayLike
    method: Literal["auto", "left-looking", "rl", "rlb", "multifrontal"]
    threads: int | None
    memory_limit: int | float | str | None
    directory: str | os.PathLike[str] | None
    precision: Literal["single"] | None
    refine: bool
    shift: complex
    pivot_threshold: float | None
    singular: Literal["raise", "allow"]
    progress: bool | Callable[[float], object]


class SymmetricKeywords(Keywords, total=False):
    triangle: Literal["lower", "upper"] | None


@dataclass(frozen=True, eq=False)
class Options:
    ordering: str | Array = "auto"
    method: str = "auto"
    threads: int | None = None
    memory_limit: int | None = None
    directory: str | None = None
    precision: str | None = None
    refine: bool = True
    shift: complex = 0.0
    pivot_threshold: float | None = None
    singular: str = "raise"
    progress: bool | Callable[[float], object] = False
    triangle: str | None = None
    # No keyword: the caller came through the patch, and was written for SciPy's silence.
    is_quiet: bool = False

    def given_order(self, n: int) -> Array | None:
        """The order that the caller fixed, if any."""
        if isinstance(self.ordering, str):
            return np.arange(n, dtype=np.int32) if self.ordering == "natural" else None
        if len(self.ordering) != n:
            raise ValueError(
                f"ordering must be a permutation of length {n}, not {len(self.ordering)}"
            )
        return self.ordering


DEFAULTS = Options()
QUIET_DEFAULTS = Options(is_quiet=True)


def one_of(name: str, value: Any, valid: Sequence[str | None]) -> Any:
    if not (value is None or isinstance(value, str)) or value not in valid:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, valid))}, not {value!r}")
    return value


def distinct_indices(name: str, value: Any, n: int | None = None) -> Array:
    """A copy of a list of different indices below n, or below its own length."""
    indices = np.asarray(value)
    if indices.ndim != 1 or (indices.size > 0 and indices.dtype.kind not in "iu"):
        raise ValueError(f"{name} must be a one-dimensional array of integers, not {value!r}")
    bound = len(indices) if n is None else n
    outside = indices[(indices < 0) | (indices >= bound)]
    if outside.size > 0:
        raise ValueError(f"{name} has {outside[0]}, which is out of range for {bound} variables")
    indices = indices.astype(np.int32)
    repeated = np.flatnonzero(np.bincount(indices) > 1)
    if repeated.size > 0:
        raise ValueError(f"{name} has {repeated[0]} more than once")
    return indices


def _is_number(value: Any, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def _ordering(value: Any) -> str | Array:
    if isinstance(value, str) and value in ORDERINGS:
        return value
    if isinstance(value, str) or np.ndim(value) == 0:
        names = ", ".join(map(repr, ORDERINGS))
        raise ValueError(f"ordering must be one of {names}, or a permutation array, not {value!r}")
    return distinct_indices("the permutation given as ordering", value)


def _threads(value: Any) -> int | None:
    if value is not None and not (_is_number(value, numbers.Integral) and value >= 1):
        raise ValueError(f"threads must be None or a positive integer, not {value!r}")
    return None if value is None else min(int(value), MOST_THREADS)


def byte_count(name: str, value: Any, allows_zero: bool = False) -> int:
    size = value
    if isinstance(value, str) and (match := _SIZE.fullmatch(value)):
        power = 1 + "kmgtp".index(match[2].lower()) if match[2] else 0
        size = float(match[1]) * (1024 if match[3] else 1000) ** power
    if not (_is_number(size, numbers.Real) and (size > 0 or (allows_zero and size == 0))):
        raise ValueError(
            f"{name} must be {0 if allows_zero else None}, a positive number of bytes, "
            f"or text such as '512MB' or '1.5 GiB', not {value!r}"
        )
    return round(float(min(size, MOST_BYTES)))


def _memory_limit(value: Any) -> int | None:
    return None if value is None else byte_count("memory_limit", value)


def _directory(value: Any) -> str | None:
    if value is None:
        return None
    if not isinstance(value, str | bytes | os.PathLike):
        raise ValueError(f"directory must be None or a path, not {value!r}")
    path = os.path.abspath(os.fsdecode(value))
    if not os.path.isdir(path):
        code = errno.ENOTDIR if os.path.exists(path) else errno.ENOENT
        raise OSError(code, "the directory for scratch files does not exist", path)
    return path


def _refine(value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"refine must be True or False, not {value!r}")
    return bool(value)


def _shift(value: Any) -> complex:
    if not (_is_number(value, numbers.Complex) and cmath.isfinite(value)):
        raise ValueError(f"shift must be a finite number, not {value!r}")
    return complex(value) if value.imag else float(value.real)


def _pivot_threshold(value: Any) -> float | None:
    if value is not None and not (_is_number(value, numbers.Real) and 0 <= value <= 1):
        raise ValueError(f"pivot_threshold must be between 0 and 1, not {value!r}")
    return None if value is None else float(value)


def _progress(value: Any) -> Any:
    if not (isinstance(value, bool | np.bool_) or callable(value)):
        raise ValueError(f"progress must be True, False or a function, not {value!r}")
    return value if callable(value) else bool(value)


_CHECKS: dict[str, Callable[[Any], Any]] = {
    "ordering": _ordering,
    "method": lambda value: one_of("method", value, METHODS),
    "threads": _threads,
    "memory_limit": _memory_limit,
    "directory": _directory,
    "precision": lambda value: one_of("precision", value, (None, "single")),
    "refine": _refine,
    "shift": _shift,
    "pivot_threshold": _pivot_threshold,
    "singular": lambda value: one_of("singular", value, ("raise", "allow")),
    "progress": _progress,
    "triangle": lambda value: one_of("triangle", value, (None, "lower", "upper")),
}


def parse(keywords: Mapping[str, Any], takes_triangle: bool = False) -> Options:
    for name in keywords:
        if name == "triangle" and not takes_triangle:
            raise UnknownOptionError("only cholesky(), ldl() and analyze() take triangle=")
        if name not in _CHECKS:
            valid = ", ".join(name for name in _CHECKS if takes_triangle or name != "triangle")
            raise UnknownOptionError(f"unknown option {name!r}; the options are {valid}")
    if not keywords:
        return DEFAULTS
    return Options(**{name: _CHECKS[name](value) for name, value in keywords.items()})
