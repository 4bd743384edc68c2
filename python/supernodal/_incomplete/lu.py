"""Incomplete LU: one attempt, a trial of it, and another if it does badly."""

import contextlib

from .. import _core, _errors
from .attempts import MOST_THRESHOLD, RETRY_RATIO, Attempts
from .triangles import Triangles

# These were chosen by the time to solution in `bench precondition`.
DROP_TOLERANCE = 1e-2
# Minimum degree is taken if a complete factor would need no more flops than this for each entry.
# There is then so little to drop that a finer tolerance costs little, and is far surer.
CHEAP_FLOPS = 1000
FINE_TOLERANCE = 3e-4
# A large matrix that is this near a Laplacian is easy, and skips that test and the trial.
EASY_DISTANCE = 1e-6
EASY_ENTRIES = 300_000
EASY_TOLERANCE = 3e-2
# Fill has run out if it cut this share of the entries.
CUT_SHARE = 0.02


def _first(attempts: Attempts, request: _core.IncompleteRequest) -> Triangles:
    made = attempts.make(request)
    if isinstance(made, _core.Breakdown) and made.cause == "overflow":
        made = attempts.make(request._replace(threshold=MOST_THRESHOLD))
    if isinstance(made, Triangles):
        return made
    if made.cause == "overflow":
        raise _errors.broken_down(*made)
    raise _errors.SingularMatrixError(
        f"Factor is exactly singular: column {made.index} has no pivot, whatever the values of "
        "the nonzero entries; a shift would give it one",
        made.index,
    )


def _second(attempts: Attempts, tolerance: float, is_cut: bool) -> Triangles | None:
    """Dropping alike everywhere is better than running out of fill in places."""
    if whole := attempts.complete(may_be_singular=True):
        return whole
    tolerance = max(tolerance, FINE_TOLERANCE) * RETRY_RATIO if is_cut else tolerance / RETRY_RATIO
    with contextlib.suppress(MemoryError):
        made = attempts.make(attempts.request(tolerance)._replace(cheap_flops=CHEAP_FLOPS))
        return made if isinstance(made, Triangles) else None
    return None


def best_lu(attempts: Attempts) -> Triangles:
    given = attempts.drop_tol
    if given == 0 and (whole := attempts.complete()):
        return whole
    if attempts.entries >= EASY_ENTRIES and attempts.distance_from_laplacian() < EASY_DISTANCE:
        return _first(attempts, attempts.request(EASY_TOLERANCE if given is None else given))
    usual, fine = (DROP_TOLERANCE, FINE_TOLERANCE) if given is None else (given, given)
    request = attempts.request(usual)._replace(cheap_flops=CHEAP_FLOPS, fine_tolerance=fine)
    first = _first(attempts, request)
    attempts.held += first.core.size
    stats = first.stats
    is_cut = stats["cut_entries"] > CUT_SHARE * first.core.entries
    # A caller's tolerance is left as it is, unless the fill cannot serve it or it must be exact.
    if given and not is_cut:
        return first
    if given is None and stats["replaced_pivots"] and (whole := attempts.complete()):
        return whole
    residual = attempts.trial_residual(first)
    is_stable = residual <= (attempts.eps**0.75 if given == 0 and not is_cut else 1)
    if is_stable and not (is_cut and stats["ordering"] == "amd"):
        return first
    second = _second(attempts, stats["drop_tol"], is_cut)
    return second if second and attempts.trial_residual(second) < residual else first
