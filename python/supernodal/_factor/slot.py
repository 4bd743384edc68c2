"""A factor's lock and lifetime: solving from many threads while one changes or closes it."""

import sys
import threading
from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

from .. import _core
from .._engine import small
from .._engine.factorization import Factorization
from .._engine.policy import factorize
from .._engine.replay import Replayer
from .._engine.request import Request
from .._engine.structures import StructureCache
from .._errors import BusyError, UnusableFactorError
from .._options import Options
from .._runtime import report, running
from .._types import KindOrAuto, MatrixLike
from .triangles import Triangles

Result = TypeVar("Result")

CLOSED = "the factor is closed"
FAILED = "the last refactor() failed, so there is no factor; call it again with a matrix that works"


class Slot:
    """Holds a factor's current factorization, and what it takes to make the next.

    Changes hold the lock. Solves take it only to wait for a change that they ran into.
    """

    def __init__(
        self,
        factored: Factorization,
        wanted: KindOrAuto,
        options: Options,
        structures: StructureCache,
        as_lu: bool = False,
    ) -> None:
        self.wanted, self.options, self.as_lu = wanted, options, as_lu
        self.context = running.context_for(options)
        self._structures: StructureCache | None = structures
        # Solves have needed the strictest pivots, so searches try those first.
        self.is_careful = False
        self._locks: dict[tuple[int, bool], threading.RLock] = {}
        self.put(factored)

    @cached_property
    def replayer(self) -> Replayer:
        return Replayer(self.options)

    @property
    def lock(self) -> threading.RLock:
        """A new one after a fork and at shutdown, where a thread that held it is gone."""
        return self._locks.setdefault((running.forks, sys.is_finalizing()), threading.RLock())

    def put(self, factored: Factorization) -> None:
        self._triangles: Triangles | None = None
        # Another one, made when refinement failed; the current one if that failed too.
        self.fallback: Factorization | None = None
        # For each that is still to try, whether it has the strictest pivots.
        self.retries: tuple[bool, ...] = (False, True) if self.is_careful else (True,)
        self.lacks_memory = False  # for the last that was tried
        # These can still be asked once it is gone.
        self.summary, self.stats = factored.summary, factored.stats
        self._current: Factorization | None = factored

    def take(self) -> Factorization | None:
        taken, self._current, self._triangles, self.fallback = self._current, None, None, None
        return taken

    def close(self) -> None:
        with self.lock:
            self._structures = None
            self.take()
        _core.drop_recycled()

    @property
    def structures(self) -> StructureCache:
        if self._structures is None:
            raise UnusableFactorError(CLOSED)
        return self._structures

    @structures.setter
    def structures(self, structures: StructureCache) -> None:
        self._structures = structures

    @property
    def current(self) -> Factorization:
        if (factored := self._current) is not None:
            return factored
        with self.lock:
            if self._current is None:
                raise UnusableFactorError(CLOSED if self._structures is None else FAILED)
            return self._current

    @property
    def triangles(self) -> Triangles:
        """Under the lock."""
        self._triangles = self._triangles or Triangles(self.current, self.as_lu)
        return self._triangles

    def use(self, work: Callable[[Factorization], Result]) -> Result:
        """For work that may run beside other such work."""
        try:
            return work(self._current or self.current)
        except BusyError:
            return self.exclusively(work)

    def exclusively(self, work: Callable[[Factorization], Result]) -> Result:
        with self.lock:
            return work(self.current)


def filled_at_once(A: MatrixLike, options: Options, as_lu: bool = False) -> Slot | None:
    """For a small matrix whose kind is ours to choose, if all goes well."""
    if (made := small.factorize(A, options)) is None:
        return None
    factored, structures = made
    report.note(factored.summary.kind, factored.summary.n)
    return Slot(factored, "auto", options, structures, as_lu)


def filled(request: Request, as_lu: bool = False) -> Slot:
    factored = factorize(request)
    report.note(factored.kind, factored.n)
    return Slot(factored, request.wanted, request.options, request.structures, as_lu)
