import contextlib
import pickle
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import supernodal
from supernodal._testing import tuning

from ..support import (
    assert_close,
    backward_error,
    dense,
    matrices,
    neumann,
    random,
    redundant_constraint,
    seeds,
    tunings,
)

MAKERS = [supernodal.factorized, supernodal.cholesky, supernodal.ldl, supernodal.lu]


def with_dependent_lines(core, nullity, seed):
    n = len(core)
    extra = random((nullity, n), seed=seed) * (random((nullity, n), seed=seed + 1) > 0.8)
    E = np.vstack([np.eye(n), extra])[np.random.default_rng(seed).permutation(n + nullity)]
    return sp.csc_array(E @ core @ E.T)


def assert_nullity(F, A, nullity):
    n = A.shape[0]
    Z = F.null_space()
    assert (F.rank, Z.shape) == (n - nullity, (n, nullity))
    assert_close(Z.conj().T @ Z, np.eye(nullity), 1e-12)
    assert np.abs(A @ Z).max(initial=0) <= 1e-11 * abs(A).max()
    b = A @ random(n, A.dtype)
    assert backward_error(A, F(b), b) < 1e-13


@given(
    st.sampled_from(["cholesky", "ldl", "symmetric", "lu"]),
    st.data(),
    st.integers(0, 4),
    seeds,
    tunings,
    st.sampled_from([1e-100, 1, 1e100]),
    st.booleans(),
)
def test_dependent_rows_and_columns(kind, data, nullity, seed, sizes, scale, paged):
    core = dense(data.draw(matrices(kind, st.sampled_from([np.float64, np.complex128]), 30)))
    A = with_dependent_lines(core, nullity, seed) * scale
    with tuning(**sizes, always_page=paged):
        F = supernodal.factorized(A, singular="allow")
        assert_nullity(F, A, nullity)
        assert_nullity(pickle.loads(pickle.dumps(F)), A, nullity)


@pytest.mark.parametrize("make", MAKERS)
def test_neumann_problem_in_pieces(make):
    A = sp.block_diag(
        [neumann(40), 1e-12 * neumann(7), sp.csc_array((1, 1)), 1e9 * neumann(20)], "csc"
    )
    F = make(A, singular="allow")
    assert_nullity(F, A, 4)
    assert (F.slogdet(), F.condest()) == ((0, -np.inf), np.inf)
    assert make is supernodal.lu or F.inertia() == (A.shape[0] - 4, 0, 4)


@pytest.mark.slow
@pytest.mark.parametrize("units", [(1.0, 1.0), (1e-6, 2e11), (1e3, 1e-9)])
@pytest.mark.parametrize("length", [1, 30])
def test_free_elastic_body_has_six_null_vectors(units, length):
    skfem = pytest.importorskip("skfem")
    from skfem.models.elasticity import lame_parameters, linear_elasticity

    size, modulus = units
    across = np.linspace(0, size, 5)
    mesh = skfem.MeshHex.init_tensor(np.linspace(0, length * size, 4 * length + 1), across, across)
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementHex1()), intorder=2)
    A = linear_elasticity(*lame_parameters(modulus, 0.3)).assemble(basis)
    assert_nullity(supernodal.factorized(A, singular="allow"), A, 6)


@pytest.mark.parametrize("make", MAKERS)
def test_small_pivot_is_not_a_null_one(make):
    A = neumann(20).tolil()
    A[0, 0] += 1e-9
    assert_nullity(make(A, singular="allow"), A.tocsc(), 0)


def test_semidefinite_cholesky():
    A = neumann(6)
    F = supernodal.cholesky(A, singular="allow")
    assert F.kind == "cholesky"
    assert_close(F.L @ F.L.T, A[F.perm][:, F.perm], 1e-14)
    with pytest.raises(supernodal.NotPositiveDefiniteError):
        supernodal.cholesky(A - 0.5 * sp.eye_array(36), singular="allow")


def test_inconsistent_system_warns():
    with pytest.warns(supernodal.AccuracyWarning, match="inconsistent"):
        supernodal.factorized(neumann(10), singular="allow")(np.ones(100))


def test_downdate_to_a_singular_matrix():
    A = neumann(3)
    F = supernodal.cholesky(A, singular="allow")
    F.update(np.eye(9, 1))
    assert F.rank == 9
    F.downdate(np.eye(9, 1))
    assert_nullity(F, A, 1)


@pytest.mark.parametrize("seed", [1015, 1041, 1358, 1666])
def test_null_column_is_not_taken_as_the_partner_of_a_weak_one(seed):
    core = random((5, 5), seed=seed)
    A = with_dependent_lines(core + core.T, 3, seed)
    assert_nullity(supernodal.factorized(A, singular="allow"), A, 3)


@pytest.mark.parametrize("seed", [83, 149, 669, 1030])
def test_matching_through_tiny_entries_does_not_lower_the_rank(seed):
    upper = np.triu(random((6, 6), seed=seed) * (random((6, 6), seed=seed + 7) > 0), 1)
    diagonal = np.where(random(6, seed=seed + 9) > 0.5, 1, 1e-14)
    A = with_dependent_lines(upper + upper.T + np.diag(diagonal), 3, seed)
    assert_nullity(supernodal.factorized(A, singular="allow"), A, 3)


@pytest.mark.parametrize("scale", [1e-100, 1, 1e100])
def test_steep_null_vector_at_any_scale(scale):
    n = 12
    A = sp.diags_array([np.ones(n), -4 * np.ones(n - 1)], offsets=[0, 1]).toarray()
    A[-1] = A[:-1].sum(axis=0)
    A = sp.csc_array(A * scale)
    assert_nullity(supernodal.factorized(A, singular="allow", ordering="natural"), A, 1)


def queue(n, arrivals, service):
    Q = sp.diags_array([service, arrivals], offsets=[-1, 1], shape=(n, n))
    return Q - sp.diags_array(Q.sum(axis=1))


@given(st.integers(2, 400), st.floats(0.1, 10), st.integers(1, 12), st.booleans(), st.booleans())
def test_singularity_that_no_pivot_shows(n, load, classes, transpose, symmetrize):
    Q = sp.block_diag([queue(n, load * (1 + k / 7), 1.3) for k in range(classes)], "csc")
    if symmetrize:
        Q = (Q.multiply(Q.T)).sqrt() - 2 * sp.diags_array(abs(Q.diagonal()))
    A = sp.csc_array(Q.T if transpose else Q)
    assert_nullity(supernodal.factorized(A, singular="allow"), A, classes)


def test_rank_without_leave_to_be_singular_is_checked():
    F = supernodal.factorized(queue(50, 0.65, 1.3).T)
    with pytest.warns(supernodal.AccuracyWarning, match="no pivot shows"):
        assert F.rank == 50


@pytest.mark.parametrize("method", ["auto", "multifrontal"])
@pytest.mark.parametrize("factor", [1, 1 + 2j])
@pytest.mark.parametrize("make", [supernodal.ldl, supernodal.lu])
def test_redundant_constraint_is_told_from_a_weak_one(make, factor, method):
    """LU's pivots pair the constraints with other variables. In the last seeds LDL's grow."""
    for seed in (*range(20), 257, 321, 749, 1528, 1710):
        A = factor * redundant_constraint(seed)
        with contextlib.suppress(supernodal.SingularMatrixError):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                make(A, method=method)
            assert "singular to rounding" in str(caught[0].message)
        n = A.shape[0]
        assert make(A, method=method, singular="allow").rank == n - 1
        weak = A + sp.diags_array(1e-11 * (np.arange(n) == n - 1))
        assert backward_error(weak, make(weak, method=method)(np.ones(n)), np.ones(n)) < 1e-15
