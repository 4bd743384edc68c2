"""feral from the `feral-solver` wheel, for real symmetric matrices."""

from importlib import import_module
from typing import Any

import scipy.sparse as sp
from numpy.typing import NDArray

from ..cache import Kind
from ..runner import Result
from .base import Solver


class _Feral(Solver):
    name = "feral"
    kinds = frozenset({Kind.DEFINITE, Kind.SYMMETRIC})
    takes_complex = False

    @staticmethod
    def load() -> Any:
        return import_module("feral")

    def convert(self, A: sp.csc_array) -> Any:
        return self.library.from_scipy(sp.tril(A, format="csc"))

    def prepare(self, A: sp.csc_array) -> None:
        self.handle = self.library.Solver(parallel=self.threads > 1)

    def _check(self, status: int) -> None:
        if status != self.library.FactorStatus.SUCCESS:
            raise RuntimeError(f"feral status {self.library.FactorStatus(status).name}")

    def factor(self) -> None:
        self._check(self.handle.factor(self.matrix)[0])

    def refactor(self, matrix: Any) -> None:
        self.matrix = matrix  # Refinement reads it during the solves.
        self._check(self.handle.refactor(matrix)[0])

    def stats(self) -> Result:
        return {"analysis": None}

    def entries(self) -> int:
        return int(self.handle.factor_nnz)


class RefinedFeral(_Feral):
    def solve(self, b: NDArray[Any]) -> NDArray[Any]:
        x: NDArray[Any] = self.handle.solve_refined(self.matrix, b)
        return x


class Feral(_Feral):
    """It pays for refinement only on the problems where it needs it."""

    fallback = RefinedFeral

    def solve(self, b: NDArray[Any]) -> NDArray[Any]:
        x: NDArray[Any] = self.handle.solve(b)
        return x
