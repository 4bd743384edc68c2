"""What a caller asks of an incomplete factorization, checked once at the door."""

import numbers
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from .. import _options
from .._errors import UnknownOptionError
from .._options import Options

DEFAULT_FILL = 10.0


class CommonKeywords(TypedDict, total=False):
    ordering: str | ArrayLike
    threads: int | None
    memory_limit: int | float | str | None
    shift: complex
    progress: bool | Callable[[float], object]


class CholeskyKeywords(CommonKeywords, total=False):
    triangle: Literal["lower", "upper"] | None


class LuKeywords(CommonKeywords, total=False):
    pivot_threshold: float | None


class Wish(NamedTuple):
    kind: Literal["cholesky", "lu"]
    drop_tol: float | None  # None leaves it to us
    fill_factor: float
    options: Options


def _number(name: str, value: Any) -> float | None:
    value = value[()] if isinstance(value, np.ndarray) else value
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if value is not None and not (is_number and value >= 0):
        raise ValueError(f"{name} must be None or a number that is not negative, not {value!r}")
    return None if value is None else float(value)


def checked_keywords(name: str, keywords: Mapping[str, Any], valid: type) -> Mapping[str, Any]:
    for keyword in keywords:
        if keyword not in valid.__annotations__:
            raise UnknownOptionError(
                f"{name} has no option {keyword!r}; it takes {', '.join(valid.__annotations__)}"
            )
    return keywords


def wish_for(
    kind: Literal["cholesky", "lu"], drop_tol: Any, fill_factor: Any, options: Options
) -> Wish:
    fill = _number("fill_factor", fill_factor)
    return Wish(
        kind, _number("drop_tol", drop_tol), DEFAULT_FILL if fill is None else fill, options
    )


def cholesky_wish(drop_tol: Any, fill_factor: Any, keywords: Mapping[str, Any]) -> Wish:
    keywords = checked_keywords("ichol", keywords, CholeskyKeywords)
    return wish_for(
        "cholesky", drop_tol, fill_factor, _options.parse(keywords, takes_triangle=True)
    )
