"""The public face of a factorization."""

from functools import partial
from typing import Any, Literal, Self

import numpy as np

from . import _errors, _inverse, _null_space, _saving, _singular, _spectrum, _vectors
from ._handle import Handle
from ._operators import Operator, SquareOperator, conjugated
from ._running import context_for
from ._sparse import compressed, floating, is_sparse
from ._state import State
from ._stats import Stats
from ._types import Array, Context, MatrixLike, Sparse


class Factor(SquareOperator):
    """A factorization of A, and the `LinearOperator` that applies its inverse.

    Make one with `factorized`, `cholesky`, `ldl`, `lu`, `splu`, `load` or `Analysis.factorize`.
    Any number of threads may solve with it at once.
    """

    __module__ = "supernodal"

    def __init__(self, _handle: Handle) -> None:
        super().__init__(_handle.dtype, _handle.state.n)
        self._handle = _handle

    def solve(
        self, b: Any = None, trans: Literal["N", "T", "H"] = "N", *, rhs: Any = None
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

        Returns
        -------
        ndarray
            Dense, with the shape of `b`, in the dtype that holds both A's and `b`'s.
        """
        if trans not in ("N", "T", "H", "n", "t", "h"):
            raise ValueError(f"trans must be 'N', 'T' or 'H', not {trans!r}")
        if (b is None) == (rhs is None):
            raise TypeError("solve() takes one right-hand side, as b or as rhs")
        b = rhs if b is None else b
        handle = self._handle
        return _vectors.apply(
            lambda block: handle.solve(trans.upper(), block), handle.state.dtype, self.shape[0], b
        )

    __call__ = solve  # type: ignore[assignment]

    def _apply(self, b: Any) -> Array:
        return self.solve(b)

    def _apply_adjoint(self, b: Any) -> Array:
        return self.solve(b, "H")

    def _transpose(self) -> Operator:
        return Operator(
            self._handle.dtype,
            self.shape[0],
            partial(self.solve, trans="T"),
            conjugated(self._apply),
        )

    def refactor(self, A: MatrixLike) -> None:
        """Factor new values in place, reusing the analysis.

        If this raises, so do later solves, until a call succeeds.

        Parameters
        ----------
        A : matrix
            With the analysed pattern or a subset of it. The factor's options, `shift` among them,
            apply again.
        """
        self._handle.refactor(A)
        self.dtype = self._handle.dtype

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
        C = C if is_sparse(C) else np.asarray(C)
        _vectors.check_shape(C.shape, self.shape[0], "C")
        columns = _vectors.as_columns(
            C if is_sparse(C) else compressed(C[:, None] if C.ndim == 1 else C, "C", False)
        )
        columns = columns.astype(floating(columns.dtype, "C"))
        columns.eliminate_zeros()
        self._handle.modify(columns, subtract)
        self.dtype = self._handle.dtype

    @property
    def kind(self) -> str:
        """``"cholesky"``, ``"ldl"`` or ``"lu"``."""
        return self._handle.kind

    @property
    def nnz(self) -> int:
        """The entries of L, diagonal included; for LU and `splu`, those of L and U."""
        return self._handle.exclusively(
            lambda state: state.nnz * (2 if self._handle.as_lu and state.kind != "lu" else 1)
        )

    @property
    def stats(self) -> Stats:
        """A dictionary of what was done and what it cost. The bytes moved include the solves'."""
        traffic = self._handle.traffic
        read, written = (traffic.read, traffic.written) if traffic else (0, 0)
        return Stats(self._handle.stats, bytes_read=read, bytes_written=written)

    @property
    def perm(self) -> Array:
        """The columns of A in the order of elimination."""
        return np.array(self._handle.part("perm"))

    @property
    def L(self) -> Sparse:
        """The lower triangular factor, as a CSC array that is built on first use.

        With ``B = A[perm][:, perm]``: for Cholesky ``B == L @ L.conj().T``, and for LDL
        ``B == L @ D @ L.conj().T`` (``L.T`` if A is complex symmetric). For LU, see `U`.
        """
        return self._handle.part("L" if self.kind == self._handle.state.kind else "semidefinite_L")

    @property
    def D(self) -> Sparse:
        """LDL's block diagonal factor, as a CSC array."""
        self._require("D", "ldl")
        return self._handle.part("D")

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
        if not self._handle.as_lu:
            self._require(name, "lu")
        return self._handle.part(name)

    @property
    def sqrt(self) -> Operator:
        """For Cholesky, an operator G with ``G @ G.H == A``, in the caller's numbering."""
        return self._half("sqrt", "multiply", "multiply-adjoint")

    @property
    def inv_sqrt(self) -> Operator:
        """The inverse of `sqrt`. ``inv_sqrt.H @ z`` is Gaussian with precision A, for white z."""
        return self._half("inv_sqrt", "forward", "backward")

    def _half(self, name: str, operation: str, adjoint: str) -> Operator:
        if self.kind != self._handle.state.kind:
            raise WrongKindError(f"{name}: the matrix is only semidefinite; use L")
        self._require(name, "cholesky")
        halves = (partial(self._apply_half, name, which) for which in (operation, adjoint))
        return Operator(self._handle.dtype, self.shape[0], *halves)

    def _apply_half(self, name: str, operation: str, b: Any) -> Array:
        def work(state: State) -> Array:
            self._require(name, "cholesky", kind=state.kind)
            if name == "sqrt":
                state.require_finite(name)
            return _vectors.apply(
                lambda block: state.apply(operation, block, self._context())[0],
                state.dtype,
                state.n,
                b,
            )

        return self._handle.use(work)

    def slogdet(self) -> tuple[Any, Any]:
        """The sign of the determinant and the log of its absolute value, as NumPy gives them."""
        return self._handle.slogdet()

    def inertia(self) -> tuple[int, int, int]:
        """How many eigenvalues of a Hermitian A are positive, negative and zero."""
        if not self._handle.state.hermitian:
            raise ValueError("inertia needs the Cholesky or LDL factor of a Hermitian matrix")
        return self._handle.unrefined(_spectrum.inertia)

    def condest(self) -> float:
        """An estimate of the 1-norm condition number: a lower bound, and usually close."""
        return self._handle.unrefined(lambda state: _inverse.condition(state, self._context()))

    @property
    def rank(self) -> int:
        """The order, less the pivots that ``singular="allow"`` set aside."""
        return self.shape[0] - len(self._handle.use(self._null_variables))

    def null_space(self) -> Array:
        """An orthonormal basis of the null space, of shape (n, n - rank)."""
        vectors = self._handle.use(
            lambda state: _null_space.null_vectors(
                state, self._null_variables(state), self._context()
            )
        )
        return _null_space.orthonormal(vectors)

    def _null_variables(self, state: State) -> Array:
        is_unchecked = self._handle.options.singular == "raise" and not state.is_near_singular
        if is_unchecked and state.n > 0 and _singular.find(state, self._context(), always=True):
            _errors.warn(
                "the matrix is singular to rounding, though no pivot shows it; only a factor "
                "made with singular='allow' finds its rank and null space"
            )
        return state.null_variables()

    def inverse_diagonal(self) -> Array:
        """The diagonal of the inverse, for a Cholesky or LDL factor in memory."""
        return self._handle.exclusively(lambda state: _inverse.diagonal(state, self._context()))

    def selected_inverse(self) -> Sparse:
        """The entries of the inverse on A's pattern, as a CSC array; see `inverse_diagonal`."""
        return self._handle.exclusively(lambda state: _inverse.selected(state, self._context()))

    def save(self, path: _saving.Path) -> None:
        """Write one self-contained file for `load`. It replaces an earlier one atomically."""
        _saving.save(self._handle, path)

    def close(self) -> None:
        """Free the memory and the files, as soon as any solves in other threads have ended."""
        self._handle.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (_saving.to_bytes(self._handle), self._handle.options.threads)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Factor":
        return Factor(_saving.duplicate(self._handle))

    def __copy__(self) -> "Factor":
        return self.__deepcopy__({})

    def __repr__(self) -> str:
        where = "paged" if self._handle.stats["out_of_core"] else "in memory"
        return f"<Factor: {self.kind} of order {self.shape[0]}, {self.dtype}, {where}>"

    def _context(self) -> Context:
        return context_for(self._handle.options.threads)

    def _require(
        self, name: str, wanted: str, error: type[Exception] | None = None, kind: str | None = None
    ) -> None:
        kind = kind or self.kind
        if kind != wanted:
            raise (error or WrongKindError)(
                f"{name}: only a {wanted} factor has that, and this one is {kind}"
            )


class WrongKindError(AttributeError, ValueError):
    """As an AttributeError it lets `hasattr` tell the kinds apart."""


def _unpickle(data: bytes, threads: int | None) -> Factor:
    """Pickles name this function, so its name and arguments must stay."""
    return Factor(_saving.from_bytes(data, threads))
