"""CHOLMOD through its C interface."""

import ctypes
import os
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..cache import Kind
from .base import Solver, column_count
from .native import PREFIX, SUITESPARSE_HEADERS, load_shim, pointer

Triangles = tuple[sp.csc_array, sp.csc_array]  # Lower, upper.


class Cholmod(Solver):
    name = "cholmod"
    kinds = frozenset({Kind.DEFINITE})
    # Its own loops ask for four threads, which would compete with the BLAS's. But conda-forge's
    # BLAS runs on OpenMP itself.
    environment: ClassVar[Mapping[str, str]] = (
        {"OMP_THREAD_LIMIT": str(os.cpu_count())} if PREFIX else {"OMP_THREAD_LIMIT": "1"}
    )

    @staticmethod
    def load() -> ctypes.CDLL:
        shim = load_shim("cholmod_shim.c", "cholmod", SUITESPARSE_HEADERS, "-lcholmod")
        shim.create.restype = ctypes.c_void_p
        shim.entries.restype = ctypes.c_double
        return shim

    def convert(self, A: sp.csc_array) -> Triangles:
        return sp.tril(A, format="csc"), sp.triu(A, format="csc")

    def prepare(self, A: sp.csc_array) -> None:
        self.state = ctypes.c_void_p(self.library.create(A.shape[0], self.is_complex))

    def _set_triangle(self, triangles: Triangles, is_upper: bool) -> None:
        part = triangles[is_upper]
        arrays = map(pointer, (part.indptr, part.indices, part.data))
        self.library.set_triangle(self.state, is_upper, *arrays)

    def _call(self, function: str, *arguments: object) -> None:
        if status := getattr(self.library, function)(self.state, *arguments):
            raise RuntimeError(f"CHOLMOD status {status} in {function}")

    def analyze(self) -> None:
        self._set_triangle(self.matrix, is_upper=True)
        self._call("analyze")

    def refactor(self, matrix: Triangles) -> None:
        # Its supernodal code permutes the upper triangle faster, its simplicial code the lower.
        self._set_triangle(matrix, is_upper=bool(self.library.is_supernodal(self.state)))
        self._call("factor")

    def solve(self, b: NDArray[Any]) -> NDArray[Any]:
        x = np.empty_like(b)
        self._call("solve", pointer(b), pointer(x), column_count(b))
        return x

    def entries(self) -> int:
        return int(self.library.entries(self.state))

    def close(self) -> None:
        self.library.destroy(self.state)
