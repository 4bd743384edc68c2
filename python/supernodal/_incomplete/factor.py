"""The public face of an incomplete factorization."""

import time
from dataclasses import fields, replace
from typing import Any, Literal, Unpack

import numpy as np

from .. import _core, _errors
from .._factor.operators import InverseOperator
from .._inputs import vectors
from .._inputs.matrices import MatrixReader
from .._options import Options
from .._runtime import report
from .._runtime.running import Progress, context_for
from .._types import COLUMNS, ROWS, Array, MatrixLike, Sparse, Stats
from .attempts import NO_ORDER, Attempts
from .cholesky import best_cholesky
from .lu import best_lu
from .triangles import Triangles
from .wish import CholeskyKeywords, Wish, cholesky_wish

PICKLE_VERSION = 1


class IncompleteFactor(InverseOperator):
    """An approximate factorization of A, and the `LinearOperator` that applies its inverse.

    Make one with `ichol` or `spilu`, and pass it to an iterative solver as ``M``. It is a fixed
    linear map, which any number of threads may apply at once.
    """

    __module__ = "supernodal"

    def __init__(self, _wish: Wish, _triangles: Triangles, _order: _core.RememberedOrder) -> None:
        super().__init__(_triangles.dtype, _triangles.core.n)
        self._wish, self._triangles, self._order = _wish, _triangles, _order
        self._context = context_for(_wish.options)

    def solve(
        self, b: Any = None, trans: Literal["N", "T", "H"] = "N", *, rhs: Any = None
    ) -> Array:
        """Solve with the product of the factors, its transpose or its adjoint.

        Parameters
        ----------
        b : array_like or sparse, shape (n,) or (n, k)
        trans : {"N", "T", "H"}
        rhs : array_like or sparse
            SciPy's name for `b`.

        Returns
        -------
        ndarray
            Dense, with the shape of `b`, in the dtype that holds both A's and `b`'s.
        """
        operation, b = vectors.solve_arguments(b, trans, rhs)
        core, dtype = (triangles := self._triangles).core, triangles.dtype
        return vectors.apply(
            lambda part: core.solve(operation, part, self._context), dtype, core.n, b
        )

    __call__ = solve  # type: ignore[assignment]

    def refactor(self, A: MatrixLike) -> None:
        """Factor new values, with the same arguments. If this raises, the factor is as it was.

        Parameters
        ----------
        A : matrix
            Of the same order. If its pattern is the same too, the ordering is reused.
        """
        held = self._triangles.core.size if self._wish.options.memory_limit else 0
        self._triangles, self._order = _factorize(A, self._wish, self._order, held, self.shape[0])
        self.dtype = self._triangles.dtype

    @property
    def L(self) -> Sparse:
        """The lower triangular factor, as a CSC array that is built on first use.

        For `ichol`, ``A[perm][:, perm]`` is about ``L @ L.conj().T``. `spilu`'s is a unit L.
        """
        return self._triangles.L

    @property
    def U(self) -> Sparse:
        """The upper triangular factor: ``Pr @ A @ Pc`` is about ``L @ U``, as in SciPy."""
        return self._triangles.U

    @property
    def perm(self) -> Array:
        """The columns of A in the order of elimination."""
        return self._triangles.core.order(COLUMNS)

    @property
    def perm_r(self) -> Array:
        """Row i of A is row ``perm_r[i]`` of ``L @ U``."""
        return np.argsort(self._triangles.core.order(ROWS)).astype(np.int32)

    @property
    def perm_c(self) -> Array:
        """Column j of A is column ``perm_c[j]`` of ``L @ U``."""
        return np.argsort(self.perm).astype(np.int32)

    @property
    def nnz(self) -> int:
        """The entries of L, diagonal included; for `spilu`, those of L and U."""
        return self._triangles.nnz

    @property
    def stats(self) -> Stats:
        """A dictionary of what was done, what was given up, and what it cost."""
        return Stats(self._triangles.stats)

    def __reduce__(self) -> tuple[Any, ...]:
        triangles, (kind, drop_tol, fill_factor, options) = self._triangles, self._wish
        core, options = triangles.core, replace(options, progress=False)
        state = {
            "version": PICKLE_VERSION,
            "wish": (kind, drop_tol, fill_factor),
            "options": {field.name: getattr(options, field.name) for field in fields(options)},
            "starts": (core.block_start, core.level_start),
            "sides": [tuple(core.side(side)) for side in range(1 if kind == "cholesky" else 2)],
            "stats": triangles.stats,
        }
        return _unpickle, (state,)

    def __repr__(self) -> str:
        return (
            f"<IncompleteFactor: {self._wish.kind} of order {self.shape[0]}, {self.dtype}, "
            f"{self.nnz:,} entries>"
        )


def _unpickle(state: dict[str, Any]) -> IncompleteFactor:
    """Pickles name this function, so its name and arguments must stay."""
    if state["version"] > PICKLE_VERSION:
        raise _errors.damaged("it was pickled by a newer release; upgrade supernodal")
    kind, drop_tol, fill_factor = state["wish"]
    sides = [_core.IncompleteSide(*side) for side in state["sides"]]
    core = _core.IncompleteFactors(state["starts"][0], state["starts"][1], sides)
    triangles = Triangles(core, kind == "cholesky", sides[0].scale.dtype, state["stats"])
    wish = Wish(kind, drop_tol, fill_factor, Options(**state["options"]))
    return IncompleteFactor(wish, triangles, NO_ORDER)


def _factorize(
    A: MatrixLike, wish: Wish, order: _core.RememberedOrder, held: int = 0, n: int | None = None
) -> tuple[Triangles, _core.RememberedOrder]:
    with Progress(wish.options, A) as context:
        reader = MatrixReader(A, wish.options, context, may_spool=False)
        if n is not None and reader.n != n:
            raise ValueError(f"A has order {reader.n}, but the factor has order {n}")
        if wish.kind == "cholesky" and reader.read().symmetry != "hermitian":
            raise ValueError(reader.lack_of_symmetry("ichol", "spilu() takes"))
        started, attempts = time.perf_counter(), Attempts(reader, wish, order, held, context)
        made = best_cholesky(attempts) if wish.kind == "cholesky" else best_lu(attempts)
        made.stats.update(attempts=attempts.count, factor_seconds=time.perf_counter() - started)
        return made, attempts.order


def make_incomplete(A: MatrixLike, wish: Wish) -> IncompleteFactor:
    factor = IncompleteFactor(wish, *_factorize(A, wish, NO_ORDER))
    report.note(wish.kind, factor.shape[0])
    return factor


def ichol(
    A: MatrixLike,
    drop_tol: float | None = None,
    fill_factor: float | None = None,
    **options: Unpack[CholeskyKeywords],
) -> IncompleteFactor:
    """An incomplete Cholesky factor, to precondition `cg`, `minres` or `lobpcg`.

    It exists for every Hermitian positive definite or semidefinite matrix, and is always positive
    definite itself.

    Parameters
    ----------
    A : matrix
    drop_tol : float, optional
        Entries under this share of their diagonal entries are dropped. By default about 0.01. With
        0, and enough fill, the factor is exact.
    fill_factor : float, optional
        L has at most this many times the entries of A's lower triangle. By default 10.
    **options
        `cholesky`'s `ordering`, `threads`, `memory_limit`, `shift`, `progress` and `triangle`.

    Returns
    -------
    IncompleteFactor
        With ``A[perm][:, perm]`` about ``L @ L.conj().T``.

    Raises
    ------
    NotPositiveDefiniteError
        If the factorization shows that A is indefinite.

    Examples
    --------
    >>> import numpy as np, scipy.sparse.linalg, supernodal
    >>> A = np.array([[4.0, 1.0], [1.0, 3.0]])
    >>> scipy.sparse.linalg.cg(A, [5.0, 4.0], M=supernodal.ichol(A))
    (array([1., 1.]), 0)
    """
    return make_incomplete(A, cholesky_wish(drop_tol, fill_factor, options))
