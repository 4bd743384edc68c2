"""The complete factor in an incomplete one's form, for when the fill allows it."""

from dataclasses import replace

import numpy as np
from numpy.linalg import LinAlgError

from .. import _core
from .._engine import budget
from .._engine.policy import factorize
from .._engine.request import Request
from .._engine.structures import StructureCache, allowed_columns
from .._factor.triangles import Triangles
from .._inputs.matrices import MatrixReader
from .._types import Array, Sparse
from .triangles import side_of
from .wish import Wish

# The analysis counts zeros that are only stored, so it is believed only beyond this ratio.
OVERCOUNT = 2
# The factor, its triangles as SciPy arrays, their scaled copies and ours, each with its indices.
COPIES = 8


def complete(
    reader: MatrixReader,
    wish: Wish,
    most_entries: int,
    held: int,
    may_be_singular: bool,
    context: _core.Context,
) -> tuple[_core.IncompleteFactors, str] | None:
    """With its ordering. None, if it is too large or, unless allowed, singular to rounding."""
    kind, n = wish.kind, reader.n
    options, structures = replace(wish.options, is_quiet=True), StructureCache()
    try:
        structure = structures.add(
            reader.read(), kind, options, context, allowed_columns(options, kind)
        )
        plan = budget.plan(structure, kind, reader.dtype, options, context.threads, held)
        if plan.out_of_core or plan.peak_bytes + COPIES * plan.factor_bytes > plan.memory_limit:
            return None
        if not structure.is_by_columns:
            entries = structure.arrowheads.count_entries(context)
            if (entries if kind == "cholesky" else 2 * entries / OVERCOUNT) > most_entries:
                return None
        factored = factorize(Request(reader, kind, options, structures, context, held=held))
    except (LinAlgError, MemoryError):
        return None
    if factored.nnz > most_entries or (factored.diagnosis.is_near_singular and not may_be_singular):
        return None
    parts = Triangles(factored, as_lu=False, is_quiet=True)
    pairs: list[tuple[Sparse, Array]] = [(parts.L, np.argsort(parts.perm_r))]
    if kind == "lu":
        pairs.append((parts.U.T, parts.perm))
    sides = [side for pair in pairs if (side := side_of(*pair))]
    if len(sides) < len(pairs):
        return None
    core = _core.IncompleteFactors(np.array([0, n], np.int32), np.array([0, 1], np.int32), sides)
    return core, factored.stats["ordering"]
