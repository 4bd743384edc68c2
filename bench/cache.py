"""Matrices generated and classified once a run, so that no solver pays for either."""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from . import problems
from .problems.parts import Sparse

SYMMETRY_TOLERANCE = 1e-15


class Kind(StrEnum):
    """The true type of a matrix, which the peers are told."""

    DEFINITE = "definite"
    SYMMETRIC = "symmetric"  # Real indefinite, or complex symmetric.
    HERMITIAN = "hermitian"  # Complex indefinite.
    GENERAL = "general"


@dataclass(frozen=True)
class Problem:
    name: str
    path: Path
    kind: Kind
    n: int
    is_complex: bool

    def load(self) -> sp.csc_array:
        return sp.load_npz(self.path)


def _equal(A: Sparse, B: Sparse) -> bool:
    """To the rounding of each entry or, if that cancelled, of its smaller diagonal entry."""
    gap, diagonal = sp.coo_array(abs(A - B) - SYMMETRY_TOLERANCE * abs(A)), abs(A.diagonal())
    return bool(
        np.all(gap.data <= SYMMETRY_TOLERANCE * np.minimum(diagonal[gap.row], diagonal[gap.col]))
    )


def _has_positive_pivots(A: sp.csc_array) -> bool:
    import supernodal  # Late, so that the peers' processes do not load it.

    try:
        supernodal.cholesky(A)
    except np.linalg.LinAlgError:
        return False
    return True


def _classify(name: str, A: sp.csc_array) -> Kind:
    if problems.is_definite(name):
        return Kind.DEFINITE
    hermitian = _equal(A, A.conj().T)
    if hermitian and problems.is_file(name) and _has_positive_pivots(A):
        return Kind.DEFINITE
    if _equal(A, A.T):
        return Kind.SYMMETRIC
    return Kind.HERMITIAN if hermitian else Kind.GENERAL


class Cache:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._problems: dict[str, Problem] = {}

    def __getitem__(self, name: str) -> Problem:
        if name not in self._problems:
            A = problems.generate(name)
            path = self._folder / f"matrix{len(self._problems)}.npz"
            sp.save_npz(path, A, compressed=False)
            kind = _classify(name, A)
            self._problems[name] = Problem(
                problems.label(name), path, kind, A.shape[0], A.dtype.kind == "c"
            )
        return self._problems[name]
