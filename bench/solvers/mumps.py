"""Sequential MUMPS on a threaded BLAS, with METIS's order. Takes the option `out_of_core`."""

import ctypes
import os
from importlib import import_module
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..cache import Kind
from .base import Solver, column_count
from .native import FOLDER_VARIABLE, PREFIX, load_shim, pointer

UNSYMMETRIC, DEFINITE, SYMMETRIC = range(3)
# Indices into ICNTL and INFOG.
OUTPUT_STREAMS = (1, 2, 3)
ORDERING = 7
EXTRA_WORKSPACE = 14
OUT_OF_CORE = 22
FACTOR_ENTRIES = 29

GIVEN_ORDER = 1
OWN_METIS = 5  # Debian's build lacks it.
WORKSPACE_ERRORS = (-8, -9)
LARGER_WORKSPACES = (50, 100, 200, 400, 1000, 10000)  # Percent above its estimate.
MILLION = 10**6


def _check(status: int) -> None:
    if status < 0:
        raise RuntimeError(f"MUMPS error {status}")


class Mumps(Solver):
    name = "mumps"

    @staticmethod
    def load() -> tuple[Any, list[ctypes.CDLL]]:
        shims = [
            load_shim("mumps_shim.c", name, f"-DIS_COMPLEX={is_complex}", f"-l{name}_seq")
            for is_complex, name in enumerate(("dmumps", "zmumps"))
        ]
        return import_module("pymetis"), shims

    @property
    def symmetry(self) -> int:
        # It has no Hermitian factorization.
        if self.kind == Kind.DEFINITE and not self.is_complex:
            return DEFINITE
        return SYMMETRIC if self.kind == Kind.SYMMETRIC else UNSYMMETRIC

    def convert(self, A: sp.csc_array) -> sp.coo_array:
        return A.tocoo() if self.symmetry == UNSYMMETRIC else sp.tril(A, format="coo")

    def prepare(self, A: sp.csc_array) -> None:
        self.metis, shims = self.library
        self.shim = shims[self.is_complex]
        self.shim.create.restype = ctypes.c_void_p
        self.coordinates = [(index + 1).astype(np.int32) for index in self.matrix.coords]
        state = self.shim.create(
            self.symmetry,
            A.shape[0],
            ctypes.c_longlong(self.matrix.nnz),
            *map(pointer, self.coordinates),
            os.fsencode(os.environ[FOLDER_VARIABLE]),
        )
        self.state = ctypes.c_void_p(state)
        controls = dict.fromkeys(OUTPUT_STREAMS, 0)
        controls[ORDERING] = OWN_METIS if PREFIX else GIVEN_ORDER
        controls[OUT_OF_CORE] = int(self.options.get("out_of_core", False))
        for index, value in controls.items():
            self.shim.set_control(self.state, index, value)

        rows, columns = self.matrix.coords
        edges = sp.csr_array((rows != columns, (rows, columns)), shape=A.shape)
        graph = edges + edges.T  # The sum drops the diagonal, which is stored as False.
        index_type = self.metis.zero_copy_dtype()
        self.graph = self.metis.CSRAdjacency(
            graph.indptr.astype(index_type), graph.indices.astype(index_type)
        )

    def analyze(self) -> None:
        positions = [] if PREFIX else self.metis.nested_dissection(self.graph)[1]
        self.positions = np.asarray(positions, dtype=np.int32) + 1
        _check(self.shim.analyze(self.state, pointer(self.matrix.data), pointer(self.positions)))

    def refactor(self, matrix: sp.coo_array) -> None:
        status = self.shim.factor(self.state, pointer(matrix.data))
        # When delayed pivots outgrow its estimate, its manual says to ask again for more.
        for percent in LARGER_WORKSPACES:
            if status in WORKSPACE_ERRORS:
                self.shim.set_control(self.state, EXTRA_WORKSPACE, percent)
                status = self.shim.factor(self.state, pointer(matrix.data))
        _check(status)

    def solve(self, b: NDArray[Any]) -> NDArray[Any]:
        x = b.copy(order="F")
        _check(self.shim.solve(self.state, pointer(x), column_count(b)))
        return x

    def entries(self) -> int:
        count = self.shim.information(self.state, FACTOR_ENTRIES)
        return count if count >= 0 else -count * MILLION

    def close(self) -> None:
        self.shim.destroy(self.state)
