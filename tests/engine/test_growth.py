"""Element growth, and dense rows, whose sums are none."""

import re
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import assume, given
from hypothesis import strategies as st

import supernodal
from bench.problems import generate
from bench.problems.grids import ring
from supernodal._engine import pivoting
from supernodal._testing import tuning

from ..support import (
    any_matrix,
    assert_close,
    backward_error,
    dense,
    eps,
    neumann,
    random,
    seeds,
    transformed,
    tunings,
)


@given(
    st.sampled_from([60, 300, 3000]),
    st.integers(3, 7),
    seeds,
    st.sampled_from(["auto", "natural", "nested-dissection"]),
    st.sampled_from([None, 1.0]),
)
def test_periodic_band(n, width, seed, ordering, threshold):
    A = ring(n, random(width, seed=seed))
    eigenvalues = np.fft.fft(A[:, [0]].toarray().ravel())
    assume(abs(eigenvalues).max() < 100 * abs(eigenvalues).min())
    options = {"ordering": ordering, "pivot_threshold": threshold}
    assert supernodal.slogdet(A, **options)[1] == pytest.approx(
        np.log(abs(eigenvalues)).sum(), abs=1e-8
    )
    F, b = supernodal.splu(A, refine=False, **options), random(n)
    assert backward_error(A, F(b), b) < 1e-10
    assert F.nnz < 20 * width * n


@given(st.integers(30, 120), st.floats(0.2, 1), st.booleans(), tunings)
def test_wilkinsons_matrix(n, diagonal, transpose, sizes):
    A = diagonal * np.eye(n) - np.tri(n, k=-1)
    A[:, -1] = 1
    A = A.T if transpose else A
    b = random(n)
    with tuning(**sizes):
        F = supernodal.lu(A, ordering="natural", refine=False)
        assert backward_error(A, F(b), b) < 1e-10
        assert abs(F.U).max() < 1e7


@given(any_matrix, tunings, st.sampled_from(["ROOK", "STRICTEST"]), st.integers(0, 3))
def test_rook_pivoting(A, sizes, name, kept):
    rule, b = getattr(pivoting, name), random(A.shape[0], A.dtype)
    with tuning(**sizes), pytest.MonkeyPatch.context() as patch:
        patch.setattr(pivoting, "rules", lambda _: (rule, rule))
        one, other = (supernodal.lu(A, refine=False, threads=count) for count in (1, 3))
        assert np.array_equal(one(b), other(b))
        assert backward_error(A, one(b), b) < 200 * eps(A.dtype)
        if 0 < kept < A.shape[0] and np.linalg.cond(dense(A)[kept:, kept:]) < 100:
            inverse = np.linalg.inv(dense(A))[:kept, :kept]
            product = supernodal.schur(A, range(kept)).matrix @ inverse
            assert np.abs(product - np.eye(kept)).max() < 1e4 * eps(A.dtype)


def test_lax_threshold_keeps_the_diagonal_and_tells_of_growth():
    A = np.eye(40) - np.tri(40, k=-1)
    A[:, -1] = 1
    F = supernodal.lu(A, pivot_threshold=0, ordering="natural")
    assert np.array_equal(F.perm_r, np.arange(40))
    assert backward_error(A, F(random(40)), random(40)) < 4e-15
    for result in (F.slogdet, lambda: F.U):
        with pytest.warns(supernodal.AccuracyWarning, match="entries grew"):
            result()


def test_scaling_that_would_magnify_rounding_is_not_used():
    n = 15
    A = sp.diags_array([np.ones(n), -6 * np.ones(n - 1)], offsets=[0, -1]).toarray()
    A[0, -1] = 1e-15
    F = supernodal.lu(A[::-1])
    assert np.abs(dense(F.L @ F.U)[F.perm_r][:, F.perm_c] - A[::-1]).max() < 1e-13


@given(
    st.integers(2000, 30000),
    st.sampled_from([np.float32, np.float64, np.complex128]),
    st.booleans(),
)
def test_row_of_ones_raises_no_alarm(n, dtype, symmetric):
    column = np.ones((n, 1)) * (1 if symmetric else 3)
    A = sp.block_array([[sp.eye_array(n), column], [np.ones((1, n)), None]]).astype(dtype)
    F = supernodal.factorized(A)
    x = F(np.eye(1, n + 1, n, dtype)[0])
    assert x[:n] * n == pytest.approx(1, rel=100 * eps(dtype))
    assert F._slot.fallback is None


@pytest.mark.parametrize("trans", "NTH")
@pytest.mark.parametrize("corner", [1j, 3])
@pytest.mark.parametrize("is_paged", [False, True])
def test_long_lines_are_summed_exactly_on_either_side(trans, corner, is_paged):
    n, row = 20000, np.full((1, 20000), -1j)
    A = sp.block_array([[sp.eye_array(n), np.full((n, 1), corner)], [row, None]], format="csc")
    b = np.outer(np.eye(1, n + 1, n), [1, 0, 2j])
    with tuning(always_page_matrix=is_paged, column_flops=0):
        F = supernodal.factorized(A)
        x = F.solve(b, trans)
    assert_close(x[:n] * n * transformed(A, trans).tocsr()[n, 0], np.tile(b[n], (n, 1)), 1e-14)
    assert F._slot.fallback is None


def test_mean_value_constraint_delays_few_pivots():
    K, ones = neumann(120), np.ones((120 * 120, 1))
    A = sp.block_array([[K, ones], [ones.T, None]], format="csc")
    analysis = supernodal.analyze(A)
    F, b = analysis.factorize(A), random(A.shape[0])
    assert F.stats["delayed_pivots"] < 20
    assert backward_error(A, F(b), b) < 4e-15


def test_memory_that_delays_need_is_not_overstated():
    """Null columns wait for the root."""
    A = ring(3000, [0.0, 0.0, 0.0])
    options, limit = {"ordering": "natural", "singular": "allow"}, 4_000_000
    with pytest.raises(MemoryError, match="delayed pivots") as caught:
        supernodal.lu(A, memory_limit=limit, **options)
    assert limit < int(re.search(r"(\d+) bytes", str(caught.value))[1]) < 1.1 * limit


@pytest.mark.parametrize("size", [1e-200, 1, 1e200])
@pytest.mark.parametrize("options", [{}, {"method": "multifrontal", "ordering": "natural"}])
def test_the_units_of_the_equations_cost_no_digits(options, size):
    n = 300
    for seed in range(150):
        rng = np.random.default_rng(seed)
        offsets = range(-1 - seed % 3, 2 + seed % 3)
        B = sp.diags_array([rng.standard_normal(n - abs(k)) for k in offsets], offsets=offsets)
        grades = rng.uniform(-1, 1, n) if seed % 2 else np.linspace(-1, 1, n)
        units, b = size * 2 ** (100 * grades), rng.standard_normal(n)
        x = supernodal.lu(sp.diags_array(units) @ B, refine=False, **options)(units * b)
        assert backward_error(B.tocsc(), x, b) < 1000 * eps(float)


def test_product_of_the_factors_is_the_matrix_or_warns():
    """Tiny diagonals give scalings under which modest growth is vast in the caller's units."""
    warned = 0
    for seed in range(300):
        rng = np.random.default_rng(seed)
        M = rng.uniform(-3, 3, (20, 20)) * (rng.random((20, 20)) < 0.1)
        np.fill_diagonal(M, 10.0 ** -rng.integers(0, 12, 20))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            F = supernodal.splu(sp.csc_array(M))
            product = (F.L @ F.U).toarray()[np.ix_(F.perm_r, F.perm_c)]
        warned += any("multiply" in str(each.message) for each in caught)
        assert caught or np.abs(product - M).max() < 1e-6
    assert 0 < warned < 100


@pytest.mark.parametrize("options", [{}, {"precision": "single"}, {"method": "multifrontal"}])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("trans", "NTH")
@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
def test_a_few_columns_of_a_block_are_refined_alone(dtype, trans, order, options):
    """Tiny pivots are kept, so every column but those of zeros needs refining."""
    A = generate("convection2d:12").astype(dtype)
    A.data = random(A.nnz, dtype)
    A.setdiag(1e-3 * random(144, dtype, seed=1))
    b = np.zeros((144, 24), dtype, order)
    b[:, [1, 6, 19]] = random((144, 3), dtype, seed=2)
    options = options | {"pivot_threshold": 0}
    with warnings.catch_warnings(action="ignore", category=supernodal.AccuracyWarning):
        plain = supernodal.lu(A, refine=False, **options).solve(b, trans)
    x, M = supernodal.lu(A, **options).solve(b, trans), transformed(A, trans)
    for t in 1, 6, 19:
        assert backward_error(M, x[:, t], b[:, t]) < 4e-15
    assert np.count_nonzero(x.any(axis=0)) == 3
    assert backward_error(M, plain[:, 1], b[:, 1]) > 1e-14


def test_only_the_graded_columns_of_a_stable_factor_are_checked():
    A = generate("convection2d:12")
    x = 1 + np.random.default_rng(0).random((144, 16))
    x[::2, [3, 12]] *= 1e-9
    found = supernodal.lu(A)(A @ x)
    assert np.abs(found - x).max() < 1e-13
    level = np.delete(np.arange(16), [3, 12])
    assert np.array_equal(found[:, level], supernodal.lu(A, refine=False)(A @ x)[:, level])
