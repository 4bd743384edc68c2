"""Single attempts at an incomplete factorization, within the bounds on fill and memory."""

import math
from typing import Any

from .. import _core
from .._engine.structures import metis_order
from .._inputs.matrices import MatrixReader
from .._inputs.sparse import EPSILON
from .._runtime import limits
from .complete import Complete
from .triangles import Triangles
from .wish import Wish

THRESHOLD = 0.01
# A stricter threshold would defer nearly every pivot.
MOST_THRESHOLD = 0.3
# The first columns have more than their share of the entries, and may borrow this much of the fill.
ADVANCE = 0.05
# Values are stored in single precision if that is far under the tolerance, and if they would not
# fit the cache anyway.
SINGLE_TOLERANCE = 1e-5
SINGLE_ENTRIES = 100_000
# Another attempt has a tolerance this much finer or coarser.
RETRY_RATIO = 8
FILL_REDUCING = ("amd", "nested-dissection")
MOST_ENTRIES = 2**60
# Drops nothing, as 0 does, but lets what the fill has no room for be carried.
LEAST_TOLERANCE = math.ulp(0)
NO_ORDER = _core.RememberedOrder(0, None, "")
NO_COUNTS = _core.IncompleteCounts(1, 0, 0, 0, 0)


class Attempts:
    """`held` bytes count against the limit. `order` is kept for the next attempt, or matrix."""

    def __init__(
        self,
        reader: MatrixReader,
        wish: Wish,
        order: _core.RememberedOrder,
        held: int,
        context: _core.Context,
    ) -> None:
        self._reader, self._wish, self._context, self._source = reader, wish, context, reader.read()
        self.order, self.held, self.count = order, held, 0
        self.drop_tol, self.eps = wish.drop_tol, EPSILON[reader.dtype]
        self._is_hermitian = wish.kind == "cholesky"
        source = self._source
        self.entries = max(1, source.triangle_entries() if self._is_hermitian else source.entries)
        self._most_entries = int(min(wish.fill_factor * self.entries, MOST_ENTRIES))
        self._limit = limits.memory_limit(wish.options, context.threads, fresh=False)
        self._complete = Complete(reader, wish, self._most_entries, context)

    def distance_from_laplacian(self) -> float:
        return _core.distance_from_laplacian(self._source, self._context)

    def trial_residual(self, made: Triangles) -> float:
        return made.core.trial_residual(self._source, self._context)

    def request(self, tolerance: float) -> _core.IncompleteRequest:
        """The plainest."""
        n, options = self._reader.n, self._wish.options
        given, threshold = options.given_order(n), options.pivot_threshold
        method = "given" if given is not None else str(options.ordering)
        if method == "auto" and self.drop_tol == 0 and self._complete.ordering in FILL_REDUCING:
            method = self._complete.ordering
        return _core.IncompleteRequest(
            kind=self._wish.kind,
            drop_tolerance=tolerance,
            carry_tolerance=tolerance,
            budget=max(0, self._most_entries - n * (1 if self._is_hermitian else 2)),
            advance=ADVANCE,
            relaxation=0.0,
            compensation=0.0,
            shift=0.0,
            threshold=THRESHOLD if threshold is None else min(threshold, MOST_THRESHOLD),
            method=method,
            given=given,
            cheap_flops=0.0,
            fine_tolerance=tolerance,
            is_single=tolerance >= SINGLE_TOLERANCE and self.entries >= SINGLE_ENTRIES,
            memory_limit=self._limit,
            other_bytes=self.held + self._source.copied_bytes,
        )

    def make(self, request: _core.IncompleteRequest) -> Triangles | _core.Breakdown:
        self.count += 1
        outcome, counts, self.order = _core.factorize_incompletely(
            self._source, request, self.order, metis_order, self._context
        )
        if isinstance(outcome, _core.Breakdown):
            return outcome
        is_fine = request.method == "auto" and self.order.name == "amd"
        tolerance = request.fine_tolerance if is_fine else request.drop_tolerance
        return self._triangles(
            outcome,
            counts,
            self.order.name,
            drop_tol=0.0 if tolerance == LEAST_TOLERANCE else tolerance,
            shift=request.shift,
            compensation=request.compensation,
        )

    def complete(self, may_be_singular: bool = False) -> Triangles | None:
        """None, unless it fits."""
        if (core := self._complete.make(self.held, may_be_singular)) is None:
            return None
        self.count += 1
        ordering = self._complete.ordering
        return self._triangles(core, NO_COUNTS, ordering, drop_tol=0.0, shift=0.0, compensation=0.0)

    def _triangles(
        self,
        core: _core.IncompleteFactors,
        counts: _core.IncompleteCounts,
        ordering: str | None,
        **stats: Any,
    ) -> Triangles:
        asked = self._wish.options.ordering
        stats.update(
            ordering=ordering or (asked if isinstance(asked, str) else "given"),
            threads=self._context.threads,
            levels=counts.levels,
            dropped_entries=counts.dropped,
            cut_entries=counts.cut,
            deferred_pivots=counts.deferred,
            replaced_pivots=counts.replaced,
            factor_bytes=core.size,
        )
        made = Triangles(core, self._is_hermitian, self._reader.dtype, stats)
        stats["fill"] = made.nnz / self.entries
        return made
