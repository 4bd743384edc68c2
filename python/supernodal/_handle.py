"""The life of a factor: solving from many threads while one of them changes or closes it."""

import math
import sys
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import scipy.sparse
from numpy.linalg import LinAlgError

from . import _core, _errors, _input, _report, _running, _singular, _spectrum
from ._engine import Job
from ._options import DEFAULTS, Options
from ._running import Progress, context_for
from ._sparse import EPSILON, added, plain
from ._state import State
from ._structure import Analysed
from ._triangles import Triangles
from ._types import Array, Context, KindOrAuto, MatrixLike, Sparse

Result = TypeVar("Result")

# Refinement has failed if it leaves a backward error of over this many roundings, or sqrt(n) of
# them. A caller who expects silence is told only if it leaves a third of the digits wrong.
FAILED_ULPS = 100
BAD_POWER = 2 / 3
# Downdates are warned of once they have cancelled this share of a diagonal entry's digits.
CANCELLED_POWER = 0.4
# A solve this small is over before we could find out how many threads it may have.
SMALL_SOLVE_ENTRIES = 50_000
CLOSED = "the factor is closed"
FAILED = "the last refactor() failed, so there is no factor; call it again with a matrix that works"


class Handle:
    """Changes hold the lock. Solves take it only to wait for a change that they ran into."""

    def __init__(
        self,
        state: State,
        wanted: KindOrAuto,
        options: Options,
        analysed: Analysed,
        as_lu: bool = False,
    ) -> None:
        self.wanted = wanted
        self.options = options
        self.as_lu = as_lu
        self._analysed: Analysed | None = analysed
        self._locks: dict[tuple[int, bool], threading.RLock] = {}
        self._missing = FAILED
        self._adopt(state)
        _report.note(state.kind, state.n)

    @property
    def _lock(self) -> threading.RLock:
        """A new one after a fork and at shutdown, where a thread that held it is gone."""
        return self._locks.setdefault((_running.forks, sys.is_finalizing()), threading.RLock())

    def _adopt(self, state: State) -> State:
        self._state: State | None = state
        self._triangles: Triangles | None = None
        # What can still be asked once the state is gone.
        self.kind = "cholesky" if self.wanted == "cholesky" else state.kind
        self.dtype, self.stats, self.traffic = state.dtype, state.stats, state.traffic
        return state

    @property
    def state(self) -> State:
        if (state := self._state) is not None:
            return state
        with self._lock:
            if self._state is None:
                raise UnusableFactorError(self._missing)
            return self._state

    def use(self, work: Callable[[State], Result]) -> Result:
        """For work that may run beside other such work."""
        try:
            return work(self._state or self.state)
        except _errors.BusyError:
            with self._lock:
                return work(self.state)

    def exclusively(self, work: Callable[[State], Result]) -> Result:
        with self._lock:
            return work(self.state)

    def unrefined(self, work: Callable[[State], Result]) -> Result:
        with self._lock:
            if not self.options.is_quiet:
                self.state.warn_of_growth()
            return work(self.state)

    def slogdet(self) -> tuple[Any, Any]:
        def work(state: State) -> tuple[Any, Any]:
            if state.loses_imaginary_part and not state.has_null_pivots:
                job = self._job_for(state, "lu")
                job.keep_panels = False
                state = job.run()
            return _spectrum.slogdet(state)

        return self.unrefined(work)

    def _job_for(self, state: State, wanted: KindOrAuto) -> Job:
        """To factor the state's own matrix again, in full precision."""
        options = replace(self.options, precision=None, progress=False)
        context = context_for(options.threads)
        is_hermitian = state.hermitian and wanted != "lu"
        source = _input.Source(state.sparse(), DEFAULTS, context, is_hermitian=is_hermitian)
        source.pinned = state.pinned
        job = Job(source, wanted, options, Analysed(), context)
        job.analysed.structures = [] if state.structure is None else [state.structure]
        job.held = state.held_bytes if options.memory_limit else 0
        return job

    def part(self, name: str) -> Any:
        with self._lock:
            if not self.options.is_quiet and not name.startswith("perm"):
                self.state.warn_of_growth()
            self._triangles = self._triangles or Triangles(self.state, self.as_lu)
            return getattr(self._triangles, name)

    def solve(self, trans: str, b: Array, forwarded: bool = False) -> Array:
        is_small = self.stats["stored_entries"] * b.size <= SMALL_SOLVE_ENTRIES * len(b)
        context = (1, None) if is_small else context_for(self.options.threads)

        def once(state: State) -> tuple[State, Array, float]:
            state = state.fallback or state
            if state.dtype != b.dtype:
                raise _errors.BusyError(
                    "another thread changed the factor's dtype during the solve"
                )
            x, error = state.apply(trans, b, context, self.options.refine, forwarded)
            return state, x, error

        state, x, error = self.use(once)
        eps = EPSILON[state.dtype]
        if error <= FAILED_ULPS * eps:
            return x
        tolerance = max(FAILED_ULPS, math.sqrt(state.n)) * eps
        if state.has_null_pivots:
            # The rounding of all of b collects in the few equations that were set aside.
            tolerance = max(tolerance, eps**BAD_POWER)
        while error > tolerance and self._strengthen(state):
            state, other, other_error = self.use(once)
            if other_error < error:
                x, error = other, other_error
        if error > max(tolerance, eps**BAD_POWER if self.options.is_quiet else 0):
            cause = (
                "the system may be inconsistent"
                if state.has_null_pivots
                else "the matrix may be singular"
            )
            _errors.warn(f"refinement stopped at a backward error of {error:.1e}; {cause}")
        return x

    def _strengthen(self, used: State) -> bool:
        """Factors again, in full precision or with stricter pivoting, if that is still to try."""
        with self._lock:
            state = self.state
            if used is not (state.fallback or state):
                return True
            if state.was_strengthened or state.has_null_pivots:
                return False
            if state.is_single:
                job = self._job_for(state, self.wanted)
                job.earlier, job.held, self._state = state, 0, None
                self._adopt(job.run()).wear = state.wear
                return True
            # The first stays, since its L, U and orders may be in the caller's hands. If it has a
            # remainder, that may be what is too much for it.
            job = self._job_for(state, "lu" if state.matrix().has_remainder() else self.wanted)
            job.options = replace(job.options, is_quiet=True)  # the first has given any warning
            job.careful = state.was_strengthened = True
            try:
                state.fallback = job.run()
            except (LinAlgError, MemoryError, OSError):
                return False
            return True

    def refactor(self, A: MatrixLike) -> None:
        with self._lock:
            if self._analysed is None:
                raise UnusableFactorError(CLOSED)
            earlier, self._state, self._triangles = self._state, None, None
            if earlier is not None and earlier.is_updated:
                self._analysed = self._analysed.widened(earlier.outline().pattern)
            with Progress(self.options, A) as context:
                job = Job(
                    _input.Source(A, self.options, context, pins=self.wanted == "auto"),
                    self.wanted,
                    self.options,
                    self._analysed,
                    context,
                    earlier,
                )
                del earlier
                state = job.run()
            self._adopt(state)

    def modify(self, columns: Sparse, subtract: bool) -> None:
        """A becomes A + C C^H, or A - C C^H. If that fails, nothing has changed."""
        with self._lock:
            state = self.state
            state.require_finite("update and downdate")
            state.recover_matrix()
            context = context_for(self.options.threads)
            if np.can_cast(columns.dtype, state.dtype, "same_kind"):
                columns = columns.astype(state.dtype)
            change = scipy.sparse.coo_array(columns @ columns.conj().T) * (-1 if subtract else 1)
            if not np.isfinite(change.data).all():
                raise ValueError("C has a NaN or an infinity, or C @ C.H overflows")
            arrays = (
                plain(columns.indptr, np.int64),
                plain(columns.indices, np.int32),
                plain(columns.data, columns.dtype),
            )
            is_plain = columns.dtype == state.dtype and state.kind == "cholesky"
            # Only a new factorization can set a pivot aside.
            is_plain &= not (subtract and self.options.singular == "allow")
            wear, kept = state.worn_by(change)
            if is_plain and state.solver.modify(
                *arrays, subtract, state.given is not None, context
            ):
                state.record_change(change)
                self._triangles = None
                state.fallback, state.was_strengthened = None, False
                if subtract and _singular.find(state, context):
                    _errors.warn("the downdate has left the matrix singular to rounding")
            else:
                self._factor_anew(state, change, context)
            self.state.wear = wear
            is_zero = kept == 0 and self.state.has_null_pivots
            if subtract and kept < EPSILON[state.dtype] ** CANCELLED_POWER and not is_zero:
                _errors.warn(
                    f"downdates have cancelled all but {max(kept, 0):.0e} of a diagonal entry, and "
                    "as many digits with it; call refactor() with the matrix itself"
                )

    def _factor_anew(self, state: State, change: Sparse, context: Context) -> None:
        job = Job(
            _input.Source(added(state.sparse(), change), DEFAULTS, context, is_hermitian=True),
            "cholesky",
            self.options,
            Analysed(),
            context,
        )
        job.held = state.held_bytes if self.options.memory_limit else 0
        self._adopt(job.run())
        self._analysed = job.analysed.widened(self.analysed_pattern(state))

    def analysed_pattern(self, state: State) -> _core.Pattern:
        """What a refactorization may use, besides the pattern of the state's own matrix."""
        return (self._analysed and self._analysed.pattern) or state.outline().pattern

    def close(self) -> None:
        with self._lock:
            self._missing = CLOSED
            self._state = self._triangles = self._analysed = None


class UnusableFactorError(ValueError, RuntimeError):
    """The factor is closed, or its last refactorization failed."""
