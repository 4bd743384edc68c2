"""What comes out of a factorization: the core's numbers, and what is known about them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .. import _core, _errors
from .._core import Context
from .._inputs.matrices import MatrixReader
from .._inputs.sparse import EPSILON, added
from .._options import DEFAULTS, Options
from .._runtime.running import SERIAL
from .._types import COLUMNS, ROWS, Array, Kind, Sparse


class Diagnosis(NamedTuple):
    is_near_singular: bool = False
    has_null_pivots: bool = False
    loses_imaginary_part: bool = False  # to the remainder, which only solves correct for
    pinned: Array | None = None  # the variables whose diagonal entry is infinite
    # For each diagonal entry, the 2-norm of the sizes that updates have taken it through. The
    # factor holds the rounding of them all.
    wear: Array | None = None


SOUND = Diagnosis()


def last_to_first(blocks: Array) -> Array:
    """The new place of each position, if blocks with these bounds come in the reverse order."""
    moves: Array = np.repeat(blocks[-1] - blocks[1:] - blocks[:-1], np.diff(blocks))
    moves += np.arange(len(moves), dtype=moves.dtype)
    return moves


class Updates(NamedTuple):
    """What the core's factors have become the factors of. The sum is made only when needed."""

    matrix: _core.Matrix
    changes: tuple[Sparse, ...]
    diagonal: Array


@dataclass(eq=False)
class Factorization:
    """It is never changed. Freezing it would cost a small refactor a fifth of its time."""

    core: _core.Factorization
    summary: _core.Summary
    stats: dict[str, Any]  # of how it was made
    given: Array | None  # the order that the caller fixed
    structure: _core.Structure | None  # None if it was loaded
    diagnosis: Diagnosis
    attempt: _core.Attempt | None = None  # that found its pivots
    replay: _core.Replay | None = None  # that gave it its numbers
    updates: Updates | None = None
    loaded_within: int = 0  # bytes, if it has no attempt

    @property
    def n(self) -> int:
        return self.summary.n

    @property
    def kind(self) -> Kind:
        return self.summary.kind

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.summary.dtype

    @property
    def eps(self) -> float:
        return EPSILON[self.summary.factor_dtype]

    @property
    def is_single(self) -> bool:
        return self.dtype != self.summary.factor_dtype

    @property
    def is_strictest(self) -> bool:
        """Whether the last rule of all found its pivots, for these values or earlier ones."""
        search = self.attempt.pivoting if self.attempt else None
        return search is not None and search.is_rook and search.growth_limit == math.inf

    @cached_property
    def nnz(self) -> int:
        if self.kind != "cholesky":
            return self.core.nonzeros(self.outer_side, SERIAL)
        return self.outline().arrowheads().count_entries(SERIAL)

    @cached_property
    def outer_side(self) -> int:
        """That of the triangle which takes in the entries outside the blocks.

        Pivoting bounds L and not U, so L^-1 A12 is far more often small than A21 U^-1. So it is
        U's, with the blocks reported last to first, unless the caller's order has the first first.
        """
        if len(blocks := self.core.blocks()) <= 2:
            return ROWS
        is_fixed = self.given is not None and self.core.places(COLUMNS)[self.given[0]] < blocks[1]
        return ROWS if is_fixed else COLUMNS

    def diagnosed(self, **findings: Any) -> "Factorization":
        return replace(self, diagnosis=self.diagnosis._replace(**findings))

    def apply(
        self,
        operation: str,
        b: Array,
        context: Context,
        refine: bool = False,
        forwarded: bool = False,
    ) -> _core.Solution:
        """For a 1-D or 2-D b of the matrix's dtype."""
        if self.diagnosis.pinned is not None:
            b = b.copy("K")
            with np.errstate(invalid="ignore"):
                b[self.diagnosis.pinned] *= 0
        return self.core.apply(operation, b, refine, forwarded, context)

    def make_room(self, options: Options) -> int:
        """For another factorization beside it, of a copy of its matrix.

        Returns the bytes that count against the limit. Raises if making the copy would pass it.
        """
        self.core.make_room()
        if (limit := options.memory_limit) is None:
            return 0
        plan = self.attempt.plan if self.attempt else None
        room = plan.memory_limit - plan.other_bytes if plan else self.loaded_within
        own = room - self.core.free_bytes()
        matrix, changes = self.updates[:2] if self.updates else (self.outline(), ())
        entries = self.n + 2 * matrix.arrowheads().entries + sum(each.nnz for each in changes)
        compressed = entries * (self.dtype.itemsize + 4) + 4 * self.n
        listed = entries * (self.dtype.itemsize + 8) * (2 if self.updates else 1)
        if own + listed + compressed > limit:
            raise _errors.over_limit(own + listed + compressed, limit)
        return own + compressed

    def require_finite(self, name: str) -> None:
        if self.diagnosis.pinned is not None:
            i = self.diagnosis.pinned[0]
            raise ValueError(f"{name}: A[{i}, {i}] is infinite; the matrix must be finite")

    def warn_of_growth(self, options: Options) -> None:
        """For results that are not refined."""
        if (growth := self.summary.growth) > 1 / math.sqrt(self.eps) and not options.is_quiet:
            _errors.warn(
                f"entries grew by {growth:.0e} in the factorization, and results that are not "
                "refined lose as many digits; leave pivot_threshold at its default"
            )

    def outline(self) -> _core.Matrix:
        """The matrix, for one who needs only its pattern and its diagonal."""
        return self.matrix if self.updates else self.core.matrix()

    @cached_property
    def matrix(self) -> _core.Matrix:
        """What it is the factorization of. One that was fed elements recovers that."""
        if self.updates is None:
            matrix = self.core.matrix()
            return matrix if matrix.has_arms() else self.core.recovered_matrix(SERIAL)
        source = MatrixReader(self.sparse(), DEFAULTS, SERIAL, is_hermitian=True).read()
        return source.placed(
            self.updates.matrix.arrowheads().widened(source, SERIAL), "hermitian", SERIAL
        )

    def terms(self) -> tuple[_core.Matrix, tuple[Sparse, ...]]:
        """The matrix, as one and the changes that are still to be added to it."""
        return (
            (self.matrix, ())
            if self.updates is None or "matrix" in vars(self)
            else self.updates[:2]
        )

    def sparse(self) -> Sparse:
        """The matrix in the caller's numbering."""
        matrix, changes = self.terms()
        return added(scipy.sparse.coo_array(matrix.coordinates(), (self.n, self.n)), *changes)

    def form(self, y: Array, x: Array, context: Context) -> float:
        """|y^H A x|, by the matrix itself."""
        wide = np.promote_types(self.dtype, float)
        return self.matrix.form(y.astype(wide, copy=False), x.astype(wide, copy=False), context)

    def scales(self) -> tuple[Array, Array]:
        """For rows and columns in the caller's numbering: those under which pivots are judged."""
        if self.kind == "cholesky" and not self.is_single:
            scale = 1 / np.sqrt(
                np.abs(self.outline().diagonal()).astype(float).clip(np.finfo(float).tiny)
            )
            return scale, scale
        return self.stored_scales()

    def stored_scales(self) -> tuple[Array, Array]:
        rows, columns = (self.core.scale(side)[self.core.places(side)] for side in (ROWS, COLUMNS))
        return rows, columns

    def pair_starts(self) -> Array:
        """The first position of each 2x2 pivot."""
        return np.flatnonzero(self.core.couplings())

    def is_single_pivot(self) -> Array:
        single = np.ones(len(self.core.pivots()), bool)
        starts = self.pair_starts()
        single[starts] = single[starts + 1] = False
        return single

    def null_variables(self) -> Array:
        """The columns, in the caller's numbering, whose pivots were set aside."""
        is_null = (self.core.pivots() == 0) & self.is_single_pivot()
        return np.flatnonzero(is_null[self.core.places(COLUMNS)])
