"""MKL PARDISO from the `mkl` wheel, through ctypes."""

import ctypes
from importlib.metadata import files
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..cache import Kind
from .base import Solver, column_count
from .native import pointer

MATRIX_TYPES = {  # Real, complex.
    Kind.DEFINITE: (2, 4),
    Kind.SYMMETRIC: (-2, 6),
    Kind.HERMITIAN: (-2, -4),
    Kind.GENERAL: (11, 13),
}
ANALYZE, FACTOR, SOLVE, RELEASE = 11, 22, 33, -1
TABLE_LENGTH = 64
# Indices into iparm.
ORDERING = 1
REFINEMENT_STEPS = 7
SCALING = 10
MATCHING = 12
FACTOR_ENTRIES = 17
ZERO_BASED = 34

PARALLEL_DISSECTION = 3


def _by_reference(*values: int) -> list[Any]:
    return [ctypes.byref(ctypes.c_int(value)) for value in values]


class Pardiso(Solver):
    name = "pardiso"

    @staticmethod
    def load() -> ctypes.CDLL:
        for file in files("mkl") or ():
            if file.name.startswith("libmkl_rt.so"):
                return ctypes.CDLL(str(file.locate()))
        raise OSError("the mkl wheel has no libmkl_rt")

    def convert(self, A: sp.csc_array) -> sp.csr_array:
        part = A.tocoo() if self.kind == Kind.GENERAL else sp.triu(A, format="coo")
        # The symmetric types need every diagonal entry stored, even a zero.
        diagonal = np.arange(0 if self.kind == Kind.GENERAL else A.shape[0], dtype=np.int32)
        places = tuple(np.concatenate([index, diagonal]) for index in part.coords)
        values = np.concatenate([part.data, np.zeros(len(diagonal))])
        return sp.csr_array((values, places), shape=A.shape)

    def prepare(self, A: sp.csc_array) -> None:
        self.type = MATRIX_TYPES[self.kind][self.is_complex]
        self.handle = np.zeros(TABLE_LENGTH, dtype=np.intp)
        self.iparm = np.zeros(TABLE_LENGTH, dtype=np.int32)
        self.library.pardisoinit(
            pointer(self.handle), *_by_reference(self.type), pointer(self.iparm)
        )
        self.iparm[ORDERING] = PARALLEL_DISSECTION
        self.iparm[ZERO_BASED] = 1
        if self.kind == Kind.DEFINITE:
            self.iparm[REFINEMENT_STEPS] = 0
        elif not A.diagonal().all():
            self.iparm[[SCALING, MATCHING]] = 1  # Intel's advice for saddle point matrices.

    def _call(self, phase: int, columns: int = 1, b: object = None, x: object = None) -> None:
        error = ctypes.c_int()
        factors, which_factor, verbosity, given_order = 1, 1, 0, None
        self.library.pardiso(
            pointer(self.handle),
            *_by_reference(factors, which_factor, self.type, phase, self.matrix.shape[0]),
            *map(pointer, (self.matrix.data, self.matrix.indptr, self.matrix.indices)),
            given_order,
            *_by_reference(columns),
            pointer(self.iparm),
            *_by_reference(verbosity),
            b,
            x,
            ctypes.byref(error),
        )
        if error.value:
            raise RuntimeError(f"PARDISO error {error.value} in phase {phase}")

    def analyze(self) -> None:
        self._call(ANALYZE)

    def refactor(self, matrix: sp.csr_array) -> None:
        self.matrix = matrix  # Refinement reads it during the solves.
        self._call(FACTOR)

    def solve(self, b: NDArray[Any]) -> NDArray[Any]:
        x = np.empty_like(b)
        self._call(SOLVE, column_count(b), pointer(b), pointer(x))
        return x

    def entries(self) -> int:
        return int(self.iparm[FACTOR_ENTRIES])

    def close(self) -> None:
        self._call(RELEASE)
