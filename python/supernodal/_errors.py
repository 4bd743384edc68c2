"""Errors and warnings. The core raises its own through the functions here, which word them."""

import os
import sys
import warnings
from types import FrameType
from typing import Any

from numpy.linalg import LinAlgError
from scipy.linalg import LinAlgWarning


class _ErrorAtIndex(LinAlgError):
    def __init__(self, message: str, index: int | None = None) -> None:
        super().__init__(message)
        self.index = index

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.args[0], self.index)


class NotPositiveDefiniteError(_ErrorAtIndex):
    """Cholesky met a pivot that is not positive, at variable `index` in the caller's numbering."""

    __module__ = "supernodal"


class SingularMatrixError(_ErrorAtIndex, RuntimeError):
    """The matrix is exactly singular. Column `index`, in the caller's numbering, has no pivot."""

    __module__ = "supernodal"
    _may_be_rounding = False  # another order of operations might have left a tiny pivot


class AccuracyWarning(LinAlgWarning):
    """The matrix is singular to rounding, or refinement could not make the residual small."""

    __module__ = "supernodal"


class NotFiniteError(ValueError, RuntimeError):
    """A NaN or an infinity in A. Callers of SciPy's `splu` catch it as a RuntimeError."""


class OutsidePatternError(ValueError):
    """An entry has no place in the analysed pattern."""


class NeedsAssemblyError(Exception):
    """Elements cannot go straight into a Cholesky factor. It never reaches the caller."""


class GrowthError(LinAlgError):
    """Entries grew too much, or overflowed. Stricter pivoting may help."""


class BusyError(RuntimeError):
    """Another thread is changing the factor."""


class UnusableFactorError(ValueError, RuntimeError):
    """The factor is closed, or its last refactorization failed."""


class WrongKindError(AttributeError, ValueError):
    """As an AttributeError it lets `hasattr` tell the kinds apart."""


class PagedFactorError(ValueError, MemoryError):
    """A factor may be paged by the caller's wish, or for lack of memory."""


class UnknownOptionError(TypeError, ValueError):
    """Python's own error for an unknown keyword is a TypeError."""


def not_positive_definite(index: int) -> NotPositiveDefiniteError:
    return NotPositiveDefiniteError(
        f"the matrix is not positive definite: the pivot of variable {index} is not positive; "
        "use factorized() or ldl()",
        index,
    )


def singular(index: int, cause: str | None = None) -> SingularMatrixError:
    return SingularMatrixError(
        f"Factor is exactly singular: {cause or f'column {index} has no pivot'}; "
        "factorized(A, singular='allow') sets null pivots aside",
        index,
    )


def equal_rows(first: int, second: int) -> SingularMatrixError:
    return singular(second, f"rows {first} and {second} are equal, or multiples of one another")


def not_finite(i: int, j: int) -> NotFiniteError:
    return NotFiniteError(f"A[{i}, {j}] is NaN or infinite; the matrix must be finite")


def outside_pattern(i: int, j: int) -> OutsidePatternError:
    return OutsidePatternError(
        f"A[{i}, {j}] is outside the analysed pattern; factor the matrix afresh, or analyse one "
        "that stores this entry, if only as a zero"
    )


def other_order(n: int, analysed: int) -> ValueError:
    return ValueError(f"A has order {n}, but the analysed matrix has order {analysed}")


def asymmetry(wanted: str, place: tuple[int, int], is_complex: bool) -> str:
    i, j = place
    fault = "is not the conjugate of" if is_complex else "differs from"
    return f"{wanted} needs a symmetric or Hermitian matrix, but A[{i}, {j}] {fault} A[{j}, {i}]"


def refinement_stopped(error: float, cause: str) -> str:
    return f"refinement stopped at a backward error of {error:.1e}; {cause}"


class RowsError(IndexError, ValueError):
    pass


class DeclinedError(Exception):
    """Factoring by columns has left the matrix to panels."""


class FillError(DeclinedError):
    """It did so because pivoting filled far more than was forecast."""


class PileUpError(Exception):
    """Delayed pivots pile up along a chain of fronts. It never reaches the caller."""


class DearOrderError(Exception):
    """Another order than the analysis's would cost too much. Nor does this."""


def broken_down(cause: str, index: int) -> Exception:
    if cause == "declined":
        return DearOrderError()
    if cause == "pile-up":
        return PileUpError()
    if cause == "not-positive-definite":
        return not_positive_definite(index)
    if cause in ("growth", "overflow"):
        return GrowthError(
            f"the factorization overflowed at variable {index}; "
            "scale the matrix, or use a wider dtype"
        )
    error = singular(index)
    error._may_be_rounding = cause == "zero-pivot"
    return error


def over_limit(needed: int, limit: int | None = None) -> MemoryError:
    have = "is allowed or available" if limit is None else f"the {size_text(limit)} at hand"
    return MemoryError(
        f"this needs at least {needed} bytes ({size_text(needed)}) of memory, more than {have}; "
        "raise memory_limit if the machine has that much, or try another ordering"
    )


def enlarged_front(needed: int) -> MemoryError:
    return MemoryError(
        f"delayed pivots have enlarged a front, so this needs at least {needed} bytes "
        f"({size_text(needed)}) of memory, and later fronts may need more; raise memory_limit"
    )


def out_of_memory() -> MemoryError:
    return MemoryError("the system refused more memory; pass memory_limit to page to disk")


def damaged(reason: str) -> ValueError:
    return ValueError(f"cannot read the factor: {reason}")


def size_text(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def warn(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """Warns at the first caller outside this package."""
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
