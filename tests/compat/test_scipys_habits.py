"""What code that was written for SciPy relies on."""

import pickle
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from hypothesis import given
from hypothesis import strategies as st

import supernodal

from ..support import (
    any_matrix,
    assert_close,
    dense,
    doubles,
    eps,
    matrices,
    neumann,
    random,
    seeds,
)


@given(st.sampled_from(["cholesky", "lu"]), st.data(), seeds, st.sampled_from([np.inf, -np.inf]))
def test_infinite_diagonal_pins_its_unknown(kind, data, seed, value):
    A = data.draw(matrices("cholesky", doubles)).toarray()
    A = np.tril(A) if kind == "lu" else A
    n = len(A)
    is_free = random(n, seed=seed) > -0.5
    is_free[seed % n] = False
    b = random(n, A.dtype)
    expected = np.zeros_like(b)
    expected[is_free] = np.linalg.solve(A[is_free][:, is_free], b[is_free])
    refactored = supernodal.factorized(A)
    A[~is_free, ~is_free] = value
    A = data.draw(st.sampled_from([sp.csr_array, sp.csc_array]))(A)
    before = A.data.copy()
    refactored.refactor(A)
    F = supernodal.splu(A)
    for x in (F(b), refactored(b), pickle.loads(pickle.dumps(F))(b), supernodal.spsolve(A, b)):
        assert_close(x, expected, 1e-13)
        assert np.all(x[~is_free] == 0)
    assert np.array_equal(A.data, before)
    assert np.all(F.U.diagonal()[F.perm_c[~is_free]] == value)
    assert (F.slogdet()[1], F.condest()) == (np.inf, np.inf)


def test_infinity_elsewhere_is_refused():
    pinned = np.array([[2, 1], [1, np.inf]])
    F = supernodal.factorized(pinned)
    assert F.inverse_diagonal() == pytest.approx([0.5, 0])
    for call in (
        lambda: supernodal.cholesky(pinned),
        lambda: F.update([1, 0]),
        lambda: F.sqrt @ np.ones(2),
        lambda: supernodal.factorized([[np.inf, np.inf], [1, 1]]),
        lambda: supernodal.factorized([[np.nan, 0], [1, np.inf]]),
    ):
        with pytest.raises(ValueError, match="must be finite"):
            call()


@given(any_matrix, seeds, st.sampled_from([1, -1, 0.25]), st.booleans())
def test_equal_rows_raise(A, seed, multiple, symmetric):
    A = A.toarray()
    n = len(A)
    E = np.vstack([np.eye(n), multiple * np.eye(n)[seed % n]]).astype(A.dtype)
    B = E @ A @ E.T if symmetric else E @ np.hstack([A, random((n, 1), A.dtype)])
    with pytest.raises(supernodal.SingularMatrixError):
        supernodal.splu(B)
    assert supernodal.slogdet(B) == (0, -np.inf)


@given(st.integers(3, 60), st.floats(0.1, 0.9), st.sampled_from([1e-15, 1e-16, 1e-17]))
def test_inverse_iteration_through_the_patch_is_as_quiet_as_scipys(n, rate, shift):
    Q = sp.diags_array([np.full(n - 1, rate), np.full(n - 1, 1 - rate)], offsets=[-1, 1])
    Q = sp.csc_array(Q - sp.diags_array(Q.sum(0)))
    A = sp.csc_array(Q + shift * sp.eye_array(n))
    with warnings.catch_warnings(record=True) as theirs:
        warnings.simplefilter("always")
        spla.spsolve(A, np.ones(n))
    if not theirs:
        with supernodal.patch_scipy():
            found = (
                spla.spsolve(A, np.ones(n)),
                spla.splu(A).solve(np.ones(n)),
                spla.factorized(A)(np.ones(n)),
            )
        for x in found:
            assert abs(Q @ x).max() < 1e-12 * abs(x).max()


def test_patch_still_tells_of_a_bad_solve_and_direct_calls_of_all():
    A = neumann(11)
    A.setdiag(A.diagonal() * (1 + eps(float) * (np.arange(121) % 7 == 0)))
    overflowing = sp.diags_array([np.ones(400), -100 * np.ones(399)], offsets=[0, 1], format="csc")
    with supernodal.patch_scipy():
        spla.splu(A)
        with pytest.warns(supernodal.AccuracyWarning, match="singular to rounding"):
            supernodal.splu(A)
        with pytest.warns(supernodal.AccuracyWarning, match="backward error"):
            spla.spsolve(overflowing, np.ones(400))
        with pytest.raises(supernodal.SingularMatrixError):
            spla.splu(sp.csc_array([[1.0, 3], [2, 6]]))
        with pytest.warns(spla.MatrixRankWarning):
            assert np.isnan(spla.spsolve(sp.csc_array([[1.0, 3], [2, 6]]), np.ones(2))).all()


def test_ill_conditioned_matrix_is_not_called_singular():
    D = sp.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(498, 500))
    A = sp.csc_array(sp.eye_array(500) + 1.2e5 * D.T @ D, dtype=np.float32)
    with pytest.warns(supernodal.AccuracyWarning, match="ill conditioned for float32") as caught:
        x = supernodal.spsolve(A, np.ones(500, np.float32))
    assert "singular" not in str(caught[0].message)
    assert_close(x, np.linalg.solve(dense(A), np.ones(500)), 0.1)
