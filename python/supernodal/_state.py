"""One numerical factorization: the core's solver, and what is known about it."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from . import _core, _errors, _input
from ._options import DEFAULTS
from ._running import context_for
from ._sparse import EPSILON, added
from ._structure import Structure
from ._types import COLUMNS, ROWS, Array, Context, Kind, Sparse

OPERATIONS = {name: code for code, name in enumerate(_core.OPERATIONS)}


class State:
    def __init__(
        self,
        solver: _core.Solver,
        matrix: _core.Matrix,
        stats: dict[str, Any],
        given: Array | None,
        structure: Structure | None,
    ) -> None:
        self.solver = solver
        self.structure = structure  # None if it was loaded
        self.given = given
        self.stats = stats
        (
            self.n,
            kind,
            self.hermitian,
            self.dtype,
            self.factor_dtype,
            self._nonzeros,
            stats["out_of_core"],
            stats["delayed_pivots"],
            stats["stored_entries"],
            stats["factor_bytes"],
            self.growth,
            self.traffic,  # None if it has no use for a file
        ) = solver.describe()
        self.kind: Kind = _core.KINDS[kind]
        self._matrix = matrix
        self._changes: list[Sparse] = []  # from updates, still to be added to the matrix
        self.is_near_singular = False
        self.has_null_pivots = False
        self.loses_imaginary_part = False  # to the remainder, which only solves correct for
        self.pinned: Array | None = None  # the variables whose diagonal entry is infinite
        # For each diagonal entry, the 2-norm of the sizes that updates have taken it through. The
        # factor holds the rounding of them all.
        self.wear: Array | None = None
        # A more careful factorization, made when refinement failed with this one.
        self.fallback: State | None = None
        self.was_strengthened = False
        self.is_updated = False

    @property
    def is_single(self) -> bool:
        return self.dtype != self.factor_dtype

    @property
    def held_bytes(self) -> int:
        return 0 if self.stats["out_of_core"] else int(self.stats["factor_bytes"])

    @cached_property
    def nnz(self) -> int:
        if self.kind != "cholesky":
            return self._nonzeros
        return self.outline().pattern.count_entries(context_for(1))

    def apply(
        self,
        operation: str,
        b: Array,
        context: Context,
        refine: bool = False,
        forwarded: bool = False,
    ) -> tuple[Array, float]:
        """For a 1-D or 2-D b of the matrix's dtype. Returns the backward error too, if refining."""
        if self.pinned is not None:
            b = b.copy("K")
            with np.errstate(invalid="ignore"):
                b[self.pinned] *= 0
        # An order, even the default one, is slow to parse beside a small solve.
        is_by_columns = b.ndim == 2 and b.flags.f_contiguous
        x = np.empty(b.shape, self.dtype, "F") if is_by_columns else np.empty(b.shape, self.dtype)
        return x, self.solver.apply(OPERATIONS[operation], b, x, refine, forwarded, context)

    def require_finite(self, name: str) -> None:
        if self.pinned is not None:
            i = self.pinned[0]
            raise ValueError(f"{name}: A[{i}, {i}] is infinite; the matrix must be finite")

    def warn_of_growth(self) -> None:
        """For results that are not refined."""
        if self.growth > 1 / math.sqrt(EPSILON[self.factor_dtype]):
            _errors.warn(
                f"entries grew by {self.growth:.0e} in the factorization, and results that are not "
                "refined lose as many digits; leave pivot_threshold at its default"
            )

    def record_change(self, change: Sparse) -> None:
        self._changes = [*self._changes, change]
        self.is_updated = True
        if "_diagonal" in self.__dict__:
            self._diagonal += change.diagonal().real
        self.__dict__.pop("nnz", None)

    def worn_by(self, change: Sparse) -> tuple[Array, float]:
        """The wear after a change, and the least share of it that a diagonal entry would keep."""
        entries = change.diagonal().real
        touched = np.flatnonzero(entries)
        wear = np.zeros(self.n) if self.wear is None else self.wear.copy()
        with np.errstate(over="ignore", invalid="ignore"):
            before = self._diagonal[touched]
            after = before + entries[touched]
            wear[touched] = np.hypot(wear[touched], np.maximum(before, after))
            return wear, float(np.min(after / wear[touched], initial=1))

    @cached_property
    def _diagonal(self) -> Array:
        return self.outline().diagonal().real.clip(np.finfo(self.dtype).tiny)

    def recover_matrix(self) -> None:
        """A factor that was fed elements has only their diagonal, until more is needed."""
        if not (outline := self._matrix).has_arms():
            recovered = self.solver.recovered_matrix(context_for(1))
            if self._matrix is outline:  # or another thread was first, and may have updated since
                self._matrix = recovered

    def outline(self) -> _core.Matrix:
        """The matrix, for one who needs only its pattern and its diagonal."""
        return self.matrix() if self._changes else self._matrix

    def matrix(self) -> _core.Matrix:
        """What the factor now is the factor of."""
        self.recover_matrix()
        if self._changes:
            context = context_for(1)
            source = _input.Source(self.sparse(), DEFAULTS, context, is_hermitian=True).read()
            self._matrix, self._changes = (
                _core.place(
                    self._matrix.pattern.widened(source, context), source, _input.HERMITIAN, context
                ),
                [],
            )
        return self._matrix

    def sparse(self) -> Sparse:
        """The same, in the caller's numbering."""
        self.recover_matrix()
        matrix, changes = self._matrix, self._changes
        return added(scipy.sparse.coo_array(matrix.coordinates(), (self.n, self.n)), *changes)

    def scales(self) -> tuple[Array, Array]:
        """For rows and columns in the caller's numbering: those under which pivots are judged."""
        if self.kind == "cholesky" and not self.is_single:
            scale = 1 / np.sqrt(
                np.abs(self.outline().diagonal()).astype(float).clip(np.finfo(float).tiny)
            )
            return scale, scale
        rows, columns = (
            self.solver.scale(side)[self.solver.places(side)] for side in (ROWS, COLUMNS)
        )
        return rows, columns

    def pair_starts(self) -> Array:
        """The first position of each 2x2 pivot."""
        return np.flatnonzero(self.solver.couplings())

    def is_single_pivot(self) -> Array:
        single = np.ones(len(self.solver.pivots()), bool)
        starts = self.pair_starts()
        single[starts] = single[starts + 1] = False
        return single

    def null_variables(self) -> Array:
        """The columns, in the caller's numbering, whose pivots were set aside."""
        is_null = (self.solver.pivots() == 0) & self.is_single_pivot()
        return np.flatnonzero(is_null[self.solver.places(COLUMNS)])
