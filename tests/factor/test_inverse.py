"""What is known of the inverse, against dense NumPy."""

import pickle
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import supernodal
from bench.problems import generate
from supernodal._testing import tuning

from ..support import (
    any_matrix,
    assert_close,
    block_diag,
    dense,
    doubles,
    eps,
    factor,
    matrices,
    orderings,
    places,
    random,
    seeds,
    tunings,
)


@given(any_matrix, places)
def test_condest(A, place):
    state = np.random.get_state()[1].copy()
    assert 0.3 < factor(A, place).condest() / np.linalg.cond(dense(A), 1).real < 1.01
    assert np.array_equal(np.random.get_state()[1], state)


@given(
    st.data(),
    st.sampled_from(["cholesky", "ldl", "symmetric"]).flatmap(matrices),
    tunings,
    st.integers(1, 3),
)
def test_selected_inverse(data, A, sizes, threads):
    inverse = np.linalg.inv(dense(A))
    tolerance = 1e4 * eps(A.dtype) * np.abs(inverse).max()
    with tuning(**sizes):
        F = factor(
            A,
            data.draw(st.sampled_from(["memory", "loaded"])),
            ordering=data.draw(orderings(A.shape[0])),
            threads=threads,
        )
        selected = F.selected_inverse()
        assert np.abs(F.inverse_diagonal() - inverse.diagonal()).max() <= tolerance
    assert (selected.dtype, selected.nnz) == (A.dtype, A.nnz)
    assert np.abs(dense(selected) - inverse * (dense(A) != 0)).max() <= tolerance


@pytest.mark.slow
@pytest.mark.parametrize("name", ["poisson3d:20", "helmholtz3d:18"])
def test_selected_inverse_with_the_real_block_sizes(name):
    A = generate(name)
    F = supernodal.factorized(A)
    assert_close(np.ravel((F.selected_inverse() * A).sum(axis=1)), np.ones(A.shape[0]), 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["real", "symmetric", "hermitian", "definite"])
def test_selected_inverse_down_a_long_chain(form):
    R = np.tril(np.triu(random((600, 600), float if form == "real" else complex)), 10)
    A = R + (R.T if form == "symmetric" else R.conj().T)
    A = A @ A if form == "definite" else A
    inverse = np.linalg.inv(A)
    selected = supernodal.factorized(A).selected_inverse()
    tolerance = 1e3 * eps(float) * np.linalg.cond(A) * np.abs(inverse).max()
    assert np.abs(dense(selected) - inverse * (A != 0)).max() <= tolerance


def test_selected_inverse_refuses_clearly():
    with pytest.raises(ValueError, match="paged"):
        factor(np.eye(3), "paged").inverse_diagonal()
    with pytest.raises(ValueError, match="LU"):
        supernodal.lu(np.eye(3)).selected_inverse()


@pytest.mark.slow
def test_selected_inverse_keeps_to_the_limit():
    A = generate("poisson3d:24")
    F = supernodal.cholesky(A, memory_limit=supernodal.analyze(A).peak_bytes + 10**6)
    with pytest.raises(MemoryError, match="more than is left"):
        F.inverse_diagonal()


@given(matrices("ldl", doubles), seeds)
def test_selected_inverse_has_the_stored_zeros_of_the_diagonal(A, seed):
    n = A.shape[0]
    rows, columns = np.nonzero((A.toarray() != 0) | np.diag(random(n, seed=seed) > 0))
    A = sp.csc_array((A.toarray()[rows, columns], (rows, columns)), A.shape)
    F = supernodal.ldl(A)
    for Z in (F.selected_inverse(), pickle.loads(pickle.dumps(F)).selected_inverse()):
        assert np.array_equal(Z.indptr, A.indptr)
        assert_close(Z.toarray()[rows, columns], np.linalg.inv(dense(A))[rows, columns], 1e-9)


def test_selected_inverse_is_checked():
    A = np.array([[1e-13, 1, 0.7], [1, 1, 1], [0.7, 1, 3]])
    with warnings.catch_warnings(action="ignore"):
        F = supernodal.ldl(A, ordering="natural", pivot_threshold=0)
    with pytest.warns(supernodal.AccuracyWarning, match="selected inverse"):
        F.inverse_diagonal()


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_small_pivot_does_not_spoil_the_selected_inverse(dtype):
    """The first pivot passes the threshold, with multipliers near 100 that then cancel."""
    A = np.array([[0.012, 1, 1], [1, 1, 0.3], [1, 0.3, -0.9]], dtype)
    with tuning(column_flops=0, merge_growth=-1.0, small_factor=0):
        F = supernodal.ldl(block_diag([A, A]), ordering="natural", pivot_threshold=0.01)
        assert_close(F.selected_inverse().toarray()[:3, :3], np.linalg.inv(A), 20 * eps(dtype))
