"""The solvers that have a Python interface: ours, SciPy's SuperLU and rslab."""

from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..cache import Kind
from ..runner import Result
from .base import SLOW_FIRST_SOLVE, SLOW_TIME_LIMIT, Solver


@cache
def uncached_supernodal() -> Any:
    """Our package with any cache of analyses turned off, so that a repeat does all the work."""
    package = import_module("supernodal")
    if hasattr(package, "set_cache"):
        package.set_cache(0)
    return package


class Supernodal(Solver):
    """Called as a user would: one call, which has to find the kind of the matrix itself."""

    name = "supernodal"
    layout = "C"

    @staticmethod
    def load() -> Any:
        return uncached_supernodal()

    def prepare(self, A: sp.csc_array) -> None:
        if self.threads != import_module("supernodal._runtime.blas").default_threads():
            self.options["threads"] = self.threads

    def factor(self) -> None:
        self.handle = self.library.factorized(self.matrix, **self.options)

    def refactor(self, matrix: sp.csc_array) -> None:
        self.handle.refactor(matrix)

    def solve(self, b: NDArray[Any]) -> NDArray[Any]:
        return self.handle.solve(b)

    def stats(self) -> Result:
        stats = dict(self.handle.stats)
        return {
            "analysis": stats["analysis_seconds"],
            "factor": stats["factor_seconds"],
            "stats": stats,
        }

    def entries(self) -> int:
        return self.handle.nnz


class SuperLU(Solver):
    name = "superlu"
    reuses_analysis = False
    skipped = frozenset(
        {
            "poisson3d:60",
            "elasticity3d:30",
            "triangles:500000",
            "tetrahedra:60000",
            "crossed:60000",
            "convection3d:50",
            "shifted3d:50",
            "saddle3d:35",
            "helmholtz3d:40",
            "maxwell3d:21",
        }
    )
    time_limit = SLOW_TIME_LIMIT
    repeat_limit = SLOW_FIRST_SOLVE

    @staticmethod
    def load() -> Any:
        return import_module("scipy.sparse.linalg")

    def refactor(self, matrix: sp.csc_array) -> None:
        # This is all that SciPy's `factorized` does, and it keeps the count of entries at hand.
        self.handle = self.library.splu(matrix)

    def solve(self, b: NDArray[Any]) -> NDArray[Any]:
        return self.handle.solve(b)

    def stats(self) -> Result:
        return {"analysis": None}

    def entries(self) -> int:
        return self.handle.nnz


class Rslab(Solver):
    """On its automatic path, which may choose KLU, and refactors in place."""

    name = "rslab"
    path = "auto"
    layout = "C"

    @staticmethod
    def load() -> Any:
        return import_module("rslab")

    def convert(self, A: sp.csc_array) -> NDArray[Any]:
        return A.data

    def prepare(self, A: sp.csc_array) -> None:
        self.library.set_threads(self.threads)
        self.wide = sp.csc_matrix(A)
        self.wide.indices, self.wide.indptr = A.indices.astype(np.int64), A.indptr.astype(np.int64)

    def analyze(self) -> None:
        self.symbolic = self.library.analyze(self.wide, self.path)

    def factor(self) -> None:
        self.handle = self.symbolic.factor(self.matrix)

    def refactor(self, matrix: NDArray[Any]) -> None:
        self.handle.refactor(matrix)

    def solve(self, b: NDArray[Any]) -> NDArray[Any]:
        return self.handle.solve(b) if b.ndim == 1 else self.handle.solve_many(b)

    def entries(self) -> int:
        return self.handle.factor_nnz


class TypedRslab(Rslab):
    """Told the kind of matrix, which spares it the analysis for KLU."""

    name = "rslab-typed"

    @property
    def is_symmetric(self) -> bool:
        return self.kind == Kind.SYMMETRIC or (self.kind == Kind.DEFINITE and not self.is_complex)

    def _part(self, A: sp.csc_array) -> sp.csc_array:
        return sp.tril(A, format="csc") if self.is_symmetric else A

    def convert(self, A: sp.csc_array) -> NDArray[Any]:
        return self._part(A).data

    def prepare(self, A: sp.csc_array) -> None:
        self.path = "ldlt" if self.is_symmetric else "lu"
        super().prepare(self._part(A))

    def refactor(self, matrix: NDArray[Any]) -> None:
        del self.handle  # So that the new factor can take the old one's memory.
        self.handle = self.symbolic.factor(matrix)
