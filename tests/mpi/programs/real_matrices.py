"""The bounds are those of tests/engine/test_real_matrices.py."""

import warnings
from pathlib import Path

import scipy.sparse as sp

import supernodal.mpi

from ...support import backward_error, random, transformed
from .common import RANK, all_raise, my_share


def check_nonsingular(folder):
    worst = 0
    for kind in ("spd", "indefinite", "unsymmetric", "complex"):
        for path in sorted(Path(folder, kind).glob("*.npz")):
            A = sp.load_npz(path)
            x = random(A.shape[0], A.dtype)
            F = supernodal.mpi.factorized(my_share(A))
            for trans in "NH":
                B = transformed(A, trans)
                for b in (x, B @ x):
                    worst = max(worst, backward_error(B, F(b, trans), b))
                    assert worst < 1e-14, path.stem
    assert worst > 0
    if RANK == 0:
        print(f"worst backward error {worst:.1e}")


def check_singular(folder):
    for path in sorted(Path(folder, "singular").glob("*.npz")):
        with (
            warnings.catch_warnings(action="error"),
            all_raise((supernodal.SingularMatrixError, supernodal.AccuracyWarning)),
        ):
            supernodal.mpi.factorized(my_share(sp.load_npz(path)))
