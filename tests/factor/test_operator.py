import numpy as np
import pytest
import scipy
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from hypothesis import given
from hypothesis import strategies as st

import supernodal
from bench.problems import generate
from supernodal._testing import tuning

from ..support import (
    any_matrix,
    assert_close,
    backward_error,
    dense,
    eps,
    factor,
    matrices,
    orderings,
    places,
    random,
    transformed,
    tunings,
)

A = generate("poisson2d:20")
NEARBY = A + 0.01 * sp.eye_array(400)


@pytest.mark.parametrize("solver", [spla.cg, spla.minres, spla.gmres, spla.bicg, spla.bicgstab])
def test_preconditions_the_krylov_solvers(solver):
    b = random(400)
    steps = []
    extra = {"callback_type": "pr_norm"} if solver is spla.gmres else {}
    x, info = solver(
        A, b, M=supernodal.factorized(NEARBY), rtol=1e-10, callback=steps.append, **extra
    )
    assert info == 0
    assert len(steps) <= 10
    assert backward_error(A, x, b) < 1e-9


def test_eigensolvers():
    # A square's eigenvalues come in pairs, and lobpcg mixes their vectors after accepting them.
    B = A + sp.diags_array(np.linspace(0, 0.1, 400))
    expected = np.linalg.eigvalsh(dense(B))[:3]
    F = supernodal.factorized(B)
    assert_close(np.sort(spla.eigsh(B, 3, sigma=0, OPinv=F)[0]), expected, 1e-10)
    assert_close(
        spla.lobpcg(B, random((400, 3)), M=F, largest=False, tol=1e-8, maxiter=30)[0],
        expected,
        1e-10,
    )


@given(any_matrix)
def test_operator_algebra(B):
    F = supernodal.factorized(B)
    inverse = np.linalg.inv(dense(B))
    b = random((B.shape[0], 2), B.dtype)
    tolerance = 1e4 * eps(B.dtype)
    assert isinstance(F, spla.LinearOperator)
    for operator, expected in [
        (F, inverse),
        (F.T, inverse.T),
        (F.H, inverse.conj().T),
        (F.T.H, inverse.conj()),
        (F.H.T, inverse.conj()),
        (2 * F @ F, 2 * inverse @ inverse),
    ]:
        assert_close(operator @ b, expected @ b, tolerance)
        assert_close(operator @ b[:, 0], expected @ b[:, 0], tolerance)
        assert_close(operator.rmatvec(b[:, 0]), expected.conj().T @ b[:, 0], tolerance)


def test_stats():
    stats = supernodal.factorized(A, ordering="amd", method="rlb", threads=3).stats
    expected = {
        "ordering": "amd",
        "method": "rlb",
        "threads": 3,
        "out_of_core": False,
        "bytes_read": 0,
        "bytes_written": 0,
        "delayed_pivots": 0,
    }
    assert expected.items() <= stats.items()
    assert stats["flops"] == stats.flops == supernodal.analyze(A, ordering="amd").flops
    assert 0 < stats["ordering_seconds"] < stats["analysis_seconds"]
    assert stats["factor_seconds"] > 0


def test_failed_refactor_blocks_solves_until_one_succeeds():
    F = supernodal.cholesky(A)
    for bad in (-A, A * np.nan, A - 3 * sp.eye_array(400)):
        with pytest.raises(ValueError):  # LinAlgError is one
            F.refactor(bad)
        with pytest.raises(RuntimeError, match="refactor"):
            F(np.ones(400))
    F.refactor(A)
    assert backward_error(A, F(np.ones(400)), np.ones(400)) < 1e-15


def test_closed_factor_refuses():
    with supernodal.factorized(A) as F:
        transposed = F.T
    F.close()
    for use in (
        lambda: F(np.ones(400)),
        lambda: transposed @ np.ones(400),
        lambda: F.L,
        lambda: F.refactor(A),
        F.slogdet,
    ):
        with pytest.raises(ValueError, match="closed"):
            use()


def test_the_callers_matrix_may_change_afterwards():
    B = sp.csc_array(generate("shifted3d:6"))
    original = B.copy()
    F = supernodal.factorized(B)
    B.data[:], B.indices[:] = np.nan, -5
    assert backward_error(original, F(np.ones(216)), np.ones(216)) < 4e-15


def test_parts_of_other_kinds_are_absent():
    assert not any(hasattr(supernodal.cholesky(A), name) for name in ("D", "U", "perm_r"))
    assert not any(hasattr(supernodal.lu(A), name) for name in ("D", "sqrt", "inv_sqrt"))


@pytest.mark.skipif(
    np.lib.NumpyVersion(scipy.__version__) < "1.18.0", reason="this SciPy takes no batches"
)
@pytest.mark.parametrize("batch", [(9,), (2,), (2, 3), (0,)])
def test_batches_of_vectors_and_matrices(batch):
    A = generate("convection2d:3") * (1 + 2j)
    F, inverse = supernodal.factorized(A), np.linalg.inv(A.toarray())
    x, X = random((*batch, 9), complex), random((*batch, 9, 9), complex)
    for operator, expected in ((F, inverse), (F.T, inverse.T), (F.H, inverse.conj().T)):
        assert_close(operator.matvec(x), x @ expected.T, 1e-14)
        assert_close(operator.rmatvec(x), x @ expected.conj(), 1e-14)
        assert_close(operator @ X, expected @ X, 1e-14)
        assert_close(operator.rmatmat(X), expected.conj().T @ X, 1e-14)


def test_operator_has_the_attributes_that_scipy_would_give_it():
    for n, dtype in (2, np.float32), (3, np.complex128):
        F = supernodal.factorized(np.eye(n, dtype=dtype))
        own = dict(vars(F))
        spla.LinearOperator.__init__(F, dtype, (n, n))
        assert vars(F) == own


@given(st.data(), matrices("cholesky"), tunings, places, st.sampled_from([None, "single"]))
def test_square_roots(data, A, sizes, place, precision):
    n = A.shape[0]
    tolerance = 100 * eps(np.float32 if precision else A.dtype)
    with tuning(**sizes):
        F = factor(A, place, ordering=data.draw(orderings(n)), precision=precision)
        G = F.sqrt @ np.eye(n, dtype=A.dtype)
        assert_close(G @ G.conj().T, A, tolerance)
        for trans, pick in (("N", lambda op: op), ("T", lambda op: op.T), ("H", lambda op: op.H)):
            z = random(n, A.dtype)
            assert_close(pick(F.sqrt) @ z, transformed(G, trans) @ z, tolerance)
            assert_close(pick(F.inv_sqrt) @ z, np.linalg.solve(transformed(G, trans), z), tolerance)
