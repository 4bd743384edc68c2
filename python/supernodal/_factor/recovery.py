"""Solves, and factoring again when one fails."""

import contextlib
import math
from dataclasses import replace
from typing import Any

from numpy.linalg import LinAlgError

from .. import _core, _errors
from .._engine import spectrum
from .._engine.factorization import Factorization
from .._engine.policy import factorize
from .._engine.request import Request
from .._engine.structures import StructureCache
from .._inputs.matrices import MatrixReader
from .._inputs.sparse import EPSILON
from .._options import DEFAULTS
from .._runtime.running import counted
from .._types import Array, KindOrAuto
from .slot import Slot

# Refinement has failed if it leaves a backward error of over this many roundings, or sqrt(n) of
# them. A caller who expects silence is told only if it leaves a third of the digits wrong.
FAILED_ULPS = 100
BAD_POWER = 2 / 3


def _once(
    slot: Slot, trans: str, b: Array, forwarded: bool
) -> tuple[Factorization, _core.Solution]:
    """As `Slot.use`, without the closure that a small solve would notice."""
    try:
        factored = slot.fallback or slot.current
        return factored, factored.apply(trans, b, slot.context, slot.options.refine, forwarded)
    except _errors.BusyError:
        with slot.lock:
            factored = slot.fallback or slot.current
            return factored, factored.apply(trans, b, slot.context, slot.options.refine, forwarded)


def solve_pruned(slot: Slot, trans: str, b: Array, rows: Array | None = None) -> Array:
    def attempt(factored: Factorization) -> Array | None:
        if factored.diagnosis.pinned is not None:
            return None
        return factored.core.apply_pruned(trans, b, rows, slot.options.refine, slot.context)

    if (x := slot.use(attempt)) is not None:
        return x
    return solve(slot, trans, b) if rows is None else solve(slot, trans, b)[rows]


def solve(slot: Slot, trans: str, b: Array, forwarded: bool = False) -> Array:
    used, (x, error) = _once(slot, trans, b, forwarded)
    if error == 0:
        return x
    eps = EPSILON[b.dtype]
    if error <= FAILED_ULPS * eps:
        return x
    tolerance = max(FAILED_ULPS, math.sqrt(used.n)) * eps
    if used.diagnosis.has_null_pivots:
        # The rounding of all of b collects in the few equations that were set aside.
        tolerance = max(tolerance, eps**BAD_POWER)
    while error > tolerance and _strengthen(slot, used):
        used, (other, other_error) = _once(slot, trans, b, forwarded)
        slot.is_careful = other_error <= tolerance and _sets_a_precedent(slot, used)
        if other_error < error:
            x, error = other, other_error
    if error > max(tolerance, eps**BAD_POWER if slot.options.is_quiet else 0):
        cause = "the matrix may be singular"
        if used.diagnosis.has_null_pivots:
            cause = "the system may be inconsistent"
        elif slot.lacks_memory:
            cause += ", and there is too little memory to factor it again with stricter pivots"
        _errors.warn(_errors.refinement_stopped(error, cause))
    return x


def _sets_a_precedent(slot: Slot, used: Factorization) -> bool:
    """Whether later matrices may start with the pivoting that has served this one."""
    options = slot.options
    is_plain = options.singular == "raise" and not (options.precision or options.memory_limit)
    return is_plain and used.is_strictest and used.kind == slot.summary.kind


def factorize_as_needed(slot: Slot, request: Request) -> Factorization:
    """The strictest pivots come with a weaker scaling, so they may not call a matrix singular."""
    if slot.is_careful:
        slot.is_careful = False
        with contextlib.suppress(LinAlgError, MemoryError):
            factored = _quietly(request, is_careful=True)
            if not factored.diagnosis.is_near_singular:
                slot.is_careful = factored.is_strictest
                return factored
            del factored
    return factorize(request)


def _quietly(request: Request, is_careful: bool) -> Factorization:
    options = replace(request.options, is_quiet=True)
    return factorize(request._replace(options=options, is_careful=is_careful))


def slogdet(slot: Slot, factored: Factorization) -> tuple[Any, Any]:
    if factored.diagnosis.loses_imaginary_part and not factored.diagnosis.has_null_pivots:
        factored = factorize(_again(slot, factored, "lu")._replace(keeps_panels=False))
    return spectrum.slogdet(factored)


def strictly_pivoted(slot: Slot, factored: Factorization) -> Factorization:
    """Another LDL of the same matrix. The first has given any warning."""
    strict = _quietly(_again(slot, factored, "ldl"), is_careful=True)
    return strict.diagnosed(loses_imaginary_part=factored.diagnosis.loses_imaginary_part)


def _again(
    slot: Slot, factored: Factorization, wanted: KindOrAuto, replaces: bool = False
) -> Request:
    """For the same matrix, in full precision: beside the factorization, or in its memory."""
    options, context = replace(slot.options, precision=None), counted(slot.context)
    is_hermitian = factored.summary.hermitian and wanted != "lu"
    pinned, held = factored.diagnosis.pinned, 0 if replaces else factored.make_room(options)
    reader = MatrixReader(
        factored.sparse(), DEFAULTS, context, is_hermitian=is_hermitian, pinned=pinned
    )
    structures = StructureCache(None, (factored.structure,) if factored.structure else ())
    earlier = factored.core if replaces else None
    return Request(reader, wanted, options, structures, context, earlier, held)


def _strengthen(slot: Slot, used: Factorization) -> bool:
    """Factors again, in full precision or with stricter pivoting, if that is still to try."""
    with slot.lock:
        factored = slot.current
        if used is not (slot.fallback or factored):
            return True
        if not slot.retries or factored.diagnosis.has_null_pivots:
            return False
        if factored.is_single:
            request = _again(slot, factored, slot.wanted, replaces=True)
            slot.take()
            slot.put(factorize(request).diagnosed(wear=factored.diagnosis.wear))
            return True
        # The first stays, since its L, U and orders may be in the caller's hands, and it has given
        # any warning. If it has a remainder, that may be what is too much for it.
        wanted = "lu" if factored.matrix.has_remainder() else slot.wanted
        slot.fallback, is_careful, slot.retries = factored, slot.retries[0], slot.retries[1:]
        try:
            slot.fallback = _quietly(_again(slot, factored, wanted), is_careful)
        except (LinAlgError, MemoryError, OSError) as error:
            slot.lacks_memory = isinstance(error, MemoryError)
        return slot.fallback is not factored
