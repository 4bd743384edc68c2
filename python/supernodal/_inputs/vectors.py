"""Right-hand sides of any shape, layout and dtype, for a function that takes just one kind."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse

from .._errors import RowsError
from .._types import Array, Sparse
from .sparse import compressed, floating, is_sparse

# A block of a sparse right-hand side is made dense at this size, or at 16 columns if that is more.
BLOCK_ENTRIES = 2**21
LEAST_BLOCK = 16
# A column whose largest entry has a binary exponent between these suits single precision as it is.
SAFE_EXPONENTS = (-90, 110)

Linear = Callable[[Array], Array]


def solve_arguments(b: Any, trans: str, rhs: Any) -> tuple[str, Any]:
    """The operation and the right-hand side, which SciPy calls `rhs`."""
    if trans not in ("N", "T", "H", "n", "t", "h"):
        raise ValueError(f"trans must be 'N', 'T' or 'H', not {trans!r}")
    if (b is None) == (rhs is None):
        raise TypeError("solve() takes one right-hand side, as b or as rhs")
    return trans.upper(), rhs if b is None else b


def check_shape(shape: tuple[int, ...], n: int, name: str = "b") -> None:
    # SciPy's own words, which callers match.
    if len(shape) > 2:
        raise ValueError(
            f"object too deep for desired array: {name} has shape {shape}, not (n,) or (n, k)"
        )
    if len(shape) == 0 or shape[0] != n:
        raise ValueError(
            f"{name} is of incompatible size: it has shape {shape}, but needs {n} rows"
        )


def as_columns(b: Any) -> Sparse:
    """A sparse vector or matrix, as CSC."""
    if hasattr(b, "to_scipy_sparse"):
        b = b.to_scipy_sparse()
    if b.ndim == 1:
        b = b.reshape((-1, 1))
    return scipy.sparse.csc_array(compressed(b, "b", square=False))


def block_width(n: int) -> int:
    return max(LEAST_BLOCK, BLOCK_ENTRIES // max(n, 1))


def dense_blocks(b: Sparse) -> Iterator[tuple[slice, Array]]:
    n, count = b.shape
    step = block_width(n)
    for first in range(0, count, step):
        start = b.indptr[first : first + step + 1]
        entries = slice(start[0], start[-1])
        block = np.zeros((n, len(start) - 1), b.dtype)  # toarray() would make two more passes
        columns = np.repeat(np.arange(len(start) - 1), np.diff(start))
        np.add.at(block, (b.indices[entries], columns), b.data[entries])
        yield slice(first, first + step), block


def result_dtype(dtype: np.dtype[Any], b: Any) -> np.dtype[Any]:
    return np.promote_types(dtype, floating(b.dtype, "b"))


def wanted_rows(rows: Any, n: int) -> Array:
    """As NumPy reads the index in ``x[rows]``: integers, a mask or a slice."""
    if isinstance(rows, slice):
        return np.arange(*rows.indices(n), dtype=np.int32)
    index = np.asarray(rows)
    if index.dtype == bool and index.shape == (n,):
        return np.flatnonzero(index).astype(np.int32)
    if index.ndim > 1 or (index.size > 0 and index.dtype.kind not in "iu"):
        raise RowsError(f"rows must be integers, a slice or a mask of length {n}, not {rows!r}")
    if (outside := index[(index < -n) | (index >= n)]).size > 0:
        raise RowsError(f"rows has {outside[0]}, which is out of range for {n} variables")
    index = index.astype(np.int32)
    return np.where(index < 0, index + np.int32(n), index)


def apply(linear: Linear, dtype: np.dtype[Any], n: int, b: Any, length: int | None = None) -> Array:
    """`linear` maps one vector or columns of `dtype`, and is real if that is.

    Its results have `length` rows, or n.
    """
    if type(b) is not np.ndarray:
        if is_sparse(b):
            check_shape(b.shape, n)
            x = np.empty((n if length is None else length, *b.shape[1:]), result_dtype(dtype, b))
            for columns, block in dense_blocks(as_columns(b)):
                (x if x.ndim == 2 else x[:, None])[:, columns] = apply(linear, dtype, n, block)
            return x
        b = np.asarray(b)
    elif b.shape == (n,) and b.dtype is dtype and b.flags.carray:
        return linear(b)
    check_shape(b.shape, n)
    if b.ndim == 1:
        return _promoted(linear, dtype, b[:, None]).reshape(-1)
    return _promoted(linear, dtype, b)


def _promoted(linear: Linear, dtype: np.dtype[Any], b: Array) -> Array:
    wide = dtype if b.dtype == dtype else result_dtype(dtype, b)
    if wide == dtype:
        is_usable = (
            b.dtype == dtype
            and b.flags.aligned
            and not any(step % b.itemsize for step in b.strides)
        )
        return linear(b if is_usable else b.astype(dtype))
    if wide.kind != dtype.kind:
        parts = np.ascontiguousarray(b, wide).view(np.finfo(wide).dtype)
        return np.ascontiguousarray(_promoted(linear, dtype, parts)).view(wide)
    # Double precision for a single-precision factor: each column is brought into its range.
    b = b.astype(wide, copy=False)
    with np.errstate(all="ignore"):
        exponent = np.frexp(np.abs(b).max(axis=0, initial=0))[1]
        is_safe = (SAFE_EXPONENTS[0] < exponent) & (exponent < SAFE_EXPONENTS[1])
        size = np.ldexp(1.0, np.where(is_safe, 0, exponent.clip(-1000, 1000)))
        x: Array = linear((b / size).astype(dtype)) * size
    return x
