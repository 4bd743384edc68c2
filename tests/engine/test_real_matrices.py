import warnings

import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla

import supernodal

from ..support import METHODS, backward_error, random, transformed


@pytest.mark.matrices("spd/*.npz", "complex/mhd1280b.npz")
def test_every_schedule_without_refinement(path):
    A = sp.load_npz(path)
    b = random(A.shape[0], A.dtype)
    for method in METHODS:
        F = supernodal.cholesky(A, method=method, refine=False)
        assert backward_error(A, F(b), b) < 1e-14, method


@pytest.mark.matrices("spd/*.npz", "indefinite/*.npz", "unsymmetric/*.npz", "complex/*.npz")
def test_plain_factorized(path):
    A = sp.load_npz(path)
    x = random(A.shape[0], A.dtype)
    F = supernodal.factorized(A)
    for trans in "NH":
        B = transformed(A, trans)
        for b in (x, B @ x):
            assert backward_error(B, F(b, trans), b) < 1e-14


@pytest.mark.matrices("singular/*.npz")
def test_singular_gets_the_error_or_the_warning(path):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises((supernodal.SingularMatrixError, supernodal.AccuracyWarning)):
            supernodal.factorized(sp.load_npz(path))


@pytest.mark.matrices("singular/*.npz")
def test_singular_allowed(path):
    A = sp.load_npz(path)
    F = supernodal.factorized(A, singular="allow")
    b = A @ random(A.shape[0], A.dtype)
    assert F.rank < A.shape[0]
    assert backward_error(A, F(b), b) < 1e-13
    assert abs(A @ F.null_space()).max() < 1e-11 * abs(A).max()


@pytest.mark.matrices("unsymmetric/bayer10.npz")
def test_fill_is_near_superlus(path):
    A = sp.csc_array(sp.load_npz(path))
    assert supernodal.factorized(A).nnz <= 1.5 * spla.splu(A).nnz
