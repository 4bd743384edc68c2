"""Adding elements straight into the arrowheads that the fronts of a structure start from.

No matrix is assembled first, so the kind is a guess and the ordering cannot depend on the values.
Whatever that does not suit is left to the sum in the caller's order, which also reports any fault.
"""

import contextlib

from .. import _core, _errors
from .._inputs.element_reader import ElementReader
from .._inputs.matrices import first_kind
from .._types import Kind, MatrixPlace
from . import budget
from .attempts import Attempts
from .structures import StructureCache, allowed_columns


def sum_into_fronts(attempts: Attempts) -> None:
    """If that can be done, it becomes what the reader has read."""
    elements = attempts.request.reader.unsummed
    if elements is None or not attempts.request.structures.is_whole:
        return
    with contextlib.suppress(_errors.NeedsAssemblyError, _errors.OutsidePatternError):
        return _take(elements, attempts)
    _core.trim_heap()


def _take(elements: ElementReader, attempts: Attempts) -> None:
    request, cache = attempts.request, attempts.request.structures
    trial = StructureCache(cache.pattern, cache.structures, cache.keep)
    looks = elements.sample()
    try:
        structure, paging = _planned(elements, *looks, trial, attempts)
    except MemoryError:
        raise _errors.NeedsAssemblyError from None
    source = elements.summed_in(structure.arrowheads, paging, request.context)
    found = first_kind(request.wanted, source.symmetry, source.preferred, source.is_indefinite)
    if source.not_finite is not None or found is None:
        raise _errors.NeedsAssemblyError
    if not structure.suits(source, found[0], allowed_columns(request.options, found[0])):
        raise _errors.NeedsAssemblyError
    request.reader.take(source, structure)
    if cache.pattern is None:
        cache.pattern, cache.structures = trial.pattern, trial.structures


def _planned(
    elements: ElementReader,
    is_symmetric: bool,
    is_strong: bool,
    cache: StructureCache,
    attempts: Attempts,
) -> tuple[_core.Structure, _core.MatrixPaging | None]:
    """Asks for no element."""
    request = attempts.request
    options, context = request.options, request.context
    kind: Kind = "ldl" if is_symmetric else "lu"
    if request.wanted != "auto" or request.reader.elements is not None:
        kind = "cholesky" if request.wanted == "auto" else request.wanted
    if cache.pattern is None and (is_strong or kind == "cholesky"):
        columns = allowed_columns(options, kind)
        new = cache.add(elements.pattern(options, context), kind, options, context, columns, False)
        attempts.analysis_seconds += new.seconds
    if not cache.structures:
        raise _errors.NeedsAssemblyError
    structure = cache.structures[-1]
    pattern = structure.arrowheads
    if not pattern.is_symmetric or pattern.n != elements.n:
        raise _errors.NeedsAssemblyError
    is_tight = elements.must_spool(pattern.n + 2 * pattern.entries, options, context)
    place: MatrixPlace = "disk" if is_tight else "either"
    wish = structure, kind, elements.dtype, options, context.threads
    held = request.held + elements.held_bytes
    plan = budget.plan(*wish, held, attempts.earlier, request.keeps_panels, place)
    if plan.out_of_core or plan.pages_matrix:
        if structure.is_by_columns:
            raise _errors.NeedsAssemblyError
        budget.check_paging(plan, options)
    return structure, budget.matrix_paging(plan, options)
