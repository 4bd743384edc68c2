"""All that is done with a factor besides solving, against dense NumPy."""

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

from .support import (
    METHODS,
    any_matrix,
    assert_close,
    backward_error,
    dense,
    doubles,
    eps,
    matrices,
    orderings,
    random,
    seeds,
    transformed,
    tunings,
)

# In memory, paged, or loaded.
places = st.sampled_from(["memory", "paged", "loaded"])


def factor(A, place, **options):
    with tuning(always_page=place == "paged"):
        F = supernodal.factorized(A, **options)
    return pickle.loads(pickle.dumps(F)) if place == "loaded" else F


@given(any_matrix, tunings, places)
def test_slogdet(A, sizes, place):
    sign, log = np.linalg.slogdet(dense(A))
    with tuning(**sizes):
        for found in (
            factor(A, place).slogdet(),
            supernodal.lu(A).slogdet(),
            supernodal.slogdet(A),
        ):
            assert (found[0].dtype, found[1].dtype) == (A.dtype, A.real.dtype)
            assert found == pytest.approx((sign, log), abs=1e4 * eps(A.dtype))


def test_slogdet_does_not_overflow():
    assert supernodal.slogdet(sp.eye_array(1001) * -1e300) == pytest.approx(
        (-1, 1001 * 300 * np.log(10))
    )
    assert supernodal.slogdet([[1.0, 2.0], [2.0, 4.0]]) == (0, -np.inf)


@given(st.sampled_from(["cholesky", "ldl"]).flatmap(matrices), tunings, places)
def test_inertia(A, sizes, place):
    eigenvalues = np.linalg.eigvalsh(dense(A))
    with tuning(**sizes):
        assert factor(A, place).inertia() == (np.sum(eigenvalues > 0), np.sum(eigenvalues < 0), 0)


@given(any_matrix, places)
def test_condest(A, place):
    state = np.random.get_state()[1].copy()
    assert 0.3 < factor(A, place).condest() / np.linalg.cond(dense(A), 1).real < 1.01
    assert np.array_equal(np.random.get_state()[1], state)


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


@pytest.mark.parametrize("name", ["poisson3d:20", "helmholtz3d:18"])
def test_selected_inverse_with_the_real_block_sizes(name):
    A = generate(name)
    F = supernodal.factorized(A)
    assert_close(np.ravel((F.selected_inverse() * A).sum(axis=1)), np.ones(A.shape[0]), 1e-10)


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


@given(st.data(), any_matrix, tunings, st.booleans())
def test_schur(data, A, sizes, paged):
    n = A.shape[0]
    keep = np.array(data.draw(st.permutations(range(n)))[: data.draw(st.integers(0, n))], int)
    rest = np.setdiff1d(np.arange(n), keep)
    B = dense(A)
    inner = B[np.ix_(rest, rest)]
    if len(rest) and np.linalg.norm(B, 2) > 300 * np.linalg.svd(inner, compute_uv=False).min():
        keep, rest, inner = np.arange(n), rest[:0], inner[:0, :0]
    b = random((n, 2), A.dtype)
    coupling = np.linalg.solve(inner.T, B[np.ix_(keep, rest)].T).T
    tolerance = 1e5 * eps(A.dtype)
    with tuning(**sizes, always_page=paged):
        S = supernodal.schur(A, keep, ordering=data.draw(orderings(n)))
        expected = B[np.ix_(keep, keep)] - coupling @ B[np.ix_(rest, keep)]
        assert S.matrix.dtype == A.dtype
        assert_close(S.matrix, expected, tolerance)
        assert_close(S.condense(b), b[keep] - coupling @ b[rest], tolerance)
        x = np.linalg.solve(B, b)
        assert_close(S.expand(b, x[keep]), x, tolerance)


def test_schur_may_be_singular_but_the_rest_may_not():
    assert supernodal.schur([[1.0, 2.0], [2.0, 4.0]], [1]).matrix == [[0.0]]
    with pytest.raises(supernodal.SingularMatrixError):
        supernodal.schur([[0.0, 1.0], [1.0, 0.0]], [1])
    for keep in ([0, 0], [2], [0.5]):
        with pytest.raises(ValueError, match="keep"):
            supernodal.schur(np.eye(2), keep)


@given(
    st.data(), matrices("cholesky"), tunings, places, st.sampled_from(METHODS), st.booleans(), seeds
)
def test_update_and_downdate(data, A, sizes, place, method, fits, seed):
    n = A.shape[0]
    tolerance = 1e3 * eps(A.dtype)
    b = random(n, A.dtype)
    with tuning(**sizes):
        F = factor(A, place, method=method, ordering=data.draw(orderings(n)))
        columns = data.draw(st.lists(st.integers(0, n - 1), max_size=3))
        pattern = (
            dense(F.L)[np.argsort(F.perm)][:, columns] != 0
            if fits
            else random((n, len(columns)), seed=seed + 1) > 1
        )
        C = random((n, len(columns)), A.dtype, seed) * pattern
        for change, B in ((F.update, dense(A) + C @ C.conj().T), (F.downdate, dense(A))):
            change(sp.csc_array(C))
            for G in (F, pickle.loads(pickle.dumps(F))):
                assert_close(G.L, np.linalg.cholesky(B[np.ix_(G.perm, G.perm)]), tolerance)
                assert_close(G(b), np.linalg.solve(B, b), tolerance)
                assert G.slogdet()[1] == pytest.approx(np.linalg.slogdet(B)[1], abs=n * tolerance)
                assert G.stats["out_of_core"] or np.allclose(
                    G.inverse_diagonal(), np.linalg.inv(B).diagonal(), tolerance, 0
                )


def test_update_within_the_pattern_does_not_factor_again():
    A = generate("poisson2d:30")
    F = supernodal.cholesky(A)
    before = F.stats
    c = np.zeros(900)
    c[[400, 401]] = 1, -1
    F.update(c)
    assert F.stats == before
    assert backward_error(A + np.outer(c, c), F(c), c) < 1e-15


@pytest.mark.parametrize("rows", [[400, 401], [0, 899]], ids=["in place", "anew"])
def test_failed_downdate_changes_nothing(rows):
    F = supernodal.cholesky(generate("poisson2d:30"))
    b = random(900)
    before = F(b)
    C = np.zeros((900, 2))
    C[rows] = [[0.1, 9], [0.1, 9]]
    with pytest.raises(supernodal.NotPositiveDefiniteError):
        F.downdate(C)
    with pytest.raises(ValueError, match="NaN"):
        F.update(C * np.nan)
    assert np.array_equal(F(b), before)


@given(
    st.sampled_from(["cholesky", "ldl", "symmetric", "lu"]),
    st.data(),
    tunings,
    places,
    st.sampled_from([1e-200, 1, 1e200]),
    st.sampled_from("NTH"),
)
def test_single_precision_is_refined_to_double(kind, data, sizes, place, scale, trans):
    A = data.draw(matrices(kind, doubles))
    b = random((A.shape[0], 2), A.dtype)
    with tuning(**sizes):
        F = factor(A * scale, place, precision="single")
        assert backward_error(transformed(A, trans), F(b, trans) * scale, b) < 5e-15
        assert (
            2 * F.stats["factor_bytes"] <= 1.3 * factor(A * scale, place).stats["factor_bytes"] + 64
        )


@pytest.mark.parametrize("condition", [1e6, 1e7, 1e12])
def test_single_precision_gives_way_to_double(condition):
    Q = np.linalg.qr(random((40, 40)))[0]
    A = (Q * np.geomspace(1, condition, 40)) @ Q.T
    b = random(40)
    assert backward_error(A, supernodal.factorized((A + A.T) / 2, precision="single")(b), b) < 5e-15


def test_single_precision_without_refinement_is_a_preconditioner():
    A = generate("poisson2d:20")
    b = random(400)
    x = supernodal.factorized(A, precision="single", refine=False)(b)
    assert x.dtype == np.float64
    assert 1e-10 < backward_error(A, x, b) < 1e-6


def test_single_precision_is_refined_whatever_the_units():
    A, x = np.array([[2, 1e8], [1e8, 2e16]]), np.array([1 / 3, 1e-8 / 7])
    assert_close(supernodal.factorized(A, precision="single")(A @ x) / x, np.ones(2), 1e-14)


def test_downdate_that_cancels_warns():
    F = supernodal.cholesky([[2.0, 1.0], [1.0, 2.0]])
    F.update([1e6 / 3, 0])
    with pytest.warns(supernodal.AccuracyWarning, match="cancelled"):
        F.downdate([1e6 / 3, 0])


def test_selected_inverse_keeps_to_the_limit():
    A = generate("poisson3d:24")
    F = supernodal.cholesky(A, memory_limit=supernodal.analyze(A).peak_bytes + 10**6)
    with pytest.raises(MemoryError, match="more than is left"):
        F.inverse_diagonal()


@given(st.integers(2, 6), st.floats(2, 16), seeds, st.booleans(), st.booleans())
def test_downdates_are_right_or_warn(steps, digits, seed, saved, fills):
    A, b = generate("poisson2d:6"), np.ones(36)
    c = np.zeros(36)
    c[[7, 30 if fills else 8]] = 1, random((), seed=seed)
    F = supernodal.cholesky(A)
    expected = F(b)
    sizes = np.logspace(0, digits / 2 - 1, steps)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for size in sizes:
            F.update(size * c)
        for size in sizes[::-1]:
            F = pickle.loads(pickle.dumps(F)) if saved else F
            F.downdate(size * c)
    assert not caught or digits > 6
    assert caught or np.abs(F(b) / expected - 1).max() < 1e-8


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
