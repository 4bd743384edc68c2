"""The analysis alone: what a factorization will cost, and many factors from one pattern."""

from functools import cached_property
from typing import Any, Unpack

from . import _input, _options, _planning
from ._engine import remainder_bytes, takes_feed
from ._errors import size_text
from ._factor import Factor
from ._functions import make_factor
from ._options import Options, SymmetricKeywords
from ._plot import plot_supernodes
from ._running import context_for
from ._stats import Stats
from ._structure import Analysed, flop_ratio
from ._types import COLUMNS, Array, Kind, KindOrAuto, MatrixLike


class Analysis:
    """The ordering and structure of a factorization, and its predicted cost. See `analyze`.

    For LDL and LU the predictions assume that no pivot is delayed. With ``kind="auto"``, a
    Hermitian matrix with a positive diagonal is usually taken to be definite.
    """

    __module__ = "supernodal"

    def __init__(self, _matrix: MatrixLike, _wanted: KindOrAuto, _options: Options) -> None:
        context = context_for(_options.threads)
        given = _input.Source(_matrix, _options, context, pins=_wanted == "auto")
        feed = given.feed if takes_feed(_wanted, _options) else None
        self._kind: Kind = "cholesky"
        if feed and feed.is_candidate():
            source = feed.pattern(context)
        else:
            source, self._kind = given.read(), given.first_kind(_wanted)[0]
        self._wanted, self._options, self._dtype = _wanted, _options, source.dtype
        self._analysed = Analysed()
        self._structure = self._analysed.add(source, self._kind, _options, context)
        method = _options.method if self._kind == "cholesky" else "multifrontal"
        held = given.feed.held_bytes if given.feed else remainder_bytes(source, self._kind)
        self._plan = self._structure.plan(
            self._kind, method, source.dtype, _options, context[0], held
        )

    @cached_property
    def nnz(self) -> int:
        """The entries of L, diagonal included; for LU, at most so many in L and U."""
        return self._structure.pattern.count_entries(context_for(1)) * (
            2 if self._kind == "lu" else 1
        )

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
        given = self._structure.given
        return self._structure.pattern.order(COLUMNS) if given is None else given.copy()

    @property
    def stats(self) -> Stats:
        """A dictionary of the ordering that was chosen, and the seconds taken."""
        structure = self._structure
        return Stats(
            ordering=structure.ordering,
            ordering_seconds=structure.ordering_seconds,
            analysis_seconds=structure.seconds,
        )

    def factorize(self, A: MatrixLike) -> Factor:
        """A new, independent factor.

        Parameters
        ----------
        A : matrix
            With the analysed pattern or a subset of it.
        """
        return make_factor(A, self._wanted, self._options, self._analysed)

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
        return plot_supernodes(*self._structure.symbolic.supernodes(), ax)

    def __repr__(self) -> str:
        plan = self._plan
        needs = f"{size_text(plan.peak_bytes)} of memory, of {size_text(plan.memory_limit)}"
        verdict = "fits in memory"
        if plan.out_of_core:
            needs += f", and {size_text(plan.disk_bytes)} of disk"
            has_disk = (
                _planning.free_disk(_planning.directory_for(self._options)) >= plan.disk_bytes
            )
            fits = plan.least_bytes <= plan.memory_limit and has_disk
            verdict = "fits out of core" if fits else "does not fit"
        return (
            f"<Analysis: {self._kind} of order {self._structure.pattern.n}, "
            f"{self._structure.ordering} ordering, {self.nnz:,} entries, {self.flops:.3g} flops; "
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
