"""LDL and LU are first tried in order, with 2x2 pivots where the analysis has paired variables."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import supernodal
from bench.problems import generate
from supernodal._testing import least_memory, tuning

from ..support import (
    DTYPES,
    TINY,
    assert_close,
    backward_error,
    dense,
    dtypes,
    eps,
    random,
    seeds,
    tunings,
)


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


def paged_options(A, kind, spare):
    least = least_memory(supernodal.analyze(A, kind, memory_limit=1))
    return {"memory_limit": least + spare, "refine": False}


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex128])
@pytest.mark.parametrize("kind", ["ldl", "lu"])
@pytest.mark.parametrize("pages_matrix", [False, True])
def test_windows_write_only_the_factor(kind, dtype, pages_matrix):
    A = generate("convection3d:14")
    if kind == "ldl":
        A = primal_dual(generate("poisson3d:11"), 1 + 2j if dtype is np.complex128 else 2, 1e-3)
    A, b = A.astype(dtype), random((A.shape[0], 2), dtype)
    expected = supernodal.factorized(A)
    with tuning(**TINY, always_page=True, always_page_matrix=pages_matrix):
        options = paged_options(A, kind, 100_000)
        F, G = (getattr(supernodal, kind)(A, threads=t, **options) for t in (1, 3))
        stats = F.stats
        assert (stats["method"], stats["out_of_core"]) == ("auto", True)
        assert pages_matrix or stats["bytes_written"] < 1.2 * stats["factor_bytes"]
        assert stats["bytes_read"] > stats["factor_bytes"] / 2
        for trans in "NTH":
            assert np.array_equal(F.solve(b, trans), G.solve(b, trans))
            assert_close(F.solve(b, trans), expected.solve(b, trans), 200 * eps(dtype))
        assert F.slogdet() == pytest.approx(expected.slogdet(), rel=1e3 * eps(dtype), abs=1e-9)


@pytest.mark.parametrize("fails", [False, True])
@pytest.mark.parametrize("name", ["convection3d:12", "poisson3d:12"])
def test_right_hand_sides_ride_along_even_if_the_last_window_fails(name, fails):
    A = generate(name).tolil()
    n, b = A.shape[0], random(A.shape[0])
    A[0, 0] *= -1
    with tuning(**TINY):
        order = supernodal.analyze(A).perm
    if fails:
        # This leaves the last pivot but one at about zero.
        head = order[:-1]
        column = sp.linalg.spsolve(A[head][:, head].tocsc(), np.arange(n - 1) == n - 2)
        A[head[-1], head[-1]] -= 1 / column[-1]
    A = A.tocsc()
    with tuning(**TINY, always_page=True):
        options = paged_options(A, "lu", 300_000) | {"ordering": order}
        method = supernodal.factorized(A, **options).stats["method"]
        assert method == ("multifrontal" if fails else "auto")
        assert backward_error(A, supernodal.spsolve(A, b, **options), b) < 1e-14


@pytest.mark.parametrize("products", ["own", "blas"])
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("make", [supernodal.cholesky, supernodal.ldl, supernodal.lu])
def test_tiles_that_share_a_packed_source_have_their_own_bits(make, dtype, products):
    A = generate("poisson3d:20").astype(dtype)
    b = random(A.shape[0], dtype)
    for paged in False, True:
        with tuning(tile_rows=70, products=products, always_page=paged):
            limit = {"memory_limit": "24MB"} if paged else {}
            one, *others = (make(A, threads=t, refine=False, **limit)(b) for t in (1, 3, 9))
        assert backward_error(A, one, b) < 20 * eps(dtype)
        assert all(np.array_equal(one, other) for other in others)
