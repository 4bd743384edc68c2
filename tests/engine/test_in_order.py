"""LDL is first tried in order, with 2x2 pivots where the analysis has paired two variables."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import supernodal
from bench.problems import generate
from supernodal._testing import tuning

from ..support import assert_close, backward_error, dense, dtypes, eps, random, seeds, tunings


def primal_dual(K, coupling, corner):
    """[[corner K, B^H], [B, -corner K]], with B near a multiple of the identity."""
    B = coupling * (sp.eye_array(K.shape[0]) + K / 50)
    return sp.block_array([[corner * K, B.conj().T], [B, -corner * K]], format="csc")


@given(st.integers(2, 7), st.sampled_from([0, 1e-9, 1e-3]), dtypes, tunings, seeds)
def test_pairs_need_no_fronts(m, corner, dtype, sizes, seed):
    coupling = 1 + 2j if np.dtype(dtype).kind == "c" else 2
    A = primal_dual(generate(f"poisson2d:{m}"), coupling, corner).astype(dtype)
    b = random((A.shape[0], 3), dtype, seed)
    with tuning(**{**sizes, "column_flops": 0}):
        F = supernodal.ldl(A, refine=False)
        assert F.stats["method"] == "auto"
        assert F.inertia() == (m * m, m * m, 0)
        assert sp.triu(F.D, 1).nnz > 0
        assert backward_error(A, F(b), b) < 20 * eps(dtype)
        assert_close(dense(F.L @ F.D @ F.L.conj().T), dense(A[F.perm][:, F.perm]), 20 * eps(dtype))
        assert_close(dense(A) @ F.solve(np.eye(A.shape[0])), np.eye(A.shape[0]), 50 * eps(dtype))


def test_a_replayed_pair_may_become_two_pivots_and_a_pair_again():
    K = generate("poisson2d:8")
    b = random(128)
    with tuning(column_flops=0):
        F = supernodal.ldl(primal_dual(K, 1, 1e-6), refine=False)
        for corner, has_pairs in (1e-6, True), (0.5, False), (1e-5, True):
            A = primal_dual(K, 1, corner)
            F.refactor(A)
            assert F._slot.current.replay is not None
            assert (sp.triu(F.D, 1).nnz > 0) == has_pairs
            assert F.inertia() == (64, 64, 0)
            assert F.slogdet() == pytest.approx(np.linalg.slogdet(dense(A)), rel=1e-12)
            assert backward_error(A, F(b), b) < 1e-15


def test_a_pivot_that_fails_in_order_is_left_to_the_fronts():
    A, b = generate("shifted2d:60"), random(3600)
    F = supernodal.ldl(A, refine=False)
    assert F.stats["method"] == "multifrontal"
    assert backward_error(A, F(b), b) < 1e-13
