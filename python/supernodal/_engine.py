"""The policy of a numerical factorization: its kind and precision, and what to do if it fails."""

import contextlib
import math
import time
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from . import _core, _errors, _input, _null_space, _pivoting, _planning, _singular, _spectrum
from ._errors import NotPositiveDefiniteError
from ._feed import Feed
from ._options import Options
from ._sparse import EPSILON
from ._state import State
from ._structure import Analysed, Structure, factor_dtype, flop_ratio
from ._types import Array, Context, Kind, KindOrAuto

# Cholesky's square roots blur an exact zero into a pivot of up to this many roundings.
BLURRED_ULPS = 8
# Right-hand sides ride along with a paged factorization if they take under this share of the limit.
FORWARDED_SHARE = 0.05
# Beside a factor this large, touching the freed pages of its fronts again costs a refactor little.
TRIM_FROM_BYTES = 32_000_000
NO_NULL_PIVOTS = -1.0
# Within so many roundings of zero, y^H A x is rounding alone: the matrix may well be singular.
NULL_PRODUCT_ULPS = 4


def takes_feed(wanted: KindOrAuto, options: Options) -> bool:
    """The other factors are refined, or assembled by fronts, for which they need the matrix."""
    is_supernodal = wanted in ("auto", "cholesky") and options.method != "multifrontal"
    return is_supernodal and options.precision is None


def remainder_bytes(source: _core.Input, kind: Kind) -> int:
    """A list of the mismatches, two entries for each, and the three vectors of a correction."""
    if kind == "lu" or not (count := source.mismatches):
        return 0
    return (
        8 * count + 2 * count * (8 + source.dtype.itemsize) + 3 * source.n * source.dtype.itemsize
    )


@dataclass
class Job:
    """The factorization of one matrix, over as many attempts as it takes."""

    source: _input.Source
    wanted: KindOrAuto
    options: Options
    analysed: Analysed
    context: Context
    earlier: State | None = None  # gives up its memory
    held: int = 0  # bytes that other factors keep, within the same limit
    b: Array | None = None  # to be solved for at once
    keep_panels: bool = True
    is_final: bool = False  # its results will not be refined
    careful: bool = False  # the strictest pivoting, and the plainest scaling
    symmetry: int = _input.HERMITIAN
    loses_imaginary_part: bool = False
    probe: _singular.Probe | None = None  # that found the last attempt singular to rounding
    started: float = field(default_factory=time.perf_counter)
    analysis_seconds: float = 0.0
    is_indefinite: bool = False  # Cholesky has been tried already
    placed: tuple[Structure, _core.Matrix] | None = None  # left by a failed Cholesky

    def run(self) -> State:
        state = (self.source.feed and self._from_elements(self.source.feed)) or self._from_matrix()
        may_raise = self.options.singular == "raise"
        # Without its panels a factor cannot be probed.
        is_doubtful = state.is_near_singular or (
            not self.keep_panels and _singular.suspect_pivot(state)
        )
        is_checked = may_raise and is_doubtful and self.analysed.is_whole
        if is_checked and (rows := state.outline().equal_rows(self.context)):
            cause = f"rows {rows[0]} and {rows[1]} are equal, or multiples of one another"
            raise _errors.singular(rows[1], cause)
        if state.is_near_singular and may_raise:
            if not self.options.is_quiet:
                _errors.warn(self._near_singularity(state))
        elif (self.is_final or not self.options.refine) and not self.options.is_quiet:
            state.warn_of_growth()
        stats = state.stats
        had_fronts = stats["method"] == "multifrontal"
        if stats["out_of_core"] or (had_fronts and stats["factor_bytes"] >= TRIM_FROM_BYTES):
            _core.trim_heap()  # an idle factor should hold nothing else
        stats["factor_seconds"] = time.perf_counter() - self.started - self.analysis_seconds
        return state

    def _from_elements(self, feed: Feed) -> State | None:
        """None unless they give a sound Cholesky factor. The sum is then left to tell why."""
        is_plain = self.keep_panels and self.analysed.is_whole
        if not (is_plain and takes_feed(self.wanted, self.options)):
            return None
        try:
            state = self._checked(self._attempt("cholesky", feed=feed))
        except _errors.NeedsAssemblyError:
            return None
        except NotPositiveDefiniteError:
            self.is_indefinite = True
            return None
        return None if state.is_near_singular else state

    def _from_matrix(self) -> State:
        source, is_whole = self.source.read(), self.analysed.is_whole
        kind, self.symmetry = self.source.first_kind(self.wanted, is_whole)
        if source.mismatches and kind != "lu":
            self.loses_imaginary_part = source.loses_imaginary_part(self.symmetry)
            # Only a solve corrects for the remainder.
            if self.is_final and (
                self.loses_imaginary_part
                or (not is_whole and source.has_weak_coupling(self.symmetry))
            ):
                kind, self.symmetry, self.loses_imaginary_part = "lu", _input.GENERAL, False
            self.held += remainder_bytes(source, kind)
        del source  # so that a copy can be released
        if self.b is not None and (
            self.b.dtype != self.source.dtype or self.source.pinned is not None
        ):
            self.b = None
        if self.is_indefinite and (kind, self.wanted) == ("cholesky", "auto"):
            kind = "ldl"
        if self.options.precision:
            if self._is_mixed() and (state := self._in_single_precision(kind)):
                return state
            self.options = replace(self.options, precision=None)
        return self._of_best_kind(kind)

    def _near_singularity(self, state: State) -> str:
        if _pivoting.is_lax(self.options.pivot_threshold) and state.kind != "cholesky":
            return (
                "the matrix is singular to rounding, or the low pivot_threshold is to blame and "
                f"should be raised: the pivot of variable {state.solver.weakest_pivot()[1]} is null"
            )
        wider = "use double precision" if EPSILON[state.dtype] > EPSILON[np.dtype(float)] else ""
        probe = self.probe
        if probe is not None and probe.ulps > NULL_PRODUCT_ULPS:
            return (
                f"the matrix is ill conditioned for {state.dtype}: once scaled, its condition "
                f"number is about {1 / probe.product:.0e} or more, so results may have few correct "
                f"digits{wider and '; '}{wider}"
            )
        variable = state.solver.weakest_pivot()[1]
        if probe is not None and _singular.suspect_pivot(state) is None:
            variable = int(np.argmax(np.abs(probe.right)))
        return (
            f"the matrix is singular to rounding: variable {variable} is not determined, so "
            f"solutions may be far off along a null vector; {wider}{wider and ', or '}if it is "
            "meant to be singular, factorized(A, singular='allow') finds the null space"
        )

    def _is_mixed(self) -> bool:
        dtype = self.source.dtype
        return self.options.precision is not None and factor_dtype(dtype, self.options) != dtype

    def _in_single_precision(self, kind: Kind) -> State | None:
        """None if the failure may be the precision's, and so the verdict must be the full one's."""
        with contextlib.suppress(LinAlgError):
            state = self._of_best_kind(kind)
            if not state.is_near_singular:
                return state
            if not self.options.refine and self.options.singular == "raise":
                state.is_near_singular = False  # a preconditioner need not be accurate
                return state
        return None

    def _of_best_kind(self, kind: Kind) -> State:
        allows_null = self.options.singular == "allow"
        if kind == "cholesky":
            may_pivot = self.wanted == "auto" or allows_null
            try:
                state = self._checked(self._attempt("cholesky"))
            except NotPositiveDefiniteError:
                if not may_pivot:
                    raise
            else:
                if not (state.is_near_singular and may_pivot and not self._is_mixed()):
                    return state
                if (
                    not allows_null
                    and state.solver.weakest_pivot()[0] > BLURRED_ULPS * EPSILON[state.dtype]
                ):
                    return state
            kind = "ldl"
        if not allows_null or self._is_mixed():
            state = self._checked(self._stable(kind))
        else:
            eps = EPSILON[self.source.dtype]
            state = _null_space.set_aside(partial(self._stable, kind), eps, self.context)
        if self.wanted == "cholesky" and (index := _spectrum.negative_variable(state)) is not None:
            raise _errors.not_positive_definite(index)
        return state

    def _checked(self, state: State) -> State:
        keep, is_whole = self.analysed.keep, self.analysed.is_whole
        if self.keep_panels:
            # A rank or a complement is wrong if a singularity hides behind sound pivots.
            always = (self.options.singular == "allow" or not is_whole) and state.n > len(keep)
            self.probe = _singular.find(state, self.context, always)
            state.is_near_singular = self.probe is not None
        elif suspect := _singular.suspect_pivot(state):
            state.is_near_singular = (
                suspect[0] < _null_space.NULL_ULPS * EPSILON[state.factor_dtype]
            )
        return state

    def _stable(
        self,
        kind: Kind,
        null_tolerance: float = NO_NULL_PIVOTS,
        order: Array | None = None,
        equilibrate: bool = False,
    ) -> State:
        """LDL or LU, by the first rule of pivoting that keeps the growth within its limit."""
        *rules, last = _pivoting.rules(self.options.pivot_threshold)
        for rule in () if self.careful else rules:
            rule = replace(rule, equilibrates=True) if equilibrate else rule
            try:
                return self._attempt(kind, rule, null_tolerance, order)
            except _errors.GrowthError:
                continue
        return self._attempt(kind, last, null_tolerance, order)

    def _plan(self, structure: Structure, kind: Kind, method: str, held: int) -> _core.Plan:
        source = self.source
        return structure.plan(
            kind,
            method,
            source.dtype,
            self.options,
            self.context[0],
            held + source.feed.held_bytes if source.feed else held,
            self.earlier.held_bytes if self.earlier else 0,
            self.keep_panels,
        )

    def _paged(
        self, plain: _core.Plan, structure: Structure, kind: Kind, method: str
    ) -> tuple[_core.Plan, Array | None]:
        """The plan to page by, and the right-hand sides that ride along. Raises if it won't fit."""
        _planning.check_paging(plain, self.options)
        if self.b is not None and self.b.nbytes < FORWARDED_SHARE * plain.memory_limit:
            forwarding = self._plan(structure, kind, method, self.held + 5 * self.b.nbytes)
            if forwarding.least_bytes <= forwarding.memory_limit:
                return forwarding, self.b
        return plain, None

    def _place(
        self, kind: Kind, order: Array | None, feed: Feed | None
    ) -> tuple[Structure, _core.Matrix]:
        if feed is not None:
            structure = self.analysed.for_feed(feed, self.options, self.context)
            return structure, _core.Matrix(structure.pattern, np.empty(0, feed.dtype))
        source, analysed, options = self.source.read(), self.analysed, self.options
        if kind == "cholesky" and analysed.is_whole and source.not_positive >= 0:
            raise _errors.not_positive_definite(source.not_positive)
        if order is not None:
            analysed, options = Analysed(), replace(options, ordering=order)
        elif self.placed is not None and self.placed[0].suits(source, kind):
            return self.placed
        self.placed = None
        return analysed.place(source, kind, self.symmetry, options, self.context)

    def _attempt(
        self,
        kind: Kind,
        rule: _pivoting.Rule = _pivoting.USUAL,
        null_tolerance: float = NO_NULL_PIVOTS,
        order: Array | None = None,
        feed: Feed | None = None,
    ) -> State:
        """`order` replaces the analysis's, for this attempt alone."""
        source, options = self.source, self.options
        known = self.analysed.structures
        structure, matrix = self._place(kind, order, feed)
        if structure not in known:
            self.analysis_seconds += structure.seconds
        source.release()
        method = (
            options.method
            if kind == "cholesky" and self.analysed.is_whole and self.keep_panels
            else "multifrontal"
        )
        plan, b = self._plan(structure, kind, method, self.held), None
        if plan.out_of_core:
            plan, b = self._paged(plan, structure, kind, method)
        threads = plan.threads
        if method != "multifrontal":
            structure.prepare(plan, self.context)
        eps = EPSILON[factor_dtype(source.dtype, options)]
        limit = _pivoting.growth_limit(eps) if rule.is_bounded else math.inf
        earlier, self.earlier = self.earlier, None
        solver = _core.factorize(
            plan,
            matrix,
            _planning.directory_for(options),
            (rule.threshold, rule.preferred, null_tolerance, limit, rule.is_rook),
            rule.equilibrates,
            b,
            earlier.solver if earlier else None,
            feed,
            (threads, self.context[1]),
        )
        if isinstance(solver, int):
            self.placed = None if feed else (structure, matrix)
            raise _errors.not_positive_definite(solver)
        stats: dict[str, Any] = {
            "ordering": structure.ordering,
            "method": method,
            "threads": threads,
            "flops": structure.flops * flop_ratio(kind, source.dtype),
            "ordering_seconds": structure.ordering_seconds,
            "analysis_seconds": structure.seconds,
        }
        given = structure.given if order is None else None
        self.earlier = State(solver, solver.matrix() if feed else matrix, stats, given, structure)
        self.earlier.pinned = source.pinned
        self.earlier.loses_imaginary_part = self.loses_imaginary_part
        return self.earlier
