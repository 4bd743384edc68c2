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

# LU's analysis counts zeros that are only stored, so it is believed only beyond this ratio.
OVERCOUNT = 2
# Beside each value of a factor that is made by columns.
LINK_BYTES = 8
# The factor, its triangles as SciPy arrays, their scaled copies and ours, each with its indices.
COPIES = 8


class Complete:
    """The matrix is analysed at most once, and not factored again if it proved too large."""

    def __init__(
        self, reader: MatrixReader, wish: Wish, most_entries: int, context: _core.Context
    ) -> None:
        self._reader, self._most_entries, self._context = reader, most_entries, context
        self._kind, self._options = wish.kind, replace(wish.options, is_quiet=True)
        self._structures = StructureCache()
        self._is_refused = False
        self.ordering: str | None = None  # under which it seems to fit

    def _may_fit(self, held: int) -> bool:
        reader, kind, options, context = self._reader, self._kind, self._options, self._context
        if not self._structures.structures:
            columns = allowed_columns(options, kind)
            self._structures.add(reader.read(), kind, options, context, columns)
        structure = self._structures.structures[-1]
        plan = budget.plan(structure, kind, reader.dtype, options, context.threads, held)
        if plan.out_of_core or plan.peak_bytes + COPIES * plan.factor_bytes > plan.memory_limit:
            return False
        entries: float
        if kind == "lu" and structure.is_by_columns:
            entries = plan.factor_bytes / (reader.dtype.itemsize + LINK_BYTES) / OVERCOUNT
        else:
            entries = structure.arrowheads.count_entries(context)
            entries *= 2 / OVERCOUNT if kind == "lu" else 1
        if entries <= self._most_entries:
            self.ordering = structure.ordering
        return entries <= self._most_entries

    def make(self, held: int, may_be_singular: bool) -> _core.IncompleteFactors | None:
        """None, if it is too large or, unless allowed, singular to rounding."""
        if self._is_refused:
            return None
        self._is_refused = True
        wish = self._reader, self._kind, self._options, self._structures, self._context
        try:
            if not self._may_fit(held):
                return None
            factored = factorize(Request(*wish, held=held))
        except (LinAlgError, MemoryError):
            return None
        if factored.nnz > self._most_entries:
            self.ordering = None
            return None
        if factored.diagnosis.is_near_singular and not may_be_singular:
            self._is_refused = False
            return None
        parts = Triangles(factored, as_lu=False, is_quiet=True)
        pairs: list[tuple[Sparse, Array]] = [(parts.L, np.argsort(parts.perm_r))]
        if self._kind == "lu":
            pairs.append((parts.U.T, parts.perm))
        sides = [side for pair in pairs if (side := side_of(*pair))]
        if len(sides) < len(pairs):
            return None
        one_block = np.array([0, factored.n], np.int32), np.array([0, 1], np.int32)
        return _core.IncompleteFactors(*one_block, sides)
