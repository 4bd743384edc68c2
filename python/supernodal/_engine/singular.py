"""Telling a matrix that is singular to rounding from one with a small pivot, at any scale.

A pivot d belongs to vectors x and y that are 1 at its place, with y^H A x = d. Rounding alone
leaves about eps * sum(|y_k| |d_k| |x_k|) in that, and the sum may be anything from the size of an
entry to far more than n times it. So a small pivot is only grounds for suspicion, and the verdict
comes from solves. Entries that grow, or fill that cancels, leave more rounding than the sum shows,
so a tiny y^H A x must also be confirmed by the matrix itself.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from .. import _core, _errors
from .._core import Context
from .._options import Options
from .._types import COLUMNS, ROWS, Array
from . import pivoting
from .factorization import Factorization
from .request import Request

# Within this many times the rounding above, y^H A x has hardly a correct digit.
SINGULAR_ULPS = 16
# And within this many it is rounding alone: the matrix may well be singular.
NULL_PRODUCT_ULPS = 4
# So it is if the matrix itself gives a product that is off by this share.
UNCONFIRMED = 0.5
# A pivot is null if it is under this many times what rounding explains.
NULL_ULPS = 100
# Above this a pivot is never suspect; below it, only if under so many roundings for each variable.
NEVER_SUSPECT = 0.01
SUSPECT_ULPS = 1e3
# What a probe holds at once, as in factor/plan.cpp.
PROBE_VECTORS = 12
# Up to this order its random vector is kept, since drawing one takes as long as a solve.
SHORT_START = 2**14


@dataclass(frozen=True)
class Probe:
    """The vectors that the scaled matrix shrinks most, of norm 1, in the caller's numbering."""

    left: Array
    right: Array
    product: float  # y^H A x
    ulps: float  # the same, over its rounding; 0 if the solves overflowed

    @property
    def is_singular(self) -> bool:
        return self.ulps <= SINGULAR_ULPS

    @property
    def has_overflowed(self) -> bool:
        return not self.product > 0


def least_sound_pivot(factored: Factorization) -> float:
    eps = factored.eps
    return min(NEVER_SUSPECT, max(math.sqrt(eps), SUSPECT_ULPS * factored.n * eps))


def suspect_pivot(factored: Factorization) -> _core.WeakestPivot | None:
    """The weakest pivot, if it could be rounding."""
    weakest = factored.core.weakest_pivot()
    is_suspect = weakest.size < NEVER_SUSPECT and weakest.size < least_sound_pivot(factored)
    return weakest if is_suspect else None


def _weight(factored: Factorization, y: Array, x: Array) -> float:
    """|y|^T |D| |x|, for vectors of the scaled matrix in the caller's numbering."""
    left, right = np.empty((2, factored.n))
    left[factored.core.places(ROWS)], right[factored.core.places(COLUMNS)] = np.abs(y), np.abs(x)
    # A pivot carries the rounding of the scaled entries that it came from, however small it is.
    pivots = np.abs(factored.core.pivots()).clip(1, 1 if factored.kind == "cholesky" else None)
    j = factored.pair_starts()
    coupled = np.abs(factored.core.couplings()[j]) * (
        left[j] * right[j + 1] + left[j + 1] * right[j]
    )
    return float(np.sum(pivots * (left * right)[: len(pivots)]) + coupled.sum())


@cache
def _short_start() -> Array:
    return np.random.default_rng(0).standard_normal(SHORT_START)


def _random_start(n: int) -> Array:
    return _short_start()[:n] if n <= SHORT_START else np.random.default_rng(0).standard_normal(n)


def probe(factored: Factorization, context: Context) -> Probe:
    """By inverse iteration from both sides."""
    rows, columns = factored.scales()

    def step(trans: str, b: Array) -> tuple[Array, Any]:
        before, after = (rows, columns) if trans == "N" else (columns, rows)
        x = factored.apply(trans, (b / before).astype(factored.dtype), context)[0] / after
        largest = np.abs(x).max()  # or the squares might overflow
        size = np.linalg.norm(x := x / largest)
        return x / size, size * largest

    with np.errstate(all="ignore"):
        y, _ = step("H", _random_start(factored.n))
        x, stretch = step("N", y)
        product = 1 / stretch
        ulps = product / (_weight(factored, y, x) * factored.eps)
        if factored.kind != "cholesky":
            gap = abs(factored.form(y * rows, x * columns, context) - product)
            is_tiny = product <= SINGULAR_ULPS * factored.eps * max(factored.summary.growth, 1)
            ulps = min(ulps, 1) if is_tiny and gap > UNCONFIRMED * product else ulps
        return Probe(y, x, float(product), float(ulps) if ulps > 0 else 0.0)


def find(factored: Factorization, context: Context, always: bool = False) -> Probe | None:
    """The probe, if it shows that the matrix is singular to rounding.

    It takes two solves, so unless `always`, only a suspect pivot calls for it. Without one, an
    overflow shows no more than an inverse that grows along a chain, as a triangular matrix's may.
    """
    is_suspect = suspect_pivot(factored) is not None
    if not (is_suspect or (always and len(factored.core.pivots()) > 0)):
        return None
    found = probe(factored, context)
    return found if found.is_singular and (is_suspect or not found.has_overflowed) else None


def _lacking_bytes(factored: Factorization) -> int:
    """For a probe. Only a frugal plan leaves it no room."""
    if factored.structure is None or not factored.structure.is_frugal:
        return 0
    needed = PROBE_VECTORS * factored.n * max(factored.dtype.itemsize, 8)
    return max(0, needed - factored.core.free_bytes())


def require_room(factored: Factorization, name: str) -> None:
    if lack := _lacking_bytes(factored):
        raise MemoryError(
            f"{name} needs {_errors.size_text(lack)} more than is left; raise memory_limit"
        )


def checked(factored: Factorization, request: Request) -> Factorization:
    """With the verdict in its diagnosis. Without its panels, only the pivots can give that."""
    if request.keeps_panels and _lacking_bytes(factored):
        is_near_singular = suspect_pivot(factored) is not None
    elif request.keeps_panels:
        # A rank or a complement is wrong if a singularity hides behind sound pivots.
        always = request.options.singular == "allow" or not request.structures.is_whole
        is_near_singular = find(factored, request.context, always) is not None
    else:
        suspect = suspect_pivot(factored)
        is_near_singular = suspect is not None and suspect.size < NULL_ULPS * factored.eps
    return factored.diagnosed(is_near_singular=True) if is_near_singular else factored


def report(factored: Factorization, request: Request) -> None:
    """Raises or warns of what is wrong with a finished factorization."""
    options = request.options
    is_unexpected = factored.diagnosis.is_near_singular and options.singular == "raise"
    is_doubtful = is_unexpected or (not request.keeps_panels and suspect_pivot(factored))
    is_checked = is_doubtful and request.structures.is_whole
    if is_checked and (rows := factored.outline().equal_rows(request.context)):
        raise _errors.equal_rows(*rows)
    if is_unexpected and not options.is_quiet:
        _errors.warn(warning(factored, options, request.context, request.keeps_panels))
    elif request.is_final or not options.refine:
        factored.warn_of_growth(options)


def warning(
    factored: Factorization, options: Options, context: Context, may_solve: bool = True
) -> str:
    variable = factored.core.weakest_pivot().variable
    if pivoting.is_lax(options.pivot_threshold) and factored.kind != "cholesky":
        return (
            "the matrix is singular to rounding, or the low pivot_threshold is to blame and "
            f"should be raised: the pivot of variable {variable} is null"
        )
    if may_solve and _lacking_bytes(factored):
        return (
            f"the matrix may be singular to rounding: the pivot of variable {variable} is tiny, "
            "and there is too little memory to find out; raise memory_limit"
        )
    wider = "use double precision" if np.finfo(factored.dtype).bits < 64 else ""
    found = probe(factored, context) if may_solve else None
    if found is not None and found.ulps > NULL_PRODUCT_ULPS:
        return (
            f"the matrix is ill conditioned for {factored.dtype}: once scaled, its condition "
            f"number is about {1 / found.product:.0e} or more, so results may have few correct "
            f"digits{wider and '; '}{wider}"
        )
    if found is not None and suspect_pivot(factored) is None:
        variable = int(np.argmax(np.abs(found.right)))
    return (
        f"the matrix is singular to rounding: variable {variable} is not determined, so "
        f"solutions may be far off along a null vector; {wider}{wider and ', or '}if it is "
        "meant to be singular, factorized(A, singular='allow') finds the null space"
    )
