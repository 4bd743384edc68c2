"""Refactoring with the last pivots and scaling, for as long as they hold."""

import math
import time
from dataclasses import replace

from .. import _core
from .._core import Context
from .._inputs.matrices import IS_BY_ROWS
from .._inputs.spooling import INDEX_BYTES
from .._options import Options
from .._types import MatrixLike
from . import singular
from .factorization import SOUND, Factorization
from .request import Request

# A pivot that passed the default threshold is kept until it is this many times worse.
THRESHOLD_SLACK = 4
# After failures in a row, up to this many refactors search for pivots without trying a replay.
LONGEST_REST = 16
# A weak pivot with so many times its own rounding is still sound when it has shrunk by the drift,
# and its rounding has grown by all that a replay allows.
CLEARED_ULPS = 1e5
CLEARED_DRIFT = 8
# For each entry of A, a replay keeps an index and a move. Making its map anew takes another move,
# and the entry's number twice.
MAP_BYTES = 36
# Reading a matrix may copy it twice: to convert or sum it, and to shift it.
READ_COPIES = 2


def has_room_beside(last: Factorization, options: Options) -> bool:
    """Whether it may be kept while the next matrix is read, and then be replayed."""
    if last.attempt is None or last.structure is None:
        return options.memory_limit is None
    plan, entries = last.attempt.plan, last.n + 2 * last.structure.arrowheads.entries
    each = MAP_BYTES + READ_COPIES * (INDEX_BYTES + last.dtype.itemsize)
    # Its own bytes, and as many for an analysis in the order that its pivots took.
    return 2 * plan.least_bytes + entries * each <= plan.memory_limit


class Replayer:
    """For one factor. Each call takes its last factorization, whose memory it uses.

    A call returns the next one and True, or else what is left of the last, to give up its memory.
    """

    def __init__(self, options: Options) -> None:
        self._reads_arrays = not (options.shift or options.triangle or options.progress)
        self._takes_arrays = False  # they were all that the last replay needed
        self._least_pivot = 0.0
        self._cleared: tuple[_core.Replay | None, dict[int, float]] = None, {}
        self._shape = (0, 0)
        self._rest = self._last_rest = 0

    def on_arrays(
        self, last: Factorization, A: MatrixLike, context: Context
    ) -> tuple[Factorization | None, bool]:
        """In one call of the core, for SciPy's usual arrays on the pattern of the last replay."""
        by_rows, replay = IS_BY_ROWS.get(type(A)), last.replay
        if replay is None or by_rows is None or not self._takes_arrays or A.shape != self._shape:
            return last, False
        started = time.perf_counter()
        result = replay.on_arrays(last.core, A.indptr, A.indices, A.data, by_rows, context)
        return self._judged(last, replay, result, started, context)

    def on_request(
        self, last: Factorization, request: Request
    ) -> tuple[Factorization | None, bool]:
        """For a matrix that has been read and inspected."""
        if self._rest > 0:
            self._rest -= 1
            return last, False
        if not _may_replay(last, request):
            return last, False
        started, source, context = time.perf_counter(), request.reader.read(), request.context
        self._takes_arrays = self._reads_arrays and (last.kind == "lu" or not source.mismatches)
        self._least_pivot, self._shape = singular.least_sound_pivot(last), (last.n, last.n)
        replay = last.replay or _new_replay(last, request)
        result = replay.on_input(last.core, source, context) if replay else None
        return self._judged(last, replay, result, started, context)

    def _judged(
        self,
        last: Factorization,
        replay: _core.Replay | None,
        result: _core.Replayed | None,
        started: float,
        context: Context,
    ) -> tuple[Factorization | None, bool]:
        if result is None:
            return last, False
        verdict, core, weakest, summary = result
        if verdict == "unread":
            return replace(last, core=core), False
        if verdict == "done":
            stats = last.stats.copy()
            factored = Factorization(
                core, summary, stats, last.given, last.structure, SOUND, last.attempt, replay
            )
            # Only a new search and scaling may call a matrix singular.
            if weakest >= self._least_pivot or self._is_regular(factored, context):
                self._last_rest = 0
                stats["factor_seconds"] = time.perf_counter() - started
                return factored, True
        self._rest = self._last_rest
        self._last_rest = min(2 * self._last_rest + 1, LONGEST_REST)
        return None, False

    def _is_regular(self, factored: Factorization, context: Context) -> bool:
        """Weak pivots that solves have cleared are not tried again unless they shrink."""
        places, sizes = factored.core.weak_pivots(self._least_pivot)
        replay, cleared = self._cleared
        pairs = zip(places, sizes, strict=True)
        if replay is factored.replay and all(size >= cleared.get(j, math.inf) for j, size in pairs):
            return True
        found = singular.probe(factored, context)
        if found.ulps > CLEARED_ULPS:
            least = (size / CLEARED_DRIFT for size in sizes)
            self._cleared = factored.replay, dict(zip(places, least, strict=True))
        return not found.is_singular


def _may_replay(last: Factorization, request: Request) -> bool:
    """Whether the policy would come to the same kind of factorization, with nothing to report."""
    options, reader = request.options, request.reader
    # Elements that look definite go unsummed to Cholesky, unless the last ones were not.
    is_fed = reader.elements is not None and last.kind == "cholesky"
    if last.attempt is None or last.updates or is_fed:
        return False
    if options.singular == "allow" or options.precision or last.diagnosis.is_near_singular:
        return False
    if not options.refine and not math.isfinite(last.attempt.pivoting.growth_limit):
        return False
    if (source := reader.read()).is_spooled:
        return False
    kind, symmetry = reader.first_kind(request.wanted)
    if reader.pinned is not None or (kind != "lu" and source.loses_imaginary_part(symmetry)):
        return False
    # A replay of LDL tells if the matrix has become definite.
    is_same = kind == last.kind or (kind, last.kind, request.wanted) == ("cholesky", "ldl", "auto")
    return is_same and (symmetry == "hermitian") == last.summary.hermitian


def _new_replay(last: Factorization, request: Request) -> _core.Replay | None:
    assert last.attempt is not None
    search = last.attempt.pivoting
    if request.options.pivot_threshold is None:
        search = search._replace(threshold=search.threshold / THRESHOLD_SLACK)
    wish = _core.ReplayRequest(
        last.attempt._replace(pivoting=search), request.wanted == "auto", last.given is None
    )
    return _core.make_replay(wish, last.core, request.reader.read(), request.context)
