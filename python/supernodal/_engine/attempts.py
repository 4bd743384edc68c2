"""The attempts that one request takes: for each a structure, a plan, and a call of the core."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import _core, _errors
from .._inputs.sparse import EPSILON
from .._options import Options
from .._runtime import limits
from .._types import Array, Columns, Kind, Symmetry
from . import budget, pivoting
from .factorization import SOUND, Factorization
from .request import Request
from .structures import StructureCache, allowed_columns, flop_ratio, ordering_stats

# Right-hand sides ride along with a paged factorization if they take under this share of the limit.
FORWARDED_SHARE = 0.05
NO_NULL_PIVOTS = -1.0
# A second order may take so many flops for each variable. On wider bands rook pivoting is as fast.
NARROW_FLOPS = 2000
# Dissection may also take this many times the first order's, since a pile of delays costs more.
DISSECTION_RATIO = 4


def stats_of(
    structure: _core.Structure, plan: _core.Plan, summary: _core.Summary, options: Options
) -> dict[str, Any]:
    stats, method = ordering_stats(structure, options), plan.method
    is_in_order = method == "multifrontal" and not summary.had_fronts
    stats["method"], stats["threads"] = "auto" if is_in_order else method, plan.threads
    stats["flops"] = structure.flops * flop_ratio(summary.kind, summary.dtype)
    return stats


class Placed(NamedTuple):
    """The matrix in the order of a structure, in memory or on disk as the plan has it."""

    structure: _core.Structure
    matrix: _core.Matrix
    plan: _core.Plan
    b: Array | None  # the right-hand sides that ride along


def _in_a_fitting_order(
    attempt: Callable[[pivoting.Rule], Factorization], rule: pivoting.Rule
) -> Factorization:
    """Dissection's tree has no long chain, along which delayed pivots could pile up."""
    try:
        return attempt(rule._replace(is_impatient=True))
    except _errors.PileUpError:
        if rule.ordering is not None:
            raise
    with contextlib.suppress(_errors.DearOrderError, MemoryError):
        return attempt(rule._replace(ordering="nested-dissection"))
    return attempt(rule)


class Attempts:
    """Each takes the memory of the one before."""

    def __init__(self, request: Request) -> None:
        self.earlier = request.earlier  # held only here, since an attempt empties it
        self.request, self.options = request._replace(earlier=None), request.options
        self.symmetry: Symmetry = "hermitian"
        self.diagnosis = SOUND  # what the matrix alone tells
        self.analysis_seconds = 0.0
        self._placed: Placed | None = None  # by a failed Cholesky
        self._usual: _core.Structure | None = None  # of the last attempt in the analysis's order

    def stable(
        self,
        kind: Kind,
        null_tolerance: float = NO_NULL_PIVOTS,
        order: Array | None = None,
        equilibrate: bool = False,
    ) -> Factorization:
        """LDL or LU, by the first rule of pivoting that keeps the growth within its limit."""
        attempt = partial(self.make, kind, null_tolerance=null_tolerance, order=order)
        *bounded, last = pivoting.rules(self.options.pivot_threshold)
        ordering = self.options.ordering if order is None else order
        if isinstance(ordering, str) and ordering == "auto":
            attempt = partial(_in_a_fitting_order, attempt)
            bounded[1:1] = [pivoting.BANDED] if kind == "lu" else []
        for rule in () if self.request.is_careful else bounded:
            rule = rule._replace(equilibrates=True) if equilibrate else rule
            try:
                return attempt(rule)
            except _errors.GrowthError:
                continue
            except (_errors.PileUpError, _errors.DearOrderError, MemoryError):
                if rule.ordering is None:
                    raise
        return attempt(last)

    def make(
        self,
        kind: Kind,
        rule: pivoting.Rule = pivoting.USUAL,
        null_tolerance: float = NO_NULL_PIVOTS,
        order: Array | None = None,
    ) -> Factorization:
        """`order` replaces the analysis's, for this attempt alone."""
        may_be_sparse = self.request.structures.keep is None and not rule.is_rook and order is None
        columns = allowed_columns(self.options, kind) if may_be_sparse else "never"
        while columns != "never":
            try:
                return self._make(kind, rule, null_tolerance, order, columns)
            except _errors.FillError:
                columns = "in-blocks" if (kind, columns) == ("lu", "if-sparse") else "never"
            except _errors.DeclinedError:
                columns = "never"
        return self._make(kind, rule, null_tolerance, order, "never")

    def _make(
        self,
        kind: Kind,
        rule: pivoting.Rule,
        null_tolerance: float,
        order: Array | None,
        columns: Columns,
    ) -> Factorization:
        request, reader = self.request, self.request.reader
        options, cache, held = self.options, request.structures, request.held
        if order is not None:
            options, cache = replace(options, ordering=order), StructureCache()
        elif rule.ordering is not None:
            options = replace(options, ordering=rule.ordering)
            cache, held = self._second_cache(rule.ordering)
        is_usual, known = cache is request.structures, cache.structures
        self._placed = self._placed if is_usual else None
        structure, matrix, plan, b = placed = self._place(kind, cache, options, columns, held)
        self._usual = structure if is_usual else self._usual
        if structure not in known:
            self.analysis_seconds += structure.seconds
        reader.release()
        search = pivoting.search(
            rule, EPSILON[budget.factor_dtype(reader.dtype, options)], null_tolerance
        )
        attempt = _core.Attempt(plan, limits.directory_for(options), search, rule.equilibrates)
        earlier, self.earlier = self.earlier, None
        values = _core.Values(structure, matrix, reader.elements, b)
        outcome = _core.factorize(attempt, values, earlier, request.context)
        if isinstance(outcome, _core.Breakdown):
            is_zero_allowed = null_tolerance >= 0 and structure.is_by_columns
            if outcome.cause == "declined" or is_zero_allowed:
                cache.drop(structure)
                raise _errors.DeclinedError if is_zero_allowed else _errors.FillError
            self._placed = placed if is_usual and not reader.elements else None
            raise _errors.broken_down(*outcome)
        self.earlier = outcome
        summary = outcome.summary()
        stats = stats_of(structure, plan, summary, options)
        given = options.given_order(reader.n) if order is None else None
        return Factorization(outcome, summary, stats, given, structure, self.diagnosis, attempt)

    def _second_cache(self, ordering: str) -> tuple[StructureCache, int]:
        """With the bytes that are held beside it, since the usual structure stays."""
        request, usual, limit = self.request, self._usual, self.options.memory_limit
        assert usual is not None
        held = request.held + usual.peak_bytes
        if limit is not None and held + usual.peak_bytes > limit:
            raise _errors.over_limit(held + usual.peak_bytes, limit)
        ratio = DISSECTION_RATIO if ordering == "nested-dissection" else 0
        most_flops = NARROW_FLOPS * request.reader.n + ratio * usual.flops
        if usual.flops > most_flops:
            raise _errors.DearOrderError
        return StructureCache(keep=request.structures.keep, most_flops=most_flops), held

    def _place(
        self, kind: Kind, cache: StructureCache, options: Options, columns: Columns, held: int
    ) -> Placed:
        reader, context = self.request.reader, self.request.context
        if reader.elements is not None:
            structure = cache.for_elements(reader.elements, options, context)
            matrix = _core.Matrix(structure.arrowheads, np.empty(0, reader.dtype))
            return Placed(structure, matrix, *self._plan(structure, kind, held))
        source = reader.read()
        if kind == "cholesky" and cache.is_whole and source.not_positive >= 0:
            raise _errors.not_positive_definite(source.not_positive)
        last, self._placed = self._placed, None
        if last is not None and last.structure.suits(source, kind, columns):
            plan, b = self._plan(last.structure, kind, held)
            if plan.pages_matrix == last.plan.pages_matrix:
                return last._replace(plan=plan, b=b)
        del last

        def place_in(structure: _core.Structure) -> Placed:
            plan, b = self._plan(structure, kind, held)
            paging, pattern = budget.matrix_paging(plan, options), structure.arrowheads
            if reader.summed_for is not None:
                matrix = source.as_summed(self.symmetry, paging, context)
            elif paging is not None:
                matrix = source.paged(pattern, self.symmetry, paging, context)
            else:
                matrix = source.placed(pattern, self.symmetry, context)
            return Placed(structure, matrix, plan, b)

        if (own := reader.summed_for) is not None:
            if own in cache.structures and own.suits(source, kind, columns):
                return place_in(own)
            reader.release()
            source = reader.read()
        return cache.place(source, kind, options, context, columns, place_in)

    def _plan(
        self, structure: _core.Structure, kind: Kind, held: int
    ) -> tuple[_core.Plan, Array | None]:
        """With the right-hand sides that ride along. Raises if it would not fit."""
        request, reader, b = self.request, self.request.reader, self.request.b
        held += reader.held_bytes(kind)
        wish = structure, kind, reader.dtype, self.options, request.context.threads
        how = self.earlier, request.keeps_panels, reader.matrix_place
        plain = budget.plan(*wish, held, *how)
        if not (plain.out_of_core or plain.pages_matrix):
            return plain, None
        if structure.is_by_columns:
            request.structures.drop(structure)
            raise _errors.DeclinedError
        budget.check_paging(plain, self.options)
        is_usable = (
            b is not None
            and plain.out_of_core
            and b.dtype == reader.dtype
            and reader.pinned is None
        )
        if b is not None and is_usable and b.nbytes < FORWARDED_SHARE * plain.memory_limit:
            forwarding = budget.plan(*wish, held + 5 * b.nbytes, *how)
            if forwarding.least_bytes <= forwarding.memory_limit:
                return forwarding, b
        return plain, None
