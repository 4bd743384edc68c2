"""One distributed factorization, and the attempts that it takes."""

import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .. import _core, _errors
from .._core import Context
from .._engine import budget, pivoting, singular
from .._engine.attempts import NO_NULL_PIVOTS
from .._engine.factorization import SOUND, Factorization
from .._engine.policy import BLURRED_ULPS
from .._engine.structures import flop_ratio
from .._inputs.sparse import EPSILON
from .._inputs.vectors import block_width
from .._options import Options
from .._runtime import limits
from .._types import COLUMNS, ROWS, Array, Kind, KindOrAuto, Symmetry
from ._analysis import Analysis
from ._equal_rows import equal_rows
from ._matrix import SpreadMatrix

# Beside what the core plans for, a rank may hold this much for each unknown: the scalings, the
# vectors of a checked solve, and for a determinant the order and the pivots of all ranks.
BYTES_PER_UNKNOWN = 56
SCALARS_PER_UNKNOWN = 8
SIDES = ROWS, COLUMNS


@dataclass(eq=False, kw_only=True)
class SpreadFactorization(Factorization):
    """Its core has this rank's pivots, and nothing else. Its methods are collective."""

    source: SpreadMatrix
    symmetry: Symmetry
    part: _core.PartFactors
    own: list[Array]  # by side, the caller's variables that this rank's pivots have
    own_scales: list[Array]
    nonzeros: int
    columns_at_once: int = 1  # that a solve has room for
    residuals: dict[int, Any] = field(default_factory=dict)  # see _solving

    def apply(
        self,
        operation: str,
        b: Array,
        context: Context,
        refine: bool = False,
        forwarded: bool = False,
    ) -> _core.Solution:
        return _core.Solution(
            self.overwrite(operation, np.array(b, self.dtype, order="C"), context), 0.0
        )

    def overwrite(self, operation: str, b: Array, context: Context) -> Array:
        """With the solution. Whole vectors are what a rank can least afford."""
        side = COLUMNS if self.kind == "lu" and operation != "N" else ROWS
        conjugates = operation == ("T" if self.summary.hermitian else "H")
        shape = (-1,) + (1,) * (b.ndim - 1)
        with np.errstate(all="ignore"):
            y = b[self.own[side]]
            y *= self.own_scales[side].reshape(shape)
            y = y.conj() if conjugates else y
            self.part.solve(side, y, self.source.ranks.messages, context)
            y *= self.own_scales[1 - side].reshape(shape)
        b.fill(0)
        b[self.own[1 - side]] = y.conj() if conjugates else y
        return self.source.ranks.merge(b)

    def form(self, y: Array, x: Array, context: Context) -> float:
        own = np.vdot(y[self.source.rows], self.source.block @ x)
        return abs(sum(self.source.ranks.share(complex(own))))

    def scales(self) -> tuple[Array, Array]:
        return self.stored_scales()

    def with_all_pivots(self) -> "SpreadFactorization":
        """They go rank by rank, which is as good as any order for a determinant."""
        ranks = self.source.ranks
        first = sum(ranks.share(len(self.own[ROWS]))[: ranks.rank])

        def joined(values: Array) -> Array:
            whole = np.zeros(self.n, values.dtype)
            whole[first : first + len(values)] = values
            return ranks.merge(whole)

        parts = self.own, self.own_scales, self.part.diagonal()
        orders, scales, diagonal = ([joined(each) for each in pair] for pair in parts)
        core = _core.of_pivots(self.kind, self.summary.hermitian, orders, scales, *diagonal)
        return replace(self, core=core)


class Attempts:
    """All of it is collective. `analysis` is the latest, for the next matrix to use."""

    def __init__(
        self, matrix: SpreadMatrix, options: Options, context: Context, analysis: Analysis | None
    ) -> None:
        self._matrix, self._ranks = matrix, matrix.ranks
        self._options, self._context = options, context
        self.analysis = analysis
        self._analysis_seconds = 0.0

    def best(self, wanted: KindOrAuto) -> SpreadFactorization:
        started = time.perf_counter()
        factored = self._of_best_kind(wanted)
        if factored.diagnosis.is_near_singular:
            if rows := equal_rows(self._matrix):
                raise _errors.equal_rows(*rows)
            _errors.warn(singular.warning(factored, self._options, self._context))
        elif not self._options.refine:
            factored.warn_of_growth(self._options)
        factored.stats["factor_seconds"] = time.perf_counter() - started - self._analysis_seconds
        return factored

    def careful(self, last: SpreadFactorization) -> SpreadFactorization:
        """Beside one that will not do: with the strictest pivots, and of the whole matrix."""
        kind, symmetry = "ldl" if last.kind == "cholesky" else last.kind, last.symmetry
        if self._matrix.is_only_nearly(symmetry):
            kind, symmetry = "lu", "general"
        held = last.stats["rank_factor_bytes"][self._ranks.rank]
        return self._make(kind, symmetry, pivoting.STRICTEST, held)

    def _of_best_kind(self, wanted: KindOrAuto) -> SpreadFactorization:
        kind, symmetry = self._matrix.first_kind(wanted)
        if kind == "cholesky":
            try:
                for index in np.flatnonzero(~(self._matrix.diagonal.real > 0))[:1]:
                    raise _errors.not_positive_definite(int(index))
                factored = self._checked(self._make(kind, symmetry, pivoting.USUAL))
            except _errors.NotPositiveDefiniteError:
                if wanted != "auto":
                    raise
            else:
                is_sound = wanted != "auto" or not factored.diagnosis.is_near_singular
                if is_sound or factored.core.weakest_pivot().size > BLURRED_ULPS * factored.eps:
                    return factored
                del factored
            kind = "ldl"
        *bounded, last = pivoting.rules(self._options.pivot_threshold)
        for rule in bounded:
            try:
                return self._checked(self._make(kind, symmetry, rule))
            except _errors.GrowthError:
                continue
        return self._checked(self._make(kind, symmetry, last))

    def _checked(self, factored: SpreadFactorization) -> SpreadFactorization:
        """If it is singular to rounding, the result has all the pivots."""
        if not any(self._ranks.share(singular.suspect_pivot(factored) is not None)):
            return factored
        whole = factored.with_all_pivots()
        # Each rank's BLAS may round the probe differently.
        if not any(self._ranks.share(singular.find(whole, self._context) is not None)):
            return factored
        return replace(whole, diagnosis=SOUND._replace(is_near_singular=True))

    def _analyze(self, kind: Kind) -> Analysis:
        started, self.analysis = time.perf_counter(), None
        self.analysis = Analysis(self._matrix, kind, self._options, self._context)
        self._analysis_seconds += time.perf_counter() - started
        return self.analysis

    def _make(
        self, kind: Kind, symmetry: Symmetry, rule: pivoting.Rule, held: int = 0
    ) -> SpreadFactorization:
        if self.analysis is not None and self.analysis.suits(self._matrix, kind):
            try:
                return self._on(self.analysis, kind, symmetry, rule, held)
            except _errors.OutsidePatternError:
                pass  # its matching, or its stored zeros, allow less than the first pattern does
        return self._on(self._analyze(kind), kind, symmetry, rule, held)

    def _plan(self, analysis: Analysis, kind: Kind, held: int) -> _core.Plan:
        matrix, options, size = self._matrix, self._options, self._matrix.dtype.itemsize
        # The residuals keep the sizes of the entries too, and the transpose's.
        held += 3 * matrix.nbytes + matrix.n * (BYTES_PER_UNKNOWN + SCALARS_PER_UNKNOWN * size)
        threads, limit = self._context.threads, options.memory_limit or 0
        plan = analysis.part.plan(
            _core.PlanRequest(
                kind, "multifrontal", size, size, threads, held, True, "memory", limit
            )
        )
        if plan.out_of_core:
            budget.check_paging(plan, options)
        return plan

    def _on(
        self, analysis: Analysis, kind: Kind, symmetry: Symmetry, rule: pivoting.Rule, held: int
    ) -> SpreadFactorization:
        matrix, context, messages = self._matrix, self._context, self._ranks.messages
        with self._ranks.together(is_nested=True):
            plan = self._plan(analysis, kind, held)
            scales = analysis.scales(
                matrix, kind, rule.equilibrates, plan.memory_limit - held, context
            )
            placed = analysis.part.distribute(matrix.lines, scales, symmetry, messages, context)
        search = pivoting.search(rule, EPSILON[matrix.dtype], NO_NULL_PIVOTS)
        if kind == "lu":
            search = _core.eased(search, scales, EPSILON[matrix.dtype])
        attempt = _core.Attempt(plan, limits.directory_for(self._options), search, False)
        before = messages.bytes_sent, int(messages.sent.sum())
        _core.trim_heap()
        with self._ranks.together(is_nested=True):
            part = analysis.part.factor(attempt, placed, messages, context)
        del placed
        sent = messages.bytes_sent - before[0], int(messages.sent.sum()) - before[1]
        factored = _summed_up(matrix, analysis, part, kind, symmetry, scales)
        _core.trim_heap()
        counts = zip(*self._ranks.share((*sent, plan.threads)), strict=True)
        names = "rank_bytes_sent", "rank_messages_sent", "rank_threads"
        spare = min(self._ranks.share(plan.memory_limit - plan.peak_bytes))
        fitting = 1 + max(spare, 0) // (
            SCALARS_PER_UNKNOWN * matrix.dtype.itemsize * (matrix.n + 1)
        )
        factored.columns_at_once = min(fitting, block_width(matrix.n))
        factored.stats.update(zip(names, counts, strict=True), threads=plan.threads)
        return factored


def _summed_up(
    matrix: SpreadMatrix,
    analysis: Analysis,
    part: _core.PartFactors,
    kind: Kind,
    symmetry: Symmetry,
    scales: tuple[Array, Array],
) -> SpreadFactorization:
    n, dtype, hermitian = matrix.n, matrix.dtype, symmetry == "hermitian"
    sides, real = SIDES[: 1 + (kind == "lu")], np.finfo(dtype).dtype
    own = [analysis.part.order(side)[part.eliminated(side)] for side in sides]
    own_scales = [scales[side][own[side]].astype(real, copy=False) for side in sides]
    own, own_scales = [own[0], own[-1]], [own_scales[0], own_scales[-1]]
    order = np.arange(len(own[ROWS]), dtype=np.int32)
    core = _core.of_pivots(kind, hermitian, [order], own_scales, *part.diagonal())
    parts = list(map(_core.PartSummary._make, matrix.ranks.share(tuple(part.summary()))))

    def each(name: str) -> tuple[Any, ...]:
        return tuple(getattr(summary, name) for summary in parts)

    totals = {
        name: sum(each(name)) for name in ("delayed_pivots", "stored_entries", "factor_bytes")
    }
    is_paged, growth = any(each("out_of_core")), max(each("growth"))
    summary = _core.Summary(
        n=n,
        kind=kind,
        hermitian=hermitian,
        dtype=dtype,
        factor_dtype=dtype,
        out_of_core=is_paged,
        growth=growth,
        had_fronts=True,
        traffic=part.traffic(),
        matrix_traffic=None,
        **totals,
    )
    stats = (
        analysis.stats
        | totals
        | {
            "method": "multifrontal",
            "out_of_core": is_paged,
            "flops": analysis.flops * flop_ratio(kind, dtype),
            "rank_flops": tuple(flops * flop_ratio("cholesky", dtype) for flops in each("flops")),
            "rank_factor_bytes": each("factor_bytes"),
            "rank_peak_bytes": tuple(
                map(max, each("peak_bytes"), matrix.ranks.share(analysis.peak_bytes))
            ),
        }
    )
    return SpreadFactorization(
        core,
        summary,
        stats,
        None,
        None,
        SOUND,
        source=matrix,
        symmetry=symmetry,
        part=part,
        own=own,
        own_scales=own_scales,
        nonzeros=sum(each("nonzeros")),
    )
