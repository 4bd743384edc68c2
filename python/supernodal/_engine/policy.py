"""The kind and precision of a factorization, and what to do if it fails."""

import contextlib
import time
from dataclasses import replace
from functools import partial

from numpy.linalg import LinAlgError

from .. import _core, _errors
from .._errors import NotPositiveDefiniteError
from .._inputs.sparse import EPSILON
from .._types import Kind
from . import budget, null_space, singular, spectrum
from .attempts import Attempts
from .element_fronts import sum_into_fronts
from .factorization import Diagnosis, Factorization
from .request import Request

# Cholesky's square roots blur an exact zero into a pivot of up to this many roundings.
BLURRED_ULPS = 8
# Beside a factor this large, touching the freed pages of its fronts again costs a refactor little.
TRIM_FROM_BYTES = 32_000_000


def factorize(request: Request) -> Factorization:
    started, attempts = time.perf_counter(), Attempts(request)
    factored = _best(attempts)
    singular.report(factored, request)
    summary, stats = factored.summary, factored.stats
    had_fronts = stats["method"] == "multifrontal"
    if summary.out_of_core or (had_fronts and summary.factor_bytes >= TRIM_FROM_BYTES):
        _core.trim_heap()  # an idle factor should hold nothing else
    stats["factor_seconds"] = time.perf_counter() - started - attempts.analysis_seconds
    return factored


def _best(attempts: Attempts) -> Factorization:
    request, options = attempts.request, attempts.options
    is_indefinite = False
    # Unless elements give a sound Cholesky factor, their sum is left to tell why.
    if request.reader.elements is not None and request.takes_elements:
        try:
            factored = singular.checked(attempts.make("cholesky"), request)
            if not factored.diagnosis.is_near_singular:
                return factored
        except (_errors.NeedsAssemblyError, NotPositiveDefiniteError) as error:
            is_indefinite = isinstance(error, NotPositiveDefiniteError)
    sum_into_fronts(attempts)
    kind = _first_kind(attempts)
    if is_indefinite and (kind, request.wanted) == ("cholesky", "auto"):
        kind = "ldl"
    if options.precision:
        # A failure may be the precision's, and so the verdict must be the full one's.
        if budget.factor_dtype(request.reader.dtype, options) != request.reader.dtype:
            with contextlib.suppress(LinAlgError):
                factored = _of_best_kind(attempts, kind)
                if not factored.diagnosis.is_near_singular:
                    return factored
                if not options.refine and options.singular == "raise":
                    # A preconditioner need not be accurate.
                    return factored.diagnosed(is_near_singular=False)
        attempts.options = replace(options, precision=None)
    return _of_best_kind(attempts, kind)


def _first_kind(attempts: Attempts) -> Kind:
    request, reader = attempts.request, attempts.request.reader
    source, is_whole = reader.read(), request.structures.is_whole
    kind, symmetry = reader.first_kind(request.wanted, is_whole)
    is_lost = False
    if source.mismatches and kind != "lu":
        is_lost = source.loses_imaginary_part(symmetry)
        # Only a solve corrects for the remainder.
        if request.is_final and (is_lost or (not is_whole and source.has_weak_coupling(symmetry))):
            kind, symmetry, is_lost = "lu", "general", False
    attempts.symmetry = symmetry
    if is_lost or reader.pinned is not None:
        attempts.diagnosis = Diagnosis(loses_imaginary_part=is_lost, pinned=reader.pinned)
    return kind


def _of_best_kind(attempts: Attempts, kind: Kind) -> Factorization:
    request = attempts.request
    allows_null = request.options.singular == "allow"
    is_mixed = attempts.options.precision is not None
    if kind == "cholesky":
        may_pivot = request.wanted == "auto" or allows_null
        try:
            factored = singular.checked(attempts.make("cholesky"), request)
        except NotPositiveDefiniteError:
            if not may_pivot:
                raise
        else:
            if is_mixed or not (factored.diagnosis.is_near_singular and may_pivot):
                return factored
            if not allows_null and factored.core.weakest_pivot().size > BLURRED_ULPS * factored.eps:
                return factored
        kind = "ldl"
    if allows_null and not is_mixed:
        factored = null_space.set_aside(
            partial(attempts.stable, kind), EPSILON[request.reader.dtype], request.context
        )
    else:
        factored = singular.checked(attempts.stable(kind), request)
    if request.wanted == "cholesky" and (index := spectrum.negative_variable(factored)) is not None:
        raise _errors.not_positive_definite(index)
    return factored
