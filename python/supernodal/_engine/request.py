"""What goes into a factorization."""

from typing import NamedTuple

from .. import _core
from .._inputs.matrices import MatrixReader
from .._options import Options
from .._types import Array, KindOrAuto
from .structures import StructureCache


class Request(NamedTuple):
    reader: MatrixReader
    wanted: KindOrAuto
    options: Options
    structures: StructureCache
    context: _core.Context
    earlier: _core.Factorization | None = None  # gives up its memory
    held: int = 0  # bytes that other factors keep, within the same limit
    b: Array | None = None  # to be solved for at once
    keeps_panels: bool = True
    is_final: bool = False  # its results will not be refined
    is_careful: bool = False  # the strictest pivoting, and the plainest scaling

    @property
    def takes_elements(self) -> bool:
        """The other factors are refined, or assembled by fronts, for which they need the matrix."""
        options = self.options
        is_supernodal = self.wanted in ("auto", "cholesky") and options.method != "multifrontal"
        is_plain = self.keeps_panels and self.structures.is_whole
        return is_supernodal and is_plain and options.precision is None
