"""The public face of a factorization."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, Self

import numpy as np

from .. import _errors
from .._engine import null_space, singular, spectrum
from .._engine.factorization import Factorization
from .._errors import WrongKindError
from .._inputs import vectors
from .._inputs.sparse import is_sparse
from .._types import Array, MatrixLike, Sparse, Stats
from . import changes, inverse, recovery, saving
from .operators import InverseOperator, Operator
from .slot import Result, Slot


class Factor(InverseOperator):
    """A factorization of A, and the `LinearOperator` that applies its inverse.

    Make one with `factorized`, `cholesky`, `ldl`, `lu`, `splu`, `load` or `Analysis.factorize`.
    Any number of threads may solve with it at once.
    """

    __module__ = "supernodal"

    def __init__(self, _slot: Slot) -> None:
        super().__init__(_slot.summary.dtype, _slot.summary.n)
        self._slot, self._vector_shape = _slot, (_slot.summary.n,)

    def solve(
        self,
        b: Any = None,
        trans: Literal["N", "T", "H"] = "N",
        *,
        rhs: Any = None,
        rows: Any = None,
    ) -> Array:
        """Solve with A, its transpose or its adjoint.

        Parameters
        ----------
        b : array_like or sparse, shape (n,) or (n, k)
            The right-hand sides.
        trans : {"N", "T", "H"}
            Solve with A, with ``A.T``, or with ``A.conj().T``.
        rhs : array_like or sparse
            SciPy's name for `b`.
        rows : array_like of int, optional
            Give ``x[rows]`` alone. With few rows or a sparse `b`, much of the factor is not read.

        Returns
        -------
        ndarray
            Dense, with the shape of `b`, in the dtype that holds both A's and `b`'s.
        """
        slot = self._slot
        is_plain = type(b) is np.ndarray and rows is None and rhs is None and trans == "N"
        is_plain = is_plain and b.dtype is slot.summary.dtype and b.shape == self._vector_shape
        if is_plain and b.flags.carray:
            return recovery.solve(slot, "N", b)
        operation, b = vectors.solve_arguments(b, trans, rhs)
        n, dtype = self.shape[0], slot.current.dtype
        if rows is None:
            solve = recovery.solve_pruned if is_sparse(b) else recovery.solve
            return vectors.apply(partial(solve, slot, operation), dtype, n, b)
        wanted = vectors.wanted_rows(rows, n)
        pruned = partial(recovery.solve_pruned, slot, operation, rows=wanted.reshape(-1))
        x = vectors.apply(pruned, dtype, n, b, wanted.size)
        return x if wanted.ndim == 1 else x[0]

    __call__ = solve  # type: ignore[assignment]

    def refactor(self, A: MatrixLike) -> None:
        """Factor new values in place, reusing the analysis.

        If this raises, so do later solves, until a call succeeds.

        Parameters
        ----------
        A : matrix
            With the analysed pattern or a subset of it. The factor's options, `shift` among them,
            apply again.
        """
        changes.refactor(self._slot, A)
        self.dtype = self._slot.summary.dtype

    def update(self, C: Any) -> None:
        """Become the Cholesky factor of ``A + C @ C.conj().T``.

        Parameters
        ----------
        C : array_like or sparse, shape (n,) or (n, k)
            If its product does not fit the factor's pattern, the sum is analysed and factored anew.
        """
        self._modify(C, subtract=False)

    def downdate(self, C: Any) -> None:
        """Become the Cholesky factor of ``A - C @ C.conj().T``; see `update`.

        Raises
        ------
        NotPositiveDefiniteError
            If the difference is not positive definite. The factor is then as it was.
        """
        self._modify(C, subtract=True)

    def _modify(self, C: Any, subtract: bool) -> None:
        self._require("update and downdate", "cholesky", ValueError)
        changes.modify(self._slot, C, subtract)
        self.dtype = self._slot.summary.dtype

    @property
    def kind(self) -> str:
        """``"cholesky"``, ``"ldl"`` or ``"lu"``."""
        return "cholesky" if self._slot.wanted == "cholesky" else self._slot.summary.kind

    @property
    def nnz(self) -> int:
        """The entries of L, diagonal included; for LU and `splu`, those of L and U."""
        return self._slot.exclusively(
            lambda factored: factored.nnz * (2 if self._slot.as_lu and factored.kind != "lu" else 1)
        )

    @property
    def stats(self) -> Stats:
        """A dictionary of what was done and what it cost. The bytes moved include the solves'."""
        summary = self._slot.summary
        files = [each for each in (summary.traffic, summary.matrix_traffic) if each]
        read, written = sum(each.read for each in files), sum(each.written for each in files)
        names = "out_of_core", "delayed_pivots", "stored_entries", "factor_bytes"
        sizes = {name: getattr(summary, name) for name in names}
        return Stats(self._slot.stats, **sizes, bytes_read=read, bytes_written=written)

    @property
    def perm(self) -> Array:
        """The columns of A in the order of elimination."""
        return np.array(self._part("perm"))

    @property
    def L(self) -> Sparse:
        """The lower triangular factor, as a CSC array that is built on first use.

        With ``B = A[perm][:, perm]``: for Cholesky ``B == L @ L.conj().T``, and for LDL
        ``B == L @ D @ L.conj().T`` (``L.T`` if A is complex symmetric). For LU, see `U`.
        """
        return self._part("L" if self.kind == self._slot.current.kind else "semidefinite_L")

    @property
    def D(self) -> Sparse:
        """LDL's block diagonal factor, as a CSC array."""
        self._require("D", "ldl")
        return self._part("D")

    @property
    def U(self) -> Sparse:
        """The upper triangular factor of `lu` or `splu`: ``Pr @ A @ Pc == L @ U``, as in SciPy."""
        return self._lu_part("U")

    @property
    def perm_r(self) -> Array:
        """For `lu` and `splu`: row i of A is row ``perm_r[i]`` of ``L @ U``."""
        return np.array(self._lu_part("perm_r"))

    @property
    def perm_c(self) -> Array:
        """For `lu` and `splu`: column j of A is column ``perm_c[j]`` of ``L @ U``."""
        return np.array(self._lu_part("perm_c"))

    def _lu_part(self, name: str) -> Any:
        if not self._slot.as_lu:
            self._require(name, "lu")
        return self._part(name)

    @property
    def sqrt(self) -> Operator:
        """For Cholesky, an operator G with ``G @ G.H == A``, in the caller's numbering."""
        return self._half("sqrt", "multiply", "multiply-adjoint")

    @property
    def inv_sqrt(self) -> Operator:
        """The inverse of `sqrt`. ``inv_sqrt.H @ z`` is Gaussian with precision A, for white z."""
        return self._half("inv_sqrt", "forward", "backward")

    def _half(self, name: str, operation: str, adjoint: str) -> Operator:
        if self.kind != self._slot.current.kind:
            raise WrongKindError(f"{name}: the matrix is only semidefinite; use L")
        self._require(name, "cholesky")
        halves = (partial(self._apply_half, name, which) for which in (operation, adjoint))
        return Operator(self._slot.summary.dtype, self.shape[0], *halves)

    def _apply_half(self, name: str, operation: str, b: Any) -> Array:
        def work(factored: Factorization) -> Array:
            self._require(name, "cholesky", kind=factored.kind)
            if name == "sqrt":
                factored.require_finite(name)
            return vectors.apply(
                lambda block: factored.apply(operation, block, self._slot.context)[0],
                factored.dtype,
                factored.n,
                b,
            )

        return self._slot.use(work)

    def slogdet(self) -> tuple[Any, Any]:
        """The sign of the determinant and the log of its absolute value, as NumPy gives them."""
        return self._unrefined(partial(recovery.slogdet, self._slot))

    def inertia(self) -> tuple[int, int, int]:
        """How many eigenvalues of a Hermitian A are positive, negative and zero."""
        return self._unrefined(spectrum.inertia)

    def condest(self) -> float:
        """An estimate of the 1-norm condition number: a lower bound, and usually close."""
        return self._unrefined(lambda factored: inverse.condition(factored, self._slot.context))

    @property
    def rank(self) -> int:
        """The order, less the pivots that ``singular="allow"`` set aside."""
        return self.shape[0] - len(self._slot.use(self._null_variables))

    def null_space(self) -> Array:
        """An orthonormal basis of the null space, of shape (n, n - rank)."""
        vectors = self._slot.use(
            lambda factored: null_space.null_vectors(
                factored, self._null_variables(factored), self._slot.context
            )
        )
        return null_space.orthonormal(vectors)

    def _null_variables(self, factored: Factorization) -> Array:
        is_unchecked = (
            self._slot.options.singular == "raise" and not factored.diagnosis.is_near_singular
        )
        if is_unchecked:
            singular.require_room(factored, "the rank")
        if is_unchecked and singular.find(factored, self._slot.context, always=True):
            _errors.warn(
                "the matrix is singular to rounding, though no pivot shows it; only a factor "
                "made with singular='allow' finds its rank and null space"
            )
        return factored.null_variables()

    def inverse_diagonal(self) -> Array:
        """The diagonal of the inverse, for a Cholesky or LDL factor in memory."""
        return self._slot.exclusively(lambda factored: inverse.diagonal(self._slot, factored))

    def selected_inverse(self) -> Sparse:
        """The entries of the inverse on A's pattern, as a CSC array; see `inverse_diagonal`."""
        return self._slot.exclusively(lambda factored: inverse.selected(self._slot, factored))

    def save(self, path: saving.Path) -> None:
        """Write one self-contained file for `load`. It replaces an earlier one atomically."""
        saving.save(self._slot, path)

    def close(self) -> None:
        """Free the memory and the files, as soon as any solves in other threads have ended."""
        self._slot.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (saving.to_bytes(self._slot), self._slot.options.threads)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Factor":
        return Factor(saving.duplicate(self._slot))

    def __copy__(self) -> "Factor":
        return self.__deepcopy__({})

    def __repr__(self) -> str:
        where = "paged" if self._slot.summary.out_of_core else "in memory"
        return f"<Factor: {self.kind} of order {self.shape[0]}, {self.dtype}, {where}>"

    def _unrefined(self, work: Callable[[Factorization], Result]) -> Result:
        with self._slot.lock:
            self._slot.current.warn_of_growth(self._slot.options)
            return work(self._slot.current)

    def _part(self, name: str) -> Any:
        run = self._slot.exclusively if name.startswith("perm") else self._unrefined
        return run(lambda _: getattr(self._slot.triangles, name))

    def _require(
        self, name: str, wanted: str, error: type[Exception] | None = None, kind: str | None = None
    ) -> None:
        kind = kind or self.kind
        if kind != wanted:
            raise (error or WrongKindError)(
                f"{name}: only a {wanted} factor has that, and this one is {kind}"
            )


def _unpickle(data: bytes, threads: int | None) -> Factor:
    """Pickles name this function, so its name and arguments must stay."""
    return Factor(saving.from_bytes(data, threads))
