"""Bands, trees and small matrices, which have shorter ways than the general one."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import assume, given
from hypothesis import strategies as st

import supernodal
from bench.problems import generate
from supernodal._testing import tuning

from ..support import (
    DTYPES,
    any_matrix,
    assert_close,
    backward_error,
    dense,
    dtypes,
    eps,
    random,
    seeds,
    tunings,
)

SYMMETRIES = ["general", "hermitian", "symmetric"]


def light_matrix(shape, symmetry, weak_share, dtype, seed, n=150):
    """A band or a tree whose diagonal is strong but for a share of it."""
    rng = np.random.default_rng(seed)
    later = np.arange(1, n)
    if shape == "tree":
        rows, columns = later, rng.integers(0, later)
    else:
        rows, columns = np.nonzero(np.tri(n, k=-1) - np.tri(n, k=-1 - shape))
    lower, upper = (
        sp.coo_array((random(len(rows), dtype, seed + k), (rows, columns)), (n, n)) for k in (0, 1)
    )
    A = lower + {"general": upper, "hermitian": lower.conj(), "symmetric": lower}[symmetry].T
    weights = np.where(rng.random(n) < weak_share, 0.05, 2) * rng.choice([-1, 1], n)
    return sp.csc_array(A + sp.diags_array(weights * (1 + abs(A).sum(axis=1))), dtype=dtype)


light_matrices = st.builds(
    light_matrix,
    st.sampled_from([1, 2, 5, "tree"]),
    st.sampled_from(SYMMETRIES),
    st.sampled_from([0, 0.1, 0.6]),
    dtypes,
    seeds,
)


@given(light_matrices, tunings, st.booleans())
def test_unrefined_solution_is_accurate_and_the_same_on_any_threads(A, sizes, paged):
    b = random(A.shape[0], A.dtype)
    with tuning(**sizes, always_page=paged):
        one, other = (
            supernodal.factorized(A, refine=False, pivot_threshold=0.25, threads=t)(b)
            for t in (1, 3)
        )
    assert np.array_equal(one, other)
    assert backward_error(A, one, b) < 100 * eps(A.dtype)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("symmetry", SYMMETRIES)
@pytest.mark.parametrize("shape", [1, 2, 3, 5, "tree"])
def test_dominant_diagonal_gives_the_factor_of_the_general_way(shape, symmetry, dtype):
    A = light_matrix(shape, symmetry, 0, dtype, 0)
    light = supernodal.factorized(A, ordering="natural")
    assert light.stats["method"] == "columns" or shape == "tree"
    with tuning(column_flops=0):
        general = supernodal.factorized(A, ordering="natural")
    assert np.array_equal(light.perm, general.perm)
    assert light.nnz == general.nnz
    for part in ("L", "U" if symmetry == "general" else "D"):
        ours, theirs = getattr(light, part), getattr(general, part)
        assert abs(ours - theirs).max() <= 16 * eps(dtype) * abs(theirs).max()


@pytest.mark.parametrize("threshold", [0.01, 0.25])
@pytest.mark.parametrize("make", [supernodal.ldl, supernodal.lu])
@pytest.mark.parametrize("diagonal", [1e-3, 0.3, 1.0001, 1.63])
def test_threshold_bounds_the_factor(diagonal, make, threshold):
    """The diagonal is constant, so the scaling is too."""
    A = sp.diags_array([-1, diagonal, -1], offsets=[-1, 0, 1], shape=(300, 300))
    assert abs(make(A, pivot_threshold=threshold).L).max() <= 1 / threshold


@pytest.mark.parametrize("dtype", DTYPES)
def test_tridiagonal_matrix_is_known_to_be_indefinite_without_an_attempt(dtype):
    n = 20
    unit = 1j if np.dtype(dtype).kind == "c" else 1
    critical = 2 * np.cos(np.pi / (n + 1))  # the diagonal that makes it singular

    def matrix(diagonal):
        bands = [unit, diagonal, np.conj(unit)]
        return sp.diags_array(bands, offsets=[-1, 0, 1], shape=(n, n), dtype=dtype, format="csc")

    assert "ldl" in repr(supernodal.analyze(matrix(0.99 * critical)))
    for diagonal in (critical, 1.01 * critical):
        assert "cholesky" in repr(supernodal.analyze(matrix(diagonal)))


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shift", [0.3, 3.9], ids=["strong diagonal", "weak diagonal"])
def test_ldl_after_a_failed_cholesky_is_ldl_itself(shift, dtype):
    shifts = np.where(np.arange(100) < 10, 0, shift)  # the leading tridiagonal stays definite
    A = (generate("poisson2d:10") - sp.diags_array(shifts)).astype(dtype)
    assert "cholesky" in repr(supernodal.analyze(A))
    b = random(100, dtype)
    retried, direct = supernodal.factorized(A), supernodal.ldl(A)
    assert retried.kind == "ldl"
    assert np.array_equal(retried.perm, direct.perm)
    assert np.array_equal(retried(b), direct(b))
    assert backward_error(A, retried(b), b) < 20 * eps(dtype)


def test_definite_matrix_whose_tridiagonal_part_is_not():
    A = np.full((6, 6), 0.9) + 0.1 * np.eye(6)
    assert supernodal.factorized(A).kind == "cholesky"


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("power", [0, 0.1, 0.3, 0.55, 0.9])
def test_neighbour_with_a_tiny_coupling_is_no_partner(power, dtype):
    t = 0.5 * float(np.finfo(dtype).tiny) ** power
    A = np.array([[0.1, t, 1], [t, 1, 0.5], [1, 0.5, 0.1]], dtype)
    x = np.array([1, 2, 3], dtype)
    F = supernodal.factorized(A, refine=False)
    assert np.allclose(F(A @ x), x, rtol=100 * eps(dtype), atol=0)
    assert F.inertia() == (2, 1, 0)


@pytest.mark.parametrize(
    "A", [[[1, 1, 0], [1, 1, 1e-200], [0, 1e-200, 1]], [[9, 9, 9], [9, -1, 9], [9, 9, 9]]]
)
def test_pair_does_not_hide_a_zero_pivot(A):
    with pytest.raises(supernodal.SingularMatrixError):
        supernodal.ldl(np.array(A, float))


# So unstable a factor may or may not look singular, as the rounding falls.
@pytest.mark.filterwarnings("ignore::supernodal.AccuracyWarning")
def test_threshold_of_zero_keeps_d_diagonal():
    A = np.array([[1e-8, 1], [1, -1e-8]], np.float32)
    F = supernodal.ldl(A, pivot_threshold=0, ordering="natural")
    assert sp.triu(F.D, 1).nnz == 0
    assert np.allclose(F(A @ np.array([1, 2], np.float32)), [1, 2], rtol=1e-6)


@given(seeds, dtypes, st.sampled_from(SYMMETRIES))
def test_entries_of_every_size_in_a_well_conditioned_matrix(seed, dtype, symmetry):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(3, 12))
    sizes = float(np.finfo(dtype).tiny) ** (rng.random((n, n)) ** rng.choice([1, 4]))
    A = random((n, n), dtype, seed) * sizes / (4 * n)
    A = A + {"general": 0 * A, "hermitian": A.conj(), "symmetric": A}[symmetry].T
    # Ones far from the diagonal, and a diagonal that is weak but needs no matching.
    A = (A + np.eye(n)[::-1] + np.diag(rng.choice([-0.3, 0.1, 0.26], n))).astype(dtype)
    b = random(n, dtype)
    x = supernodal.factorized(A, refine=False, ordering="natural")(b)
    assert backward_error(sp.csc_array(A), x, b) < 100 * eps(dtype)


@given(
    seeds,
    dtypes,
    st.integers(0, 5),
    st.integers(0, 5),
    st.integers(1, 30),
    st.sampled_from([0.01, 3]),
)
def test_lopsided_band_with_holes(seed, dtype, lower, upper, n, weight):
    rng = np.random.default_rng(seed)
    mask = (np.tri(n, k=upper) - np.tri(n, k=-1 - lower)) * (rng.random((n, n)) < 0.9)
    M = (random((n, n), dtype, seed) * mask + weight * (1 + lower + upper) * np.eye(n)).astype(
        dtype
    )
    assume(np.linalg.cond(M) < 1e3)
    A, b = sp.csr_array(M), random(n, dtype)
    F = supernodal.lu(A, ordering="natural")
    for factor in (1, 2):
        for G in (F, pickle.loads(pickle.dumps(F))):
            assert backward_error(factor * A.T, G(b, "T"), b) < 20 * eps(dtype)
            assert_close(dense(G.L @ G.U)[np.ix_(G.perm_r, G.perm_c)], factor * M, 500 * eps(dtype))
        F.refactor(2 * A)


@pytest.mark.slow
@given(any_matrix, st.sampled_from(["csr", "csc"]), tunings)
def test_default_options_give_the_bits_of_the_general_way(A, layout, sizes):
    A, b = A.asformat(layout), random(A.shape[0], A.dtype)
    with tuning(**sizes):
        at_once, general = supernodal.factorized(A), supernodal.factorized(A, threads=1)
        assert at_once.kind == general.kind
        assert at_once.stats.keys() == general.stats.keys()
        assert np.array_equal(at_once(b), general(b))
        assert np.array_equal(supernodal.spsolve(A, b), general(b))
        for F in (at_once, general):
            F.refactor(3 * A)
        assert np.array_equal(at_once(b), general(b))
