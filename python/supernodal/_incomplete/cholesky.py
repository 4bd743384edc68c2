"""Incomplete Cholesky: the cheapest attempt first, and then safer ones."""

import math
from collections.abc import Iterator

from .. import _core, _errors
from .attempts import LEAST_TOLERANCE, RETRY_RATIO, Attempts
from .triangles import Triangles

# These were chosen by the time to solution in `bench precondition`.
DROP_TOLERANCE = 1e-2
# A matrix that is this near a Laplacian has most of what is dropped added to its diagonal. Its
# smooth errors are then removed so well that more may be dropped.
LAPLACIAN_DISTANCE = 0.05
RELAXATION = 0.9
RELAXED_TOLERANCE = 2e-2
# If its factor has less fill than this, it has weak links, which hold its strong parts together.
# A finer tolerance then costs little, and saves most of the steps.
THIN_FILL = 1.15
THIN_RETRIES = 2
# After a breakdown more is kept, entries of a tenth of that size are carried, and then ever more of
# the rest is made up for.
CAREFUL_TOLERANCE = 3e-3
CARRY_RATIO = 0.1
COMPENSATIONS = (1 / 16, 1 / 4, 1)
# In roots of eps. With all of the compensation and this shift, only an indefinite matrix fails.
LAST_SHIFT = 4


def _relaxed(attempts: Attempts) -> Triangles | None:
    if attempts.distance_from_laplacian() >= LAPLACIAN_DISTANCE:
        return None
    given = attempts.drop_tol
    tolerance = RELAXED_TOLERANCE if given is None else given
    for retries_left in range(THIN_RETRIES if given is None else 0, -1, -1):
        made = attempts.make(attempts.request(tolerance)._replace(relaxation=RELAXATION))
        if not isinstance(made, Triangles):
            break
        could_keep_more = made.stats["dropped_entries"] and not made.stats["cut_entries"]
        if not (retries_left and could_keep_more and made.stats["fill"] < THIN_FILL):
            return made
        tolerance /= RETRY_RATIO
        del made
    return None


def _in_turn(attempts: Attempts) -> Iterator[Triangles | _core.Breakdown | None]:
    given = attempts.drop_tol
    if given == 0:
        yield attempts.complete()
    yield _relaxed(attempts)
    yield attempts.make(attempts.request(DROP_TOLERANCE if given is None else given))
    tolerance = CAREFUL_TOLERANCE if given is None else given or LEAST_TOLERANCE
    careful = attempts.request(tolerance)._replace(carry_tolerance=CARRY_RATIO * tolerance)
    yield attempts.make(careful)
    if not given:
        yield attempts.complete(may_be_singular=given == 0)
    for share in COMPENSATIONS:
        yield attempts.make(careful._replace(compensation=share))
    shift = LAST_SHIFT * math.sqrt(attempts.eps)
    yield attempts.make(careful._replace(compensation=1.0, shift=shift))


def best_cholesky(attempts: Attempts) -> Triangles:
    for made in _in_turn(attempts):
        if isinstance(made, Triangles):
            return made
    assert isinstance(made, _core.Breakdown)
    if made.cause == "overflow":
        raise _errors.broken_down(*made)
    raise _errors.NotPositiveDefiniteError(
        f"the matrix is not positive semidefinite: the pivot of variable {made.index} is "
        "negative; use spilu(), or a shift",
        made.index,
    )
