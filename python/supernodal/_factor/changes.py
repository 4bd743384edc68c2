"""Giving a factor another matrix: refactor, update and downdate."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from .. import _errors
from .._engine import singular
from .._engine.factorization import Factorization, Updates
from .._engine.policy import factorize
from .._engine.replay import has_room_beside
from .._engine.request import Request
from .._engine.structures import StructureCache
from .._inputs import vectors
from .._inputs.matrices import MatrixReader
from .._inputs.sparse import EPSILON, added, compressed, floating, is_sparse, plain
from .._options import DEFAULTS
from .._runtime.running import Progress, counted
from .._types import Array, MatrixLike, Sparse
from . import recovery
from .slot import Slot

# Downdates are warned of once they have cancelled this share of a diagonal entry's digits.
CANCELLED_POWER = 0.4


def refactor(slot: Slot, A: MatrixLike) -> None:
    with slot.lock:
        structures, options, last = slot.structures, slot.options, slot.take()
        is_done = False
        if last is not None and last.updates:
            structures = slot.structures = structures.widened(last.matrix.arrowheads())
        elif last is not None and (last.summary.out_of_core or last.summary.matrix_traffic):
            last = None  # its panels fill the limit
        elif last is not None and slot.is_careful and not last.is_strictest:
            last = None
        elif last is not None:
            last, is_done = slot.replayer.on_arrays(last, A, slot.context)
        if not is_done:
            last = last if last is not None and has_room_beside(last, options) else None
            with Progress(options, A) as context:
                reader = MatrixReader(A, options, context, pins=slot.wanted == "auto")
                request = Request(reader, slot.wanted, options, structures, context)
                if last is not None:
                    last, is_done = slot.replayer.on_request(last, request)
                if not is_done:
                    request, last = request._replace(earlier=last.core if last else None), None
                    last = recovery.factorize_as_needed(slot, request)
        assert last is not None
        slot.put(last)


def modify(slot: Slot, C: Any, subtract: bool) -> None:
    """A becomes A + C C^H, or A - C C^H. If that fails, nothing has changed."""
    columns = _as_columns(C, slot.summary.n)
    with slot.lock:
        factored = slot.current
        factored.require_finite("update and downdate")
        matrix, changes = factored.terms()  # which may have to be recovered from the factor
        if np.can_cast(columns.dtype, factored.dtype, "same_kind"):
            columns = columns.astype(factored.dtype)
        change = scipy.sparse.coo_array(columns @ columns.conj().T) * (-1 if subtract else 1)
        if not np.isfinite(change.data).all():
            raise ValueError("C has a NaN or an infinity, or C @ C.H overflows")
        diagonal, wear, kept = _worn(factored, change)
        is_in_place = _rotate_in(slot, factored, columns, subtract)
        if is_in_place:
            updates = Updates(matrix, (*changes, change), diagonal)
            factored = replace(factored, summary=factored.core.summary(), updates=updates)
        else:
            factored = _factor_anew(slot, factored, change)
        slot.put(factored.diagnosed(wear=wear))
        if is_in_place and subtract and singular.find(slot.current, slot.context):
            _errors.warn("the downdate has left the matrix singular to rounding")
        is_zero = kept == 0 and factored.diagnosis.has_null_pivots
        if subtract and kept < EPSILON[factored.dtype] ** CANCELLED_POWER and not is_zero:
            _errors.warn(
                f"downdates have cancelled all but {max(kept, 0):.0e} of a diagonal entry, and "
                "as many digits with it; call refactor() with the matrix itself"
            )


def _as_columns(C: Any, n: int) -> Sparse:
    C = C if is_sparse(C) else np.asarray(C)
    vectors.check_shape(C.shape, n, "C")
    columns = vectors.as_columns(
        C if is_sparse(C) else compressed(C[:, None] if C.ndim == 1 else C, "C", False)
    )
    columns = columns.astype(floating(columns.dtype, "C"))
    columns.eliminate_zeros()
    return columns


def _worn(factored: Factorization, change: Sparse) -> tuple[Array, Array, float]:
    """The diagonal and the wear after a change, and the least share of the wear that is kept."""
    before = factored.updates.diagonal if factored.updates else factored.outline().diagonal().real
    entries, wear = change.diagonal().real, factored.diagnosis.wear
    touched = np.flatnonzero(entries)
    wear = np.zeros(factored.n) if wear is None else wear.copy()
    with np.errstate(over="ignore", invalid="ignore"):
        after = before + entries
        wear[touched] = np.hypot(wear[touched], np.maximum(before[touched], after[touched]))
        return after, wear, float(np.min(after[touched] / wear[touched], initial=1))


def _rotate_in(slot: Slot, factored: Factorization, columns: Sparse, subtract: bool) -> bool:
    # Only a new factorization can set a pivot aside.
    may_be_singular = subtract and slot.options.singular == "allow"
    if may_be_singular or columns.dtype != factored.dtype or factored.kind != "cholesky":
        return False
    return factored.core.modify(
        start=plain(columns.indptr, np.int64),
        rows=plain(columns.indices, np.int32),
        values=plain(columns.data, columns.dtype),
        subtract=subtract,
        strictly=factored.given is not None,
        context=slot.context,
    )


def _factor_anew(slot: Slot, factored: Factorization, change: Sparse) -> Factorization:
    context, structures = counted(slot.context), StructureCache()
    held = factored.make_room(slot.options)
    reader = MatrixReader(added(factored.sparse(), change), DEFAULTS, context, is_hermitian=True)
    result = factorize(Request(reader, "cholesky", slot.options, structures, context, held=held))
    slot.structures = structures.widened(slot.structures.pattern or factored.matrix.arrowheads())
    return result
