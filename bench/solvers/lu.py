"""KLU and UMFPACK through their C interfaces. The two shims export the same functions."""

import ctypes
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..cache import Kind
from .base import SLOW_FIRST_SOLVE, SLOW_TIME_LIMIT, Solver, column_count
from .native import SUITESPARSE_HEADERS, load_shim, pointer

SINGULAR = 1  # The same status in both libraries.


def _load(name: str) -> ctypes.CDLL:
    shim = load_shim(f"{name}_shim.c", name, SUITESPARSE_HEADERS, f"-l{name}")
    shim.create.restype = ctypes.c_void_p
    shim.entries.restype = ctypes.c_double
    return shim


class _SuiteSparseLU(Solver):
    kinds = frozenset(Kind) - {Kind.DEFINITE}
    index_type: ClassVar[type[np.signedinteger]]

    def convert(self, A: sp.csc_array) -> NDArray[Any]:
        return A.data

    def prepare(self, A: sp.csc_array) -> None:
        self.pattern = [index.astype(self.index_type) for index in (A.indptr, A.indices)]
        state = self.library.create(A.shape[0], self.is_complex, *map(pointer, self.pattern))
        self.state = ctypes.c_void_p(state)

    def _call(self, function: str, *arguments: object) -> None:
        if status := getattr(self.library, function)(self.state, *arguments):
            reason = "a singular matrix" if status == SINGULAR else f"status {status}"
            raise RuntimeError(f"{self.name.upper()} reports {reason} in {function}")

    def analyze(self) -> None:
        self._call("analyze", pointer(self.matrix))

    def refactor(self, matrix: NDArray[Any]) -> None:
        self.matrix = matrix  # UMFPACK's refinement reads it during the solves.
        self._call("factor", pointer(matrix))

    def solve(self, b: NDArray[Any]) -> NDArray[Any]:
        x = np.empty_like(b)
        self._call("solve", pointer(b), pointer(x), column_count(b))
        return x

    def entries(self) -> int:
        return int(self.library.entries(self.state))

    def close(self) -> None:
        self.library.destroy(self.state)


class Klu(_SuiteSparseLU):
    name = "klu"
    index_type = np.int32
    skipped = frozenset(
        {
            "convection3d:50",
            "shifted3d:50",
            "saddle3d:35",
            "helmholtz3d:40",
            "maxwell3d:21",
            "stokes3d:11",
            "convection3d:36",
            "interior:200",
        }
    )
    time_limit = SLOW_TIME_LIMIT
    repeat_limit = SLOW_FIRST_SOLVE

    @staticmethod
    def load() -> ctypes.CDLL:
        return _load("klu")


class Umfpack(_SuiteSparseLU):
    name = "umfpack"
    index_type = np.int64  # With narrow indices it cannot use more than 2 GB.

    @staticmethod
    def load() -> ctypes.CDLL:
        return _load("umfpack")
