"""The life of a factor: solving from many threads while one of them changes or closes it."""

import math
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import scipy.sparse
from numpy.linalg import LinAlgError

from . import _errors, _input, _report, _running, _singular
from ._engine import Job
from ._options import Options
from ._running import Progress, context_for
from ._sparse import EPSILON, added, plain
from ._state import State
from ._structure import Analysed
from ._triangles import Triangles
from ._types import Array, Context, KindOrAuto, MatrixLike, Sparse

Result = TypeVar("Result")

# Refinement has failed if it leaves a backward error of over this many roundings, or sqrt(n) of
# them, which is what the residual of a full row is good for.
FAILED_ULPS = 100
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
        self._locks: dict[int, threading.RLock] = {}
        self._missing = FAILED
        self._adopt(state)
        _report.note(state.kind, state.n)

    @property
    def _lock(self) -> threading.RLock:
        """One for each process, since a thread that held it does not exist after a fork."""
        return self._locks.setdefault(_running.forks, threading.RLock())

    def _adopt(self, state: State) -> None:
        self._state: State | None = state
        self._triangles: Triangles | None = None
        # What can still be asked once the state is gone.
        self.kind = "cholesky" if self.wanted == "cholesky" else state.kind
        self.dtype, self.stats, self.traffic = state.dtype, state.stats, state.traffic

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

    def part(self, name: str) -> Any:
        with self._lock:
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
            tolerance = max(tolerance, eps ** (2 / 3))
        while error > tolerance and self._strengthen(state):
            state, other, other_error = self.use(once)
            if other_error < error:
                x, error = other, other_error
        if error > tolerance:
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
            options = replace(self.options, precision=None, progress=False)
            context = context_for(options.threads)
            job = Job(
                _input.Source(state.sparse(), 0, context), self.wanted, options, Analysed(), context
            )
            if state.structure is not None:
                job.analysed.structures = [state.structure]
            if state.is_single:
                job.earlier, self._state = state, None
                self._adopt(job.run())
                return True
            # The first stays, since its L, U and orders may be in the caller's hands.
            job.careful = state.was_strengthened = True
            job.held = state.held_bytes if options.memory_limit else 0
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
                    _input.Source(A, self.options.shift, context),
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
            kept = state.share_left_by(change) if subtract else 1.0
            if is_plain and state.solver.modify(
                *arrays, subtract, state.given is not None, context
            ):
                state.record_change(change)
                self._triangles = None
                if (
                    subtract
                    and _singular.suspect_pivot(state)
                    and _singular.is_singular_to_rounding(state, context)
                ):
                    _errors.warn("the downdate has left the matrix singular to rounding")
            else:
                self._factor_anew(state, change, context)
            if 0 < kept < math.sqrt(EPSILON[state.dtype]):
                _errors.warn(
                    f"the downdate cancelled all but {kept:.0e} of a diagonal entry, and as many "
                    "digits with it; call refactor() with the matrix itself"
                )

    def _factor_anew(self, state: State, change: Sparse, context: Context) -> None:
        job = Job(
            _input.Source(added(state.sparse(), change), 0, context),
            "cholesky",
            self.options,
            Analysed(),
            context,
        )
        job.held = state.held_bytes if self.options.memory_limit else 0
        self._adopt(job.run())
        self._analysed = job.analysed

    def close(self) -> None:
        with self._lock:
            self._missing = CLOSED
            self._state = self._triangles = self._analysed = None


class UnusableFactorError(ValueError, RuntimeError):
    """The factor is closed, or its last refactorization failed."""
