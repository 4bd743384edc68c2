"""What the tests of incomplete factors share."""

import numpy as np
import scipy.sparse as sp
from hypothesis import strategies as st

from bench.precondition import iterate
from supernodal._testing import tuning

from ..support import dense, random

tolerances = st.sampled_from([None, None, 0, 1e-6, 1e-2, 0.3, 10])
fills = st.sampled_from([None, 0, 1, 1.5, 3, np.inf])
block_sizes = st.sampled_from([1, 30, 60000])


def in_blocks(entries):
    return tuning(least_block_entries=entries, least_task_work=1.0)


def product(F):
    """L U in the caller's numbering."""
    return (dense(F.L) @ dense(F.U))[np.ix_(F.perm_r, F.perm_c)]


def steps(A, F, is_definite):
    b = A @ random(A.shape[0])
    x, count = iterate(A, b, F, is_definite)
    assert np.linalg.norm(A @ x - b) <= 2e-8 * np.linalg.norm(b)
    return count


def assert_consistent(F, tolerance):
    """Its solves are those of its triangles."""
    n = F.shape[0]
    assert sp.triu(F.L, 1).nnz == sp.tril(F.U, -1).nnz == 0
    assert sorted(F.perm_r) == list(F.perm_c[F.perm]) == list(range(n))
    b, M = random((n, 2), F.dtype), product(F)
    sizes = (abs(dense(F.L)) @ abs(dense(F.U)))[np.ix_(F.perm_r, F.perm_c)]
    for trans, B, size in ("N", M, sizes), ("T", M.T, sizes.T), ("H", M.conj().T, sizes.T):
        x = F.solve(b, trans)
        assert np.all(abs(B @ x - b) <= tolerance * (size @ abs(x) + abs(b)))
