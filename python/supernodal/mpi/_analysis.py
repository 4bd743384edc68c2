"""A rank's part of the analysis, and the scaling of a matrix."""

import zlib
from typing import Any

import numpy as np
import scipy.sparse

from .. import _core, _errors
from .._core import Context
from .._engine.structures import flop_ratio, metis_order, ordering_stats
from .._options import Options
from .._runtime import limits
from .._types import COLUMNS, ROWS, Array, Kind, Sparse
from ._matrix import SpreadMatrix, as_sparse, magnitudes

# A scaling suits if each line's largest entry is within this factor of 1: as in scaling.cpp, and
# twice that for its rounding to powers of two.
SUITABLE = 16
# A new matching takes the graph again: for each unknown and each entry, measured and with a margin.
SCALING_BYTES = 250, 40


def _suit(scales: tuple[Array, Array], matrix: SpreadMatrix) -> bool:
    """Collective."""
    is_reached = np.zeros((2, matrix.n), bool)
    is_within = _core.mark_lines(matrix.lines, *scales, SUITABLE, is_reached)
    return all(matrix.ranks.share(is_within)) and bool(matrix.ranks.merge(is_reached).all())


def _by_side(scales: list[Array], kind: Kind) -> tuple[Array, Array]:
    return scales[ROWS], scales[COLUMNS if kind == "lu" else ROWS]


class Analysis:
    """Collective. Every rank has the graph while it lasts, and they share out its dissection."""

    def __init__(
        self, matrix: SpreadMatrix, kind: Kind, options: Options, context: Context
    ) -> None:
        ranks, given = matrix.ranks, options.given_order(matrix.n)
        self._is_matched = not (
            kind == "cholesky" or matrix.has_strong_diagonal or options.pivot_threshold == 0
        )
        self._kind, self._keeps_diagonal = kind, options.pivot_threshold == 0
        request = _core.AnalysisRequest(
            kind=kind,
            method=str(options.ordering) if given is None else "given",
            given=given,
            keep=None,
            keeps_diagonal=not self._is_matched,
            takes_singletons=False,
            columns="never",
            flop_cost=flop_ratio(kind, matrix.dtype),
            memory_limit=options.memory_limit or 0,
            free_bytes=limits.UNBOUNDED,
            most_flops=0,
        )
        graph = matrix.graph(with_sizes=self._is_matched)
        _core.trim_heap()
        whole, scales = _core.analyze_together(
            graph, request, metis_order, ranks.rank, ranks.size, ranks.merge, context
        )
        del graph
        self.part = _core.Part(whole, ranks.rank, ranks.size, context)
        self.flops, self.peak_bytes = whole.flops, whole.peak_bytes + 2 * matrix.nbytes
        self.stats: dict[str, Any] = ordering_stats(whole, options)
        del whole
        _core.trim_heap()
        self._first_scales = _by_side(scales, kind) if scales else None
        if self._is_matched and not scales:
            self._first_scales = self._by_matching(matrix, kind, False, context)
        if options.memory_limit and self.peak_bytes > options.memory_limit:
            raise _errors.over_limit(self.peak_bytes, options.memory_limit)
        _core.trim_heap()
        # Otherwise they would wait for messages that never come.
        outcome = zlib.crc32(self.part.owners().data, zlib.crc32(self.part.order(COLUMNS).data))
        ranks.agree({"the analysis, so they may have different builds": outcome})

    def suits(self, matrix: SpreadMatrix, kind: Kind) -> bool:
        """As `Structure::suits`."""
        if kind != "lu" and not self.part.is_symmetric:
            return False
        is_alike = kind == self._kind and (self._is_matched or self._keeps_diagonal)
        return kind == "cholesky" or is_alike or matrix.has_strong_diagonal

    def scales(
        self, matrix: SpreadMatrix, kind: Kind, equilibrates: bool, limit: int, context: Context
    ) -> tuple[Array, Array]:
        """Collective. Powers of two, for the rows and for the columns."""
        is_plain = not (equilibrates or self._is_matched or self.part.has_dense_lines)
        if kind == "cholesky" or (is_plain and matrix.has_strong_diagonal):
            scale = np.ldexp(1.0, -(np.frexp(magnitudes(matrix.diagonal))[1] // 2))
            return scale, scale
        first = self._first_scales if kind == self._kind and not equilibrates else None
        if first is not None and _suit(first, matrix):
            return first
        needed = 3 * matrix.nbytes + SCALING_BYTES[0] * matrix.n + SCALING_BYTES[1] * matrix.entries
        if needed > limit:
            raise _errors.over_limit(needed, limit)
        self.peak_bytes = max(self.peak_bytes, needed)
        _core.trim_heap()
        return self._by_matching(matrix, kind, equilibrates, context)

    def _by_matching(
        self, matrix: SpreadMatrix, kind: Kind, equilibrates: bool, context: Context
    ) -> tuple[Array, Array]:
        sizes = matrix.graph(with_sizes=True)
        return _by_side(self.part.scales(sizes, kind, equilibrates, context), kind)


class Pattern:
    """This rank's rows of the first A + A^T + I, which later matrices must stay within."""

    def __init__(self, matrix: SpreadMatrix) -> None:
        self._n, self._terms = matrix.n, matrix.pattern

    def check(self, matrix: SpreadMatrix) -> None:
        if matrix.n != self._n:
            raise _errors.other_order(matrix.n, self._n)
        if all(map(np.array_equal, matrix.pattern[0], self._terms[0])):
            return
        first = matrix.rows.start
        outside: Sparse = matrix.block != 0
        for start, indices in self._terms:
            lines = _core.Lines(first, start, indices, np.ones(len(indices), bool))
            outside = outside > as_sparse(lines, self._n)
        entries = scipy.sparse.coo_array(outside)
        for k in np.flatnonzero(entries.row + first != entries.col)[:1]:
            raise _errors.outside_pattern(entries.row[k] + first, entries.col[k])
