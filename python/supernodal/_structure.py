"""Orderings and symbolic structures, and which of them suits a new matrix."""

import contextlib
import time
from typing import Any

import numpy as np

from . import _core, _planning
from ._errors import NeedsAssemblyError, OutsidePatternError
from ._feed import Feed
from ._options import Options
from ._types import Array, Context, Kind, PlanRequest

NO_INDICES = np.empty(0, np.int32)
# The analysis of fewer variables leaves too little in the heap to be worth giving back.
TRIM_FROM_ORDER = 5000
# With no limit to keep, touching those pages again costs a small problem more than it gains.
UNLIMITED_TRIM_RATIO = 10
# Each thread of the analysis keeps a megabyte or two of stack and heap: a small share of this.
LIMIT_PER_THREAD = 24_000_000
# The plan allows for so many under any limit.
LEAST_THREADS = 2


def _metis(start: Array, neighbours: Array) -> Array:
    try:
        import pymetis
    except ImportError:
        raise ImportError("ordering='metis' needs pymetis: pip install pymetis") from None
    if len(neighbours) == 0:
        return np.arange(len(start) - 1, dtype=np.int32)
    width = pymetis.zero_copy_dtype()
    graph = pymetis.CSRAdjacency(
        start.astype(width, copy=False), neighbours.astype(width, copy=False)
    )
    return np.asarray(pymetis.nested_dissection(graph)[0], np.int32)


def factor_dtype(dtype: np.dtype[Any], options: Options) -> np.dtype[Any]:
    if options.precision is None:
        return dtype
    return np.dtype(np.complex64 if dtype.kind == "c" else np.float32)


def flop_ratio(kind: Kind, dtype: np.dtype[Any]) -> int:
    """Real flops for each of a real Cholesky factorization."""
    return (2 if kind == "lu" else 1) * (4 if dtype.kind == "c" else 1)


class Structure:
    """One ordering, with its symbolic analysis."""

    def __init__(
        self,
        source: _core.Input,
        kind: Kind,
        options: Options,
        context: Context,
        keep: Array = NO_INDICES,
    ) -> None:
        started = time.perf_counter()
        self.kind = kind
        n = source.n
        self.given = given = options.given_order(n)
        asked = options.ordering if isinstance(options.ordering, str) else "given"
        threads, report = context
        limit = _planning.memory_limit(options, threads, fresh=False)
        if threads > LEAST_THREADS:  # min and max show in the time of a small matrix
            threads = min(threads, max(LEAST_THREADS, limit // LIMIT_PER_THREAD))
        self.symbolic, self.pattern, self.flops, chosen, self.ordering_seconds = _core.analyze(
            source,
            # A threshold of 0 asks for the diagonal as it is, which is how Cholesky is analysed.
            _core.KINDS.index("cholesky" if options.pivot_threshold == 0 else kind),
            _core.ORDERINGS.index(asked if given is None else "given"),
            NO_INDICES if given is None else given,
            keep,
            _metis,
            flop_ratio(kind, source.dtype),
            options.singular == "raise",
            limit,
            (threads, report),
        )
        self.ordering = chosen or asked
        self._latest: tuple[PlanRequest, int, _core.Plan] | None = None
        self._prepared: _core.Plan | None = None
        if n >= TRIM_FROM_ORDER * (1 if options.memory_limit else UNLIMITED_TRIM_RATIO):
            _core.trim_heap()
        self.seconds = time.perf_counter() - started

    def suits(self, source: _core.Input, kind: Kind) -> bool:
        if kind != "lu" and not self.pattern.is_symmetric:
            return False
        is_ready = kind == "cholesky" or (kind == self.kind and self.symbolic.is_matched)
        return is_ready or source.has_strong_diagonal()

    def plan(
        self,
        kind: Kind,
        method: str,
        dtype: np.dtype[Any],
        options: Options,
        threads: int,
        held: int = 0,
        freed: int = 0,
        keep_panels: bool = True,
    ) -> _core.Plan:
        """`held` bytes count against the limit; `freed` ones are about to become available."""
        limit = options.memory_limit or _planning.memory_limit(options, threads, False) + freed
        request = (
            _core.KINDS.index(kind),
            _core.METHODS.index(method),
            factor_dtype(dtype, options).itemsize,
            dtype.itemsize,
            threads,
            held,
            keep_panels,
        )
        plan = self._plan_for(request, limit)
        if options.memory_limit or plan.peak_bytes <= _planning.SMALL_SHARE * limit:
            return plan
        return self._plan_for(request, _planning.corrected_limit(plan, options, threads, freed))

    def _plan_for(self, request: PlanRequest, limit: int) -> _core.Plan:
        latest = self._latest
        if latest is None or latest[:2] != (request, limit):
            latest = self._latest = request, limit, _core.plan(self.symbolic, request, limit)
        return latest[2]

    def prepare(self, plan: _core.Plan, context: Context) -> None:
        plan.prepare(self._prepared, context)
        self._prepared = plan


class Analysed:
    """A pattern that later matrices must stay within, and the structures found for them.

    A structure depends on the values too: a weak diagonal needs a matching, and a matching for LU
    spoils the symmetry that the other kinds need. Then another is made, and kept beside the first.
    """

    def __init__(self, pattern: _core.Pattern | None = None, keep: Array = NO_INDICES) -> None:
        self.pattern = pattern
        self.keep = keep
        self.is_whole = len(keep) == 0  # every variable is eliminated
        self.structures: list[Structure] = []

    def widened(self, pattern: _core.Pattern) -> "Analysed":
        wider = Analysed(pattern.united(self.pattern or pattern), self.keep)
        wider.structures = self.structures
        return wider

    def add(self, source: _core.Input, kind: Kind, options: Options, context: Context) -> Structure:
        structure = Structure(source, kind, options, context, self.keep)
        self.structures = [self.structures[0], structure] if self.structures else [structure]
        self.pattern = self.pattern or structure.pattern
        return structure

    def for_feed(self, feed: Feed, options: Options, context: Context) -> Structure:
        """A structure for the Cholesky factor of elements that are not to be summed first."""
        if self.pattern is None:
            return self.add(feed.pattern(context), "cholesky", options, context)
        for structure in self.structures:
            if structure.pattern.is_symmetric and structure.pattern.n == feed.n:
                return structure
        raise NeedsAssemblyError

    def place(
        self, source: _core.Input, kind: Kind, symmetry: int, options: Options, context: Context
    ) -> tuple[Structure, _core.Matrix]:
        """A structure that suits the matrix, and the matrix in its order."""
        if self.pattern is not None and source.n != self.pattern.n:
            raise ValueError(
                f"A has order {source.n}, but the analysed matrix has order {self.pattern.n}"
            )
        is_checked = self.pattern is None
        for structure in self.structures:
            if not structure.suits(source, kind):
                continue
            if (
                self.pattern is not None
                and not is_checked
                and structure.pattern is not self.pattern
            ):
                self.pattern.check_within(source, context)
                is_checked = True
            # Its matching or its singletons may not allow all that the analysed pattern does.
            with contextlib.suppress(OutsidePatternError):
                return structure, _core.place(structure.pattern, source, symmetry, context)
        if self.pattern is not None and not is_checked:
            self.pattern.check_within(source, context)
        structure = self.add(source, kind, options, context)
        return structure, _core.place(structure.pattern, source, symmetry, context)
