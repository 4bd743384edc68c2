"""The caller's matrix as the core takes it, and the kind of factorization that it allows."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse import tril, triu

from .. import _core, _errors
from .._core import Context
from .._options import Options
from .._types import Array, Kind, KindOrAuto, MatrixLike, MatrixPlace, Sparse, Symmetry
from .element_reader import ElementReader
from .elements import Elements
from .row_reader import RowReader
from .rows import Rows
from .sparse import as_input, compressed, floating, mirrored, pin, shifted, shifted_dtype

# A smaller copy of the caller's arrays is kept, rather than perhaps made twice.
RELEASE_FROM_BYTES = 2**20
# SciPy is retiring its matrix classes, and asking it for one may warn.
IS_BY_ROWS: dict[type, bool] = {
    kind: name.startswith("csr")
    for name in ("csr_array", "csr_matrix", "csc_array", "csc_matrix")
    if (kind := vars(scipy.sparse).get(name))
}


def first_kind(
    wanted: KindOrAuto, allowed: Symmetry, preferred: Symmetry, is_indefinite: bool = False
) -> tuple[Kind, Symmetry] | None:
    """None if the matrix lacks the symmetry that is wanted."""
    if wanted == "lu" or (wanted == "auto" and preferred == "general"):
        return "lu", "general"
    if wanted == "auto":
        return "cholesky" if preferred == "hermitian" and not is_indefinite else "ldl", preferred
    symmetry = allowed if wanted == "cholesky" or preferred == "general" else preferred
    if symmetry == "hermitian" or (wanted == "ldl" and symmetry != "general"):
        return wanted, symmetry
    return None


class MatrixReader:
    """A + shift I, as the options say to read it.

    `at_least` is a real dtype whose precision the values should have. With `pins`, an infinite
    diagonal entry pins its unknown at zero, as in SciPy. `is_hermitian` is taken on trust.
    """

    def __init__(
        self,
        A: MatrixLike,
        options: Options,
        context: Context,
        at_least: Any = None,
        pins: bool = False,
        is_hermitian: bool = False,
        pinned: Array | None = None,
        may_spool: bool = True,
    ) -> None:
        self._matrix, self._options, self._context = A, options, context
        self._at_least, self._pins, self._is_hermitian = at_least, pins, is_hermitian
        self._input: _core.Input | None = None
        self._mismatches, self._is_spooled = 0, False
        self.pinned, self._may_spool = pinned, may_spool
        # Many elements wait for a factor or its fronts to take them, and are summed if that fails.
        self.unsummed: ElementReader | None = None
        self.elements: ElementReader | None = None  # the same, if they look definite
        self.summed_for: _core.Structure | None = None  # in whose order the input is
        if isinstance(A, Elements):
            if options.triangle:
                raise ValueError("triangle= is not for Elements, whose matrices must be whole")
            self.unsummed = ElementReader(A, options.shift, at_least)
            self.elements = self.unsummed if self.unsummed.may_feed() else None
        first = self.unsummed if self.unsummed and self.unsummed.is_large else self.read()
        self.n: int = first.n
        self.dtype: np.dtype[Any] = first.dtype

    def read(self) -> _core.Input:
        if self._input is not None:
            return self._input
        source = self._as_it_is() or self._converted()
        bad = source.not_finite
        if bad is not None and self._pins and (bad.row == bad.column or not source.is_spooled):
            source = self._converted(pins=True)
        if source.not_finite is not None:
            i, j = source.not_finite
            if self._options.triangle:
                i, j = sorted((i, j), reverse=self._options.triangle == "lower")
            raise _errors.not_finite(i, j)
        return self.take(source)

    def take(self, source: _core.Input, summed_for: _core.Structure | None = None) -> _core.Input:
        """As what has been read."""
        self._input, self._mismatches, self.summed_for = source, source.mismatches, summed_for
        self._is_spooled, self.unsummed, self.elements = source.is_spooled, None, None
        self.dtype = source.dtype  # a later batch of elements may have a wider one
        return source

    @property
    def matrix_place(self) -> MatrixPlace:
        """Where our copy can be, once it has been read."""
        if self.elements is not None:
            return "memory"
        return "disk" if self._is_spooled else "either"

    def held_bytes(self, kind: Kind) -> int:
        """Beside the factor: the elements, or a remainder with its list and its three vectors."""
        if self.elements is not None:
            return self.elements.held_bytes
        count, size = self._mismatches * (kind != "lu"), self.dtype.itemsize
        return count and 8 * count + 2 * count * (8 + size) + 3 * self.n * size

    def release(self) -> None:
        """Frees what was copied to read it. Only another attempt at factoring needs that again."""
        if self.summed_for or (self._input and self._input.copied_bytes >= RELEASE_FROM_BYTES):
            self._input = self.summed_for = None
            _core.trim_heap()

    def _as_it_is(self) -> _core.Input | None:
        A, options = self._matrix, self._options
        if options.shift or options.triangle or self._at_least is not None or self._is_hermitian:
            return None
        by_rows = IS_BY_ROWS.get(type(A))
        if by_rows is None or len(shape := A.shape) != 2 or shape[0] != shape[1]:
            return None
        return _core.usual_input(shape[0], A.indptr, A.indices, A.data, by_rows, self._context)

    def _whole_or_spooled(self, may_spool: bool) -> Sparse | _core.Input:
        A, options, context = self._matrix, self._options, self._context
        if isinstance(A, Elements):
            elements = self.unsummed or ElementReader(A, options.shift, self._at_least)
            self.unsummed = self.elements = None
            return elements.summed(options, context, may_spool)
        if isinstance(A, Rows):
            rows = RowReader(A, options, context, self._at_least)
            return rows.spooled() if (whole := rows.gathered(may_spool)) is None else whole
        return compressed(A)

    def _converted(self, pins: bool = False) -> _core.Input:
        A, shift = self._matrix, self._options.shift
        matrix = self._whole_or_spooled(self._may_spool and not pins)
        if isinstance(matrix, _core.Input):
            return matrix
        if self._options.triangle:
            matrix = mirrored(matrix, self._options.triangle)
        dtype = floating(matrix.dtype)
        if self._at_least is not None:
            dtype = np.promote_types(dtype, self._at_least)
        copied = 0 if matrix is A else matrix.indices.nbytes + matrix.data.nbytes
        if shift:
            dtype = shifted_dtype(dtype, shift)
            matrix = shifted(matrix, dtype.type(shift))
            copied += matrix.indices.nbytes + matrix.data.nbytes
        if pins:
            matrix, self.pinned = pin(matrix)
        return as_input(matrix, dtype, copied).inspected(self._is_hermitian, self._context)

    def first_kind(self, wanted: KindOrAuto, whole: bool = True) -> tuple[Kind, Symmetry]:
        """The factorization to try first, and the symmetry that it takes the matrix to have.

        Without `whole`, only a part is to be factored.
        """
        source = self.read()
        is_indefinite = whole and source.is_indefinite
        if found := first_kind(wanted, source.symmetry, source.preferred, is_indefinite):
            return found
        raise ValueError(self.lack_of_symmetry(wanted, "factorized() and lu() take"))

    def lack_of_symmetry(self, wanted: str, others_take: str) -> str:
        i, j = self.read().not_hermitian or (0, 0)
        fault = _errors.asymmetry(wanted, (i, j), self.dtype.kind == "c")
        advice = f"{others_take} any square matrix"
        if self._options.triangle:
            advice = "with triangle=, the diagonal must be real"
        elif not isinstance(self._matrix, Elements | Rows):
            matrix = compressed(self._matrix)
            for triangle, rest in ("lower", triu(matrix, 1)), ("upper", tril(matrix, -1)):
                if i != j and not rest.data.any():
                    advice = f"if A is one triangle of such a matrix, pass triangle='{triangle}'"
        return f"{fault}; {advice}"
