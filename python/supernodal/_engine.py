"""The policy of a numerical factorization: its kind and precision, and what to do if it fails."""

import contextlib
import time
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from . import _core, _errors, _input, _null_space, _planning, _singular, _spectrum
from ._errors import NotPositiveDefiniteError
from ._feed import Feed
from ._options import Options
from ._sparse import EPSILON
from ._state import State
from ._structure import Analysed, Structure, factor_dtype, flop_ratio
from ._types import Array, Context, Kind, KindOrAuto

# The usual threshold: few delays, and growth that one step of refinement repairs.
DEFAULT_THRESHOLD = 0.01
# Choosing a better pivot within a front costs no fill, so we do unless this one is this good.
PREFERRED_THRESHOLD = 0.25
# Cholesky's square roots blur an exact zero into a pivot of up to this many roundings.
BLURRED_ULPS = 8
# Right-hand sides ride along with a paged factorization if they take under this share of the limit.
FORWARDED_SHARE = 0.05
# Beside a factor this large, touching the freed pages of its fronts again costs a refactor little.
TRIM_FROM_BYTES = 32_000_000
NO_NULL_PIVOTS = -1.0


def takes_feed(wanted: KindOrAuto, options: Options) -> bool:
    """The other factors are refined, or assembled by fronts, for which they need the matrix."""
    is_supernodal = wanted in ("auto", "cholesky") and options.method != "multifrontal"
    return is_supernodal and options.precision is None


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
    careful: bool = False  # the strictest pivoting, and the plainest scaling
    started: float = field(default_factory=time.perf_counter)
    analysis_seconds: float = 0.0
    is_indefinite: bool = False  # Cholesky has been tried already
    placed: tuple[Structure, _core.Matrix] | None = None  # left by a failed Cholesky

    def run(self) -> State:
        state = (self.source.feed and self._from_elements(self.source.feed)) or self._from_matrix()
        if state.is_near_singular and self.options.singular == "raise":
            _errors.warn(
                "the matrix is singular to rounding: the pivot of variable "
                f"{state.solver.weakest_pivot()[1]} is null, so solutions may be far off along a "
                f"null vector; {self._advice()}"
            )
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
        kind = _input.first_kind(self.source.read(), self.wanted, self.analysed.is_whole)
        if self.b is not None and self.b.dtype != self.source.dtype:
            self.b = None
        if self.is_indefinite and (kind, self.wanted) == ("cholesky", "auto"):
            kind = "ldl"
        if self.options.precision:
            if self._is_mixed() and (state := self._in_single_precision(kind)):
                return state
            self.options = replace(self.options, precision=None)
        return self._of_best_kind(kind)

    def _advice(self) -> str:
        threshold = self.options.pivot_threshold
        if threshold is not None and threshold < DEFAULT_THRESHOLD:
            return "or the low pivot_threshold is to blame, and should be raised"
        return "factorized(A, singular='allow') sets such pivots aside"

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
            state = self._checked(self._attempt(kind))
        else:
            eps = EPSILON[self.source.dtype]
            state = _null_space.set_aside(partial(self._attempt, kind), eps, self.context)
        if self.wanted == "cholesky" and (index := _spectrum.negative_variable(state)) is not None:
            raise _errors.not_positive_definite(index)
        return state

    def _checked(self, state: State) -> State:
        if suspect := _singular.suspect_pivot(state):
            state.is_near_singular = (
                _singular.is_singular_to_rounding(state, self.context, self.analysed.keep)
                if self.keep_panels
                else suspect[0] < _null_space.NULL_ULPS * EPSILON[state.factor_dtype]
            )
        return state

    def _pivoting(self, null_tolerance: float) -> tuple[float, float, float]:
        threshold = 1.0 if self.careful else self.options.pivot_threshold
        if threshold is None:
            return DEFAULT_THRESHOLD, PREFERRED_THRESHOLD, null_tolerance
        return threshold, threshold, null_tolerance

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
        return analysed.place(source, kind, options, self.context)

    def _attempt(
        self,
        kind: Kind,
        null_tolerance: float = NO_NULL_PIVOTS,
        order: Array | None = None,
        equilibrate: bool = False,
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
        earlier, self.earlier = self.earlier, None
        solver = _core.factorize(
            plan,
            matrix,
            _planning.directory_for(options),
            self._pivoting(null_tolerance),
            self.careful or equilibrate,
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
        return self.earlier
