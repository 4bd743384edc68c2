"""The analysis alone: what a factorization will cost, and many factors from one pattern."""

from functools import cached_property
from typing import Any, Unpack

from . import _options
from ._engine import budget
from ._engine.factorization import last_to_first
from ._engine.request import Request
from ._engine.structures import StructureCache, allowed_columns, flop_ratio, ordering_stats
from ._errors import size_text
from ._factor import Factor
from ._functions import make_factor
from ._inputs.matrices import MatrixReader
from ._options import Options, SymmetricKeywords
from ._plot import plot_supernodes
from ._runtime import limits
from ._runtime.running import SERIAL, context_for, counted
from ._types import COLUMNS, Array, Columns, Kind, KindOrAuto, MatrixLike, Stats


class Analysis:
    """The ordering and structure of a factorization, and its predicted cost. See `analyze`.

    For LDL and LU the predictions assume that no pivot is delayed. With ``kind="auto"``, a
    Hermitian matrix with a positive diagonal is usually taken to be definite.
    """

    __module__ = "supernodal"

    def __init__(self, _matrix: MatrixLike, _wanted: KindOrAuto, _options: Options) -> None:
        context = counted(context_for(_options))
        reader = MatrixReader(_matrix, _options, context, pins=_wanted == "auto")
        self._wanted, self._options, self._structures = _wanted, _options, StructureCache()
        self._kind: Kind = "cholesky"
        columns: Columns = "never"
        request = Request(reader, _wanted, _options, self._structures, context)
        if reader.elements and request.takes_elements and reader.elements.is_candidate():
            source = reader.elements.pattern(_options, context)
        else:
            source, self._kind = reader.read(), reader.first_kind(_wanted)[0]
            columns = allowed_columns(_options, self._kind)
        self._dtype = source.dtype
        held = reader.held_bytes(self._kind)
        while True:
            self._structure = self._structures.add(source, self._kind, _options, context, columns)
            self._plan = budget.plan(
                self._structure,
                self._kind,
                self._dtype,
                _options,
                context.threads,
                held,
                place=reader.matrix_place,
            )
            if not (self._structure.is_by_columns and self._plan.out_of_core):
                break
            self._structures.drop(self._structure)
            columns = "never"

    @cached_property
    def nnz(self) -> int:
        """The entries of L, diagonal included; for LU, at most so many in L and U."""
        return self._structure.arrowheads.count_entries(SERIAL) * (2 if self._kind == "lu" else 1)

    @property
    def flops(self) -> float:
        """Real additions and multiplications in the factorization."""
        return self._structure.flops * flop_ratio(self._kind, self._dtype)

    @property
    def peak_bytes(self) -> int:
        """The most memory that analysis, factorization and a solve add to the process.

        If the limit is too small, the least limit that would do.
        """
        return self._plan.peak_bytes

    @property
    def disk_bytes(self) -> int:
        """The scratch space that the factorization needs; 0 in memory."""
        return self._plan.disk_bytes

    @property
    def out_of_core(self) -> bool:
        """Whether the factor will be paged to disk."""
        return self._plan.out_of_core

    @property
    def perm(self) -> Array:
        """The columns in the order of elimination."""
        given = self._options.given_order(self._structure.arrowheads.n)
        if given is not None:
            return given.copy()
        order = self._structure.arrowheads.order(COLUMNS)
        if len(blocks := self._structure.blocks()) > 2:
            order[last_to_first(blocks)] = order.copy()
        return order

    @property
    def stats(self) -> Stats:
        """A dictionary of the ordering that was chosen, and the seconds taken."""
        return Stats(ordering_stats(self._structure, self._options))

    def factorize(self, A: MatrixLike) -> Factor:
        """A new, independent factor.

        Parameters
        ----------
        A : matrix
            With the analysed pattern or a subset of it.
        """
        return make_factor(A, self._wanted, self._options, self._structures)

    def plot(self, ax: Any = None) -> Any:
        """Draw the supernodal structure of L. Needs matplotlib.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return plot_supernodes(*self._structure.supernodes(), ax)

    def __repr__(self) -> str:
        plan = self._plan
        needs = f"{size_text(plan.peak_bytes)} of memory, of {size_text(plan.memory_limit)}"
        verdict = "fits in memory"
        if plan.out_of_core:
            needs += f", and {size_text(plan.disk_bytes)} of disk"
            has_disk = limits.free_disk(limits.directory_for(self._options)) >= plan.disk_bytes
            fits = plan.least_bytes <= plan.memory_limit and has_disk
            verdict = "fits out of core" if fits else "does not fit"
        return (
            f"<Analysis: {self._kind} of order {self._structure.arrowheads.n}, "
            f"{self.stats['ordering']} ordering, {self.nnz:,} entries, {self.flops:.3g} flops; "
            f"{verdict}: {needs}>"
        )


def analyze(
    A: MatrixLike, kind: KindOrAuto = "auto", **options: Unpack[SymmetricKeywords]
) -> Analysis:
    """Order and analyse a matrix, without any numerical factorization.

    Parameters
    ----------
    A : matrix
        Its stored zeros count as part of the pattern.
    kind : {"auto", "cholesky", "ldl", "lu"}
        The factorization to prepare for.
    **options
        Those of `cholesky`. They hold for every factor that the analysis makes.

    Returns
    -------
    Analysis
    """
    wanted = _options.one_of("kind", kind, ("auto", "cholesky", "ldl", "lu"))
    return Analysis(A, wanted, _options.parse(options, takes_triangle=True))
