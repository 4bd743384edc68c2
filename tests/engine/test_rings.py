"""Rings and chains, which are ordered again when entries grow or delayed pivots pile up."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import circulant

import supernodal
from bench.problems import generate
from bench.problems.grids import WINDING, ring
from supernodal._testing import tuning

from ..support import DTYPES, ENGINES, backward_error, dense, eps, random, rows_of, transformed

N = 3000


def assert_folded(F, A):
    assert F.stats["ordering"] == "envelope"
    assert F.nnz < 3 * A.nnz
    for trans in "NT":
        for b in random(A.shape[0], A.dtype), np.ones(A.shape[0], A.dtype):
            assert backward_error(transformed(A, trans), F.solve(b, trans), b) < 30 * eps(A.dtype)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("engine", ENGINES)
def test_unrefined_solves_keep_their_digits_on_every_engine(engine, dtype):
    A = ring(N, WINDING).astype(dtype)
    with tuning(**ENGINES[engine]):
        one, other = (supernodal.lu(A, refine=False, threads=count) for count in (1, 3))
    assert_folded(one, A)
    assert np.array_equal(one(random(N)), other(random(N)))


@pytest.mark.parametrize("options", [{}, {"method": "multifrontal"}])
def test_shuffled_and_reducible(options):
    """The way round the ring decides whether entries grow, or delays pile up."""
    part, b, orderings = ring(N, WINDING), random(2 * N), set()
    for rng in map(np.random.default_rng, range(6)):
        A = sp.block_array([[part, None], [sp.eye_array(N), sp.eye_array(N)]], format="csr")
        A = A[rng.permutation(2 * N)][:, rng.permutation(2 * N)]
        F = supernodal.lu(A, **options)
        orderings.add(F.stats["ordering"])
        assert F.nnz < 3 * A.nnz
        assert backward_error(A, F(b), b) < 4e-15
    assert "envelope" in orderings


@pytest.mark.parametrize("kind", ["ldl", "lu"])
def test_delays_do_not_pile_up_along_a_chain(kind):
    B = ring(1500, WINDING)
    A = sp.block_array([[None, B], [B.T, None]], format="csc") if kind == "ldl" else B.T
    one, other, patient = (
        supernodal.factorized(A, method="multifrontal", **options)
        for options in ({"threads": 1}, {"threads": 3}, {"ordering": "amd"})
    )
    b = random(A.shape[0])
    assert one.kind == kind
    assert one.nnz < 5 * A.nnz < patient.nnz
    assert backward_error(A, one(b), b) < 4e-15
    assert np.array_equal(one(b), other(b))


def test_paged_and_given_by_rows():
    A = ring(20_000, WINDING)
    for matrix in A, rows_of(A):
        with tuning(always_page_matrix=True, column_flops=0):
            F = supernodal.lu(matrix, refine=False, memory_limit="30MB")
        assert_folded(F, A)


@pytest.mark.parametrize("options", [{}, {"method": "multifrontal"}])
def test_refactor_and_pickle(options):
    A, b = ring(N, WINDING), random(N)
    F = supernodal.lu(A, refine=False, **options)
    F.refactor(2 * A)
    assert F._slot.current.replay is not None
    assert_folded(F, 2 * A)
    assert np.array_equal(pickle.loads(pickle.dumps(F))(b), F(b))
    with pytest.raises(ValueError, match="pattern"):
        F.refactor(A + sp.eye_array(N, k=N // 2))
    F.refactor(B := A + 9 * sp.eye_array(N))
    assert backward_error(B, F(b), b) < 30 * eps(float)


def test_complement():
    A, keep = ring(600, WINDING), [5, 300]
    S = supernodal.schur(A, keep).matrix
    # LAPACK's inverse is spoilt by the same growth.
    inverse = circulant(np.fft.ifft(1 / np.fft.fft(dense(A)[:, 0])).real)
    assert np.abs(S @ inverse[np.ix_(keep, keep)] - np.eye(2)).max() < 1e-11


def test_null_space():
    A = ring(N, np.convolve(WINDING, [1, -1]))
    F = supernodal.lu(A, singular="allow")
    assert F.rank == N - 1
    assert F.nnz < 3 * A.nnz
    assert np.abs(F.null_space()) == pytest.approx(N**-0.5)


def test_an_ordering_that_was_asked_for_is_kept():
    A, b = ring(300, WINDING), random(300)
    F = supernodal.lu(A, ordering="amd")
    assert F.stats["ordering"] == "amd"
    assert backward_error(A, F(b), b) < 4e-15


def test_a_mesh_is_not_made_a_band():
    mesh = sp.csr_array(generate("convection2d:150"))
    A, b = sp.block_diag([mesh, ring(300, WINDING)], format="csc"), random(150**2 + 300)
    F = supernodal.lu(A)
    assert F._slot.current.attempt.pivoting.is_rook
    assert backward_error(A, F(b), b) < 4e-15
