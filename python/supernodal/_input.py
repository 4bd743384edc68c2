"""The caller's matrix as the core takes it, and the kind of factorization that it allows."""

from typing import Any

import numpy as np
from scipy.sparse import csc_array, csc_matrix, csr_array, csr_matrix

from . import _core, _errors
from ._elements import Elements
from ._feed import Feed
from ._sparse import compressed, floating, plain, shifted
from ._types import Context, Kind, KindOrAuto, MatrixLike

# A smaller copy of the caller's arrays is kept, rather than perhaps made twice.
RELEASE_FROM_BYTES = 2**20
_IS_BY_ROWS: dict[type, bool] = {
    csr_array: True,
    csr_matrix: True,
    csc_array: False,
    csc_matrix: False,
}


class Source:
    """A + shift I. `at_least` is a real dtype whose precision the values should have."""

    def __init__(
        self, A: MatrixLike, shift: complex, context: Context, at_least: Any = None
    ) -> None:
        self._matrix, self._arguments = A, (shift, context, at_least)
        self._input: _core.Input | None = None
        # Elements that may go straight into a Cholesky factor are summed only if that fails.
        self.feed = Feed(A, shift, at_least) if isinstance(A, Elements) else None
        first = self.feed if self.feed is not None and self.feed.may_feed() else self.read()
        self.n: int = first.n
        self.dtype: np.dtype[Any] = first.dtype

    def read(self) -> _core.Input:
        if self._input is None:
            shift, context, at_least = self._arguments
            matrix = self._matrix
            if isinstance(matrix, Elements):
                matrix, self.feed = self.feed or Feed(matrix, shift, at_least), None
            self._input = _read(matrix, shift, context, at_least)
            self.dtype = self._input.dtype  # a later batch of elements may have a wider one
        return self._input

    def release(self) -> None:
        """Frees what was copied to read it. Only another attempt at factoring needs that again."""
        if self._input is not None and self._input.copied_bytes >= RELEASE_FROM_BYTES:
            self._input = None
            _core.trim_heap()


def _read(A: MatrixLike, shift: complex, context: Context, at_least: Any) -> _core.Input:
    source = None
    if not shift and at_least is None and (by_rows := _IS_BY_ROWS.get(type(A))) is not None:
        shape = A.shape
        if len(shape) == 2 and shape[0] == shape[1]:
            source = _core.usual_input(shape[0], A.indptr, A.indices, A.data, by_rows, context)
    source = source or _converted(A, shift, context, at_least)
    if source.not_finite is not None:
        i, j = source.not_finite
        raise _errors.NotFiniteError(f"A[{i}, {j}] is NaN or infinite; the matrix must be finite")
    return source


def _converted(A: MatrixLike, shift: complex, context: Context, at_least: Any) -> _core.Input:
    matrix = A.assembled(context) if isinstance(A, Feed) else compressed(A)
    dtype = floating(matrix.dtype)
    if at_least is not None:
        dtype = np.promote_types(dtype, at_least)
    copied = 0 if matrix is A else matrix.indices.nbytes + matrix.data.nbytes
    if shift:
        dtype = np.promote_types(dtype, np.complex64 if shift.imag else np.float32)
        matrix = shifted(matrix, dtype.type(shift))
        copied += matrix.indices.nbytes + matrix.data.nbytes
    start = plain(matrix.indptr, np.int64)
    indices, values = plain(matrix.indices, np.int32), plain(matrix.data, dtype)
    copied += 0 if start is matrix.indptr else start.nbytes
    copied += 0 if indices is matrix.indices else indices.nbytes
    copied += 0 if values is matrix.data else values.nbytes
    return _core.Input(start, indices, values, matrix.format == "csr", copied, context)


def first_kind(source: _core.Input, wanted: KindOrAuto, whole: bool = True) -> Kind:
    """The factorization to try first. Without `whole`, only a part is to be factored."""
    symmetry = _core.SYMMETRIES[source.symmetry]
    if wanted == "auto":
        if symmetry == "general":
            return "lu"
        is_candidate = symmetry == "hermitian" and not (whole and source.is_indefinite)
        return "cholesky" if is_candidate else "ldl"
    if wanted == "lu" or symmetry == "hermitian" or (wanted, symmetry) == ("ldl", "symmetric"):
        return wanted
    i, j = source.not_hermitian or (0, 0)
    fault = f"A[{i}, {j}] differs from A[{j}, {i}]"
    if source.dtype.kind == "c":
        fault = f"A[{i}, {j}] is not the conjugate of A[{j}, {i}]"
    raise ValueError(
        f"{wanted} needs a symmetric or Hermitian matrix with both triangles stored, but {fault}; "
        "use factorized() or lu()"
    )
