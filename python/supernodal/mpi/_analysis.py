"""A rank's part of the analysis, and the scaling of a matrix."""

import zlib
from typing import Any

import numpy as np
import scipy.sparse

from .. import _core, _errors
from .._core import Context
from .._engine.structures import flop_ratio, metis_order, ordering_stats
from .._options import Options
from .._types import COLUMNS, Array, Kind, Sparse
from ._matrix import SpreadMatrix, as_sparse, magnitudes


class Analysis:
    """Collective. Every rank has the graph while it lasts, and they share out its dissection."""

    def __init__(
        self, matrix: SpreadMatrix, kind: Kind, options: Options, context: Context
    ) -> None:
        ranks, given = matrix.ranks, options.given_order(matrix.n)
        self._is_matched = not (
            kind == "cholesky" or matrix.has_strong_diagonal or options.pivot_threshold == 0
        )
        self._kind = kind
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
        )
        graph = matrix.graph(with_sizes=self._is_matched)
        whole = _core.analyze_together(
            graph, request, metis_order, ranks.rank, ranks.size, ranks.merge, context
        )
        del graph
        self.part = _core.Part(whole, ranks.rank, ranks.size, context)
        self.flops, self.peak_bytes = whole.flops, whole.peak_bytes + 2 * matrix.nbytes
        self.stats: dict[str, Any] = ordering_stats(whole, options)
        del whole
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
        is_alike = kind == self._kind and self._is_matched
        return kind == "cholesky" or is_alike or matrix.has_strong_diagonal

    def scales(
        self, matrix: SpreadMatrix, kind: Kind, equilibrates: bool, context: Context
    ) -> tuple[Array, Array]:
        """Collective. Powers of two, for the rows and for the columns."""
        is_plain = not (equilibrates or self._is_matched or self.part.has_dense_lines)
        if kind == "cholesky" or (is_plain and matrix.has_strong_diagonal):
            scale = np.ldexp(1.0, -(np.frexp(magnitudes(matrix.diagonal))[1] // 2))
            return scale, scale
        rows, columns = self.part.scales(matrix.graph(with_sizes=True), kind, equilibrates, context)
        return rows, columns if kind == "lu" else rows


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
