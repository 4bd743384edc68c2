"""The caller's matrix as the core takes it, and the kind of factorization that it allows."""

from typing import Any

import numpy as np
import scipy.sparse

from . import _core, _errors
from ._elements import Elements
from ._sparse import added, compressed, floating, plain
from ._types import Context, Kind, KindOrAuto, MatrixLike


def read(A: MatrixLike, shift: complex, context: Context, at_least: Any = None) -> _core.Input:
    """A + shift I. `at_least` is a real dtype whose precision the values should have."""
    matrix = A._assembled(context) if isinstance(A, Elements) else compressed(A)
    dtype = floating(matrix.dtype)
    if at_least is not None:
        dtype = np.promote_types(dtype, at_least)
    if shift:
        dtype = np.promote_types(dtype, np.complex64 if shift.imag else np.float32)
        order = np.arange(matrix.shape[0], dtype=np.int32)
        diagonal = scipy.sparse.coo_array(
            (np.full(len(order), shift, dtype), (order, order)), matrix.shape
        )
        matrix = added(matrix, diagonal)
    source = _core.Input(
        plain(matrix.indptr, np.int64),
        plain(matrix.indices, np.int32),
        plain(matrix.data, dtype),
        matrix.format == "csr",
        context,
    )
    if source.not_finite is not None:
        i, j = source.not_finite
        raise _errors.NotFiniteError(f"A[{i}, {j}] is NaN or infinite; the matrix must be finite")
    return source


def first_kind(source: _core.Input, wanted: KindOrAuto, whole: bool = True) -> Kind:
    """The factorization to try first. Without `whole`, only a part is to be factored."""
    symmetry = _core.SYMMETRIES[source.symmetry]
    if wanted == "auto":
        if symmetry == "general":
            return "lu"
        is_candidate = symmetry == "hermitian" and (source.not_positive < 0 or not whole)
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
