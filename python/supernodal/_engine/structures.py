"""Orderings and symbolic structures, and which of them suits a new matrix."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .. import _core
from .._core import Context
from .._errors import NeedsAssemblyError, OutsidePatternError, other_order
from .._inputs.element_reader import ElementReader
from .._options import Options
from .._runtime import limits
from .._types import Array, Columns, Kind

# The analysis of fewer variables leaves too little in the heap to be worth giving back.
TRIM_FROM_ORDER = 5000
# With no limit to keep, touching those pages again costs a small problem more than it gains.
UNLIMITED_TRIM_RATIO = 10
# Each thread of the analysis keeps a megabyte or two of stack and heap: a small share of this.
LIMIT_PER_THREAD = 24_000_000
# The plan allows for so many under any limit.
LEAST_THREADS = 2

Placed = TypeVar("Placed")


def metis_order(start: Array, neighbours: Array) -> Array:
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


def flop_ratio(kind: Kind, dtype: np.dtype[Any]) -> int:
    """Real flops for each of a real Cholesky factorization."""
    return (2 if kind == "lu" else 1) * (4 if dtype.kind == "c" else 1)


def ordering_stats(structure: _core.Structure, options: Options) -> dict[str, Any]:
    asked = options.ordering if isinstance(options.ordering, str) else "given"
    return {
        "ordering": structure.ordering or asked,
        "ordering_seconds": structure.ordering_seconds,
        "analysis_seconds": structure.seconds,
        "reused_analysis": structure.is_reused,
    }


def allowed_columns(options: Options, kind: Kind) -> Columns:
    """When the options let a factor be made by columns, which sets no pivot aside."""

    if options.method != "auto" or options.precision is not None:
        return "never"
    if options.singular == "allow" and kind != "cholesky":
        return "if-triangular" if kind == "lu" else "never"
    return "if-sparse"


class StructureCache:
    """A pattern that later matrices must stay within, and the structures found for them.

    A structure depends on the values too. If the first does not suit, another is kept beside it.
    """

    def __init__(
        self,
        pattern: _core.Arrowheads | None = None,
        structures: tuple[_core.Structure, ...] = (),
        keep: Array | None = None,
        most_flops: float = 0,
    ) -> None:
        self.pattern, self.structures, self.keep = pattern, structures, keep
        self._most_flops = most_flops  # unless 0, an order that takes more is declined
        self.is_whole = keep is None or len(keep) == 0  # every variable is eliminated

    def widened(self, pattern: _core.Arrowheads) -> "StructureCache":
        return StructureCache(pattern.united(self.pattern or pattern), self.structures, self.keep)

    def add(
        self,
        source: _core.Input,
        kind: Kind,
        options: Options,
        context: Context,
        columns: Columns = "never",
        has_values: bool = True,
    ) -> _core.Structure:
        n, (threads, report) = source.n, context
        given = options.given_order(n)
        limit = limits.memory_limit(options, threads, fresh=False)
        if threads > LEAST_THREADS:
            context = Context(min(threads, max(LEAST_THREADS, limit // LIMIT_PER_THREAD)), report)
        method = str(options.ordering) if given is None else "given"
        keeps_diagonal = options.pivot_threshold == 0 or not has_values
        takes_singletons = options.singular == "raise"
        cost = flop_ratio(kind, source.dtype)
        most = limit, limits.room_for_analysis(n + source.entries), self._most_flops
        request = _core.AnalysisRequest(
            kind, method, given, self.keep, keeps_diagonal, takes_singletons, columns, cost, *most
        )
        structure = _core.analyze(
            source, request, options.memory_limit is None, metis_order, context
        )
        is_large = n >= TRIM_FROM_ORDER * (1 if options.memory_limit else UNLIMITED_TRIM_RATIO)
        if is_large and not structure.is_reused:
            _core.trim_heap()
        self.structures = (*self.structures[:1], structure)
        self.pattern = self.pattern or structure.arrowheads
        return structure

    def drop(self, structure: _core.Structure) -> None:
        self.structures = tuple(each for each in self.structures if each is not structure)

    def for_elements(
        self, elements: ElementReader, options: Options, context: Context
    ) -> _core.Structure:
        """A structure for the Cholesky factor of elements that are not to be summed first."""
        if self.pattern is None:
            return self.add(elements.pattern(options, context), "cholesky", options, context)
        for structure in self.structures:
            pattern = structure.arrowheads
            if pattern.is_symmetric and pattern.n == elements.n and not structure.is_by_columns:
                return structure
        raise NeedsAssemblyError

    def place(
        self,
        source: _core.Input,
        kind: Kind,
        options: Options,
        context: Context,
        columns: Columns,
        place_in: Callable[[_core.Structure], Placed],
    ) -> Placed:
        """Finds a structure that suits the matrix, and calls `place_in`."""
        unchecked = self.pattern
        if unchecked is not None and source.n != unchecked.n:
            raise other_order(source.n, unchecked.n)
        for structure in self.structures:
            if not structure.suits(source, kind, columns):
                continue
            pattern = structure.arrowheads
            if unchecked is not None and pattern is not unchecked:
                unchecked.check_within(source, context)
                unchecked = None
            # Its matching or its singletons may not allow all that the analysed pattern does.
            with contextlib.suppress(OutsidePatternError):
                return place_in(structure)
        if unchecked is not None:
            unchecked.check_within(source, context)
        return place_in(self.add(source, kind, options, context, columns))
