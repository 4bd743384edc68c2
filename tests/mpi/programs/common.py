"""What the programs share. Every rank has the whole of each test's matrix."""

import contextlib

import numpy as np
import pytest
import scipy.sparse as sp
from mpi4py import MPI

from supernodal.mpi._ranks import Ranks

from ...support import backward_error, eps, random, transformed

WORLD = MPI.COMM_WORLD
RANK, SIZE = WORLD.rank, WORLD.size
LAST = SIZE - 1
SPLITS = "first", "last", "rows", "entries", "halves"
# Unlike MPI's own, it leaves the cores to the ranks that have work.
everyones = Ranks(WORLD).share


def my_share(A, split="rows"):
    """Shares whose sum is exactly A."""
    if split in ("first", "last"):
        return A if (0 if split == "first" else LAST) == RANK else None
    A = sp.coo_array(A)
    if split == "rows":
        owner = A.row.astype(np.int64) * SIZE // max(A.shape[0], 1)
    else:
        owner = np.random.default_rng(0).integers(SIZE, size=A.nnz)
    share = (owner == RANK) * 1.0
    if split == "halves":
        share = (share + ((owner + 1) % SIZE == RANK)) / 2
    kept = share > 0
    values = (A.data * share)[kept].astype(A.dtype)
    return sp.coo_array((values, (A.row[kept], A.col[kept])), A.shape)


def assert_same_on_all(value):
    first, *others = everyones(value)
    assert all(other == first for other in others)


def assert_solves(F, A, ulps=50, operations="N", columns=()):
    b = random((A.shape[0], *columns), A.dtype)
    for trans in operations:
        x = F.solve(b, trans)
        assert x.dtype == A.dtype
        assert backward_error(transformed(A, trans), x, b) <= ulps * eps(A.dtype)
        assert_same_on_all(x.tobytes())


@contextlib.contextmanager
def all_raise(error, match=None):
    with pytest.raises(error, match=match) as caught:
        yield caught
    assert_same_on_all((caught.type.__name__, str(caught.value)))
