"""Any matrix that a caller may pass, as canonical compressed rows or columns.

SciPy's conversions trust their input and can crash on a broken structure, so it is checked first.
"""

from typing import Any

import numpy as np
import scipy.sparse

from .. import _core
from .._types import Array, MatrixLike, Sparse

LARGEST_ORDER = 2**31 - 1
SCALARS = tuple(np.dtype(code) for code in "fdFD")
EPSILON = {scalar: float(np.finfo(scalar).eps) for scalar in SCALARS}
# Until then SciPy's solvers gave matrices, for which * is the matrix product.
GIVES_MATRICES = tuple(map(int, scipy.__version__.split(".")[:2])) < (1, 15)


def as_scipy_gives(result: Sparse) -> Sparse:
    """A CSC array, in the class of the installed SciPy's `splu(A).L`."""
    return scipy.sparse.csc_matrix(result) if GIVES_MATRICES else result


def floating(dtype: np.dtype[Any], name: str = "A") -> np.dtype[Any]:
    """The first of our scalar types that holds `dtype`, as SciPy chooses it."""
    if dtype in SCALARS and dtype.isnative:
        return dtype
    for scalar in SCALARS:
        if dtype.kind in "biufc" and np.can_cast(dtype, scalar):
            return scalar
    raise TypeError(
        f"{name} has dtype {dtype}; convert it to float32, float64, complex64 or complex128"
    )


def is_sparse(matrix: Any) -> bool:
    return scipy.sparse.issparse(matrix) or hasattr(matrix, "to_scipy_sparse")


def _integers(name: str, values: Any) -> Array:
    array = np.asarray(values)
    if array.ndim != 1 or array.dtype.kind not in "iu":
        raise ValueError(f"{name} must be a one-dimensional array of integers")
    return array


def _check_compressed(matrix: Sparse, lines: int, bound: int) -> bool:
    indptr = _integers("indptr", matrix.indptr)
    indices = _integers("indices", matrix.indices)
    if len(indptr) != lines + 1:
        raise ValueError(f"indptr has length {len(indptr)}, but the shape needs {lines + 1}")
    if matrix.data.ndim != (3 if matrix.format == "bsr" else 1):
        raise ValueError(f"data has {matrix.data.ndim} dimensions")
    width = np.int32 if indices.dtype == np.int32 else np.int64
    return _core.check_compressed(
        plain(indptr, np.int64), plain(indices, width), len(matrix.data), bound
    )


def _check_coordinates(matrix: Sparse) -> None:
    for name, bound in zip(("row", "col"), matrix.shape, strict=True):
        indices = _integers(name, getattr(matrix, name))
        if indices.shape != matrix.data.shape:
            raise ValueError(
                f"{name} has length {len(indices)}, but data has shape {matrix.data.shape}"
            )
        if indices.size > 0 and not 0 <= indices.min() <= indices.max() < bound:
            wrong = indices[(indices < 0) | (indices >= bound)][0]
            raise ValueError(
                f"{name} has the index {wrong}, out of range for a dimension of {bound}"
            )


def _converted(matrix: Sparse) -> Sparse:
    rows, columns = matrix.shape
    if matrix.format == "bsr":
        if (
            matrix.data.ndim != 3
            or 0 in matrix.blocksize
            or np.any(np.mod(matrix.shape, matrix.blocksize))
        ):
            raise ValueError(f"blocks of shape {matrix.data.shape[1:]} do not tile the matrix")
        _check_compressed(matrix, rows // matrix.blocksize[0], columns // matrix.blocksize[1])
        return scipy.sparse.bsr_array(
            (matrix.data, matrix.indices, matrix.indptr), matrix.shape, copy=True
        ).tocsr()
    if matrix.format == "lil":
        if len(matrix.rows) != rows or list(map(len, matrix.rows)) != list(map(len, matrix.data)):
            raise ValueError("the rows and the data of the LIL matrix differ in length")
        return matrix.tocsr()
    if matrix.format == "dia":
        return scipy.sparse.dia_array((matrix.data, matrix.offsets), matrix.shape).tocsr()
    matrix = matrix.tocoo()
    _check_coordinates(matrix)
    return scipy.sparse.csc_array((matrix.data, (matrix.row, matrix.col)), matrix.shape)


def plain(array: Array, dtype: Any) -> Array:
    """Contiguous, aligned and of the dtype; the same array if it is so already."""
    array = np.ascontiguousarray(array, dtype)
    return array if array.flags.aligned else array.copy()


def compressed(matrix: MatrixLike, name: str = "A", square: bool = True) -> Sparse:
    """CSR or CSC, with sorted indices and no duplicates. It may be the caller's own object."""
    if hasattr(matrix, "to_scipy_sparse"):
        matrix = matrix.to_scipy_sparse()
    is_dense = not scipy.sparse.issparse(matrix)
    if is_dense:
        matrix = np.asarray(matrix)
        matrix = matrix.astype(floating(matrix.dtype, name), copy=False)
    shape = matrix.shape
    if len(shape) != 2 or (square and shape[0] != shape[1]):
        wanted = "can only factor square matrices" if square else "expected a matrix"
        raise ValueError(f"{wanted}, but {name} has shape {shape}")
    if max(shape) > LARGEST_ORDER:
        raise ValueError(f"{name} has shape {shape}, but the largest order is 2^31 - 1")
    if is_dense:
        return scipy.sparse.csc_array(matrix)
    if matrix.format not in ("csr", "csc"):
        matrix = _converted(matrix)
    if not _check_compressed(matrix, *(shape if matrix.format == "csr" else shape[::-1])):
        used = matrix.indptr[-1]
        arrays = matrix.data[:used], matrix.indices[:used], matrix.indptr
        matrix = type(matrix)(arrays, shape, copy=True)
        matrix.sum_duplicates()
    return matrix


def added(*terms: Sparse) -> Sparse:
    """The sum, with all the stored zeros that SciPy's addition would drop."""
    parts = [term.tocoo() for term in terms]
    if len(parts) == 1:
        return scipy.sparse.csc_array(parts[0])
    data, row, col = (
        np.concatenate([getattr(part, name) for part in parts]) for name in ("data", "row", "col")
    )
    return scipy.sparse.csc_array((data, (row, col)), terms[0].shape)


def as_input(matrix: Sparse, dtype: np.dtype[Any], copied: int = 0) -> _core.Input:
    """For a matrix from `compressed`. `copied` bytes of it are not the caller's own."""
    given = matrix.indptr, matrix.indices, matrix.data
    start, indices, values = taken = list(map(plain, given, (np.int64, np.int32, dtype)))
    copied += sum(new.nbytes for old, new in zip(given, taken, strict=True) if new is not old)
    return _core.Input(start, indices, values, by_rows=matrix.format == "csr", copied_bytes=copied)


def mirrored(matrix: Sparse, triangle: str) -> Sparse:
    """The Hermitian matrix that has one triangle of a matrix from `compressed`."""
    values, indices, start = as_input(matrix, floating(matrix.dtype)).mirrored(triangle == "lower")
    if len(indices) <= LARGEST_ORDER:
        start = start.astype(np.int32)  # or SciPy would widen the indices
    return type(matrix)((values, indices, start), matrix.shape)


def pin(matrix: Sparse) -> tuple[Sparse, Array]:
    """For a matrix from `compressed`: the variables whose diagonal entry is infinite, and a copy in
    which they stand alone with a diagonal of +-1. Any other NaN or infinity is left in it."""
    used = matrix.indptr[-1]
    values, indices = matrix.data[:used].copy(), matrix.indices[:used]
    lines = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    places = np.flatnonzero((lines == indices) & np.isinf(values) & ~np.isnan(values))
    is_pinned = np.zeros(matrix.shape[0], bool)
    is_pinned[lines[places]] = True
    values[(is_pinned[lines] | is_pinned[indices]) & np.isfinite(values)] = 0
    values[places] = np.copysign(1, values[places].real)
    return type(matrix)((values, indices, matrix.indptr), matrix.shape), lines[places]


def shifted_dtype(dtype: np.dtype[Any], shift: complex) -> np.dtype[Any]:
    return np.promote_types(dtype, np.complex64 if shift.imag else np.float32)


def shifted(matrix: Sparse, shift: np.generic) -> Sparse:
    """matrix + shift I in the shift's dtype, for a matrix from `compressed`."""
    order = np.arange(matrix.shape[0], dtype=np.int32)
    used = matrix.indptr[-1]
    places = np.flatnonzero(matrix.indices[:used] == np.repeat(order, np.diff(matrix.indptr)))
    if len(places) < len(order):
        diagonal = np.full(len(order), shift), (order, order)
        return added(matrix, scipy.sparse.coo_array(diagonal, matrix.shape))
    values = matrix.data[:used].astype(shift.dtype)
    with np.errstate(over="ignore"):
        values[places] += shift
    return type(matrix)((values, matrix.indices[:used], matrix.indptr), matrix.shape)
