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
from .request import Request
from .structures import StructureCache, allowed_columns


def sum_into_fronts(request: Request) -> None:
    """If that can be done, it becomes what the reader has read."""
    elements = request.reader.unsummed
    if elements is None or not request.structures.is_whole:
        return
    with contextlib.suppress(_errors.NeedsAssemblyError, _errors.OutsidePatternError, MemoryError):
        return _take(elements, request)
    _core.trim_heap()


def _take(elements: ElementReader, request: Request) -> None:
    cache = request.structures
    trial = StructureCache(cache.pattern, cache.structures, cache.keep)
    source, structure = _summed(elements, trial, request)
    found = first_kind(request.wanted, source.symmetry, source.preferred, source.is_indefinite)
    if source.not_finite is not None or found is None:
        raise _errors.NeedsAssemblyError
    if not structure.suits(source, found[0], allowed_columns(request.options, found[0])):
        raise _errors.NeedsAssemblyError
    request.reader.take(source, structure)
    if cache.pattern is None:
        cache.pattern, cache.structures = trial.pattern, trial.structures


def _summed(
    elements: ElementReader, cache: StructureCache, request: Request
) -> tuple[_core.Input, _core.Structure]:
    options, context = request.options, request.context
    is_symmetric, is_strong = elements.sample()
    kind: Kind = "ldl" if is_symmetric else "lu"
    if request.wanted != "auto" or request.reader.elements is not None:
        kind = "cholesky" if request.wanted == "auto" else request.wanted
    if cache.pattern is None and (is_strong or kind == "cholesky"):
        columns = allowed_columns(options, kind)
        cache.add(elements.pattern(options, context), kind, options, context, columns, False)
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
    plan = budget.plan(*wish, held, request.earlier, request.keeps_panels, place)
    if plan.out_of_core or plan.pages_matrix:
        if structure.is_by_columns:
            raise _errors.NeedsAssemblyError
        budget.check_paging(plan, options)
    return elements.summed_in(pattern, budget.matrix_paging(plan, options), context), structure
