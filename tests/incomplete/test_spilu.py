"""Incomplete LU."""

import inspect
from unittest import mock

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import structural_rank

import supernodal
from bench.problems import generate
from supernodal._incomplete import complete

from ..support import (
    any_matrix,
    assert_close,
    backward_error,
    dtypes,
    eps,
    masks,
    neumann,
    orderings,
    random,
    seeds,
)
from .support import assert_consistent, block_sizes, fills, in_blocks, product, steps, tolerances


@st.composite
def wild(draw):
    """Of any condition, with zeros on the diagonal, and perhaps singular in value or in pattern."""
    mask, dtype, seed = draw(masks(40)), draw(dtypes), draw(seeds)
    n, rng = len(mask), np.random.default_rng(seed)
    mask = mask | np.eye(n, dtype=bool)[rng.permutation(n) if draw(st.booleans()) else slice(None)]
    mask &= rng.random((n, n)) < draw(st.sampled_from([1, 1, 0.9]))
    A = random((n, n), dtype, seed)
    A = np.sign(A.real) if draw(st.booleans()) else A
    decades = draw(st.sampled_from([0, 0, 4]))
    rows, columns, each = (10 ** (decades * rng.uniform(-1, 1, s)) for s in ((n, 1), n, (n, n)))
    return sp.csc_array(
        (A * mask * (each if draw(st.booleans()) else rows * columns)).astype(dtype)
    )


@given(st.data(), wild(), tolerances, fills, block_sizes, st.sampled_from([None, None, 0, 1]))
def test_only_a_singular_pattern_is_refused(data, A, drop_tol, fill, entries, threshold):
    n = A.shape[0]
    options = {"ordering": data.draw(orderings(n)), "diag_pivot_thresh": threshold}
    if structural_rank(A) < n:
        with pytest.raises(supernodal.SingularMatrixError, match="exactly singular"):
            supernodal.spilu(A, drop_tol, fill, **options)
        return
    with in_blocks(entries):
        F = supernodal.spilu(A, drop_tol, fill, **options)
    assert F.dtype == A.dtype
    assert np.all(F.L.diagonal() == 1)
    assert np.all(F.U.diagonal() != 0)
    assert np.isfinite(F.L.data).all()
    assert np.isfinite(F.U.data).all()
    assert F.nnz == F.L.nnz + F.U.nnz <= max(2 * n, (10 if fill is None else fill) * A.nnz)


@given(st.data(), any_matrix, tolerances, fills, block_sizes, st.booleans())
def test_solves_are_those_of_the_triangles(data, A, drop_tol, fill, entries, by_rows):
    with in_blocks(entries):
        ordering = data.draw(orderings(A.shape[0]))
        F = supernodal.spilu(A.tocsr() if by_rows else A, drop_tol, fill, ordering=ordering)
    assert_consistent(F, 100 * eps(A.dtype))


@given(st.data(), any_matrix, st.sampled_from([0, 1e-30]), block_sizes, st.booleans())
def test_it_is_exact_with_enough_fill(data, A, drop_tol, entries, by_rows):
    with in_blocks(entries):
        ordering = data.draw(orderings(A.shape[0]))
        F = supernodal.spilu(A.tocsr() if by_rows else A, drop_tol, np.inf, ordering=ordering)
    assert_close(product(F), A, 1000 * eps(A.dtype))
    assert F.stats.cut_entries == F.stats.replaced_pivots == 0


def test_scipys_arguments():
    ours = list(inspect.signature(supernodal.spilu).parameters.values())[:-1]
    theirs = inspect.signature(sla.spilu).parameters.values()
    assert [(p.name, p.default) for p in ours] == [(p.name, p.default) for p in theirs]
    A = generate("convection2d:12")
    expected = product(supernodal.spilu(A, 0.05, 2))
    for keywords in (
        {"drop_tol": 1, "options": {"ILU_DropTol": 0.05, "ILU_FillFactor": 2}},
        {"drop_tol": 0.05, "fill_factor": 2, "drop_rule": "basic,area", "relax": 3},
        {"drop_tol": np.array(0.05), "fill_factor": np.int32(2), "drop_rule": ["prows"]},
        {"drop_tol": 0.05, "fill_factor": 2, "permc_spec": "COLAMD", "drop_rule": 9},
    ):
        sla.spilu(A, **keywords)
        assert np.array_equal(product(supernodal.spilu(A, **keywords)), expected)
    with pytest.raises(ValueError, match="drop_rule"):
        supernodal.spilu(A, drop_rule="basic,largest")


def test_the_natural_order_without_pivoting_is_kept():
    A = generate("convection2d:12") - 3.9 * sp.eye_array(144)
    F = supernodal.spilu(A, 1e-3, permc_spec="NATURAL", diag_pivot_thresh=0)
    assert list(F.perm_r) == list(F.perm_c) == list(range(144))


def test_when_fill_runs_out_it_says_so():
    A = generate("convection3d:12")
    F = supernodal.spilu(A, 0, 1.5)
    assert F.stats.cut_entries > 0
    assert 1.2 < F.stats.fill == F.nnz / A.nnz <= 1.5
    assert steps(A, F, False) < 25


@pytest.mark.parametrize("drop_tol", [None, 0])
def test_a_complete_factor_that_is_far_too_large_is_not_tried(drop_tol):
    n, rng = 3000, np.random.default_rng(0)
    places = rng.integers(0, n, 4 * n), np.arange(4 * n) // 4
    A = sp.csc_array((rng.normal(size=4 * n), places), (n, n)) + 0.1 * sp.eye_array(n)
    with mock.patch.object(complete, "factorize", side_effect=AssertionError("tried")):
        assert supernodal.spilu(A, drop_tol).stats.attempts == 2


@pytest.mark.parametrize("drop_tol", [None, 0])
@pytest.mark.parametrize("A", [neumann(12), sp.csc_array(np.ones((9, 9)))])
def test_a_singular_matrix_is_served(A, drop_tol):
    F = supernodal.spilu(A, drop_tol)
    assert steps(A, F, False) < 15
    assert np.abs(F(random(A.shape[0]))).max() < 1e8


@pytest.mark.parametrize("decades", [2, 4, 7, 30])
@pytest.mark.parametrize("name", ["oseen2d:8", "convection2d:40", "saddle3d:7", "network:500"])
def test_units_hardly_matter(name, decades):
    A = generate(name)
    rows, columns = 10 ** np.random.default_rng(0).uniform(-decades, decades, (2, A.shape[0]))
    F = supernodal.spilu(sp.diags_array(rows) @ A @ sp.diags_array(columns))
    M = sla.LinearOperator(A.shape, lambda b: columns * F(rows * b))
    assert steps(A, M, False) <= 3 * steps(A, supernodal.spilu(A), False)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "most"),
    [
        ("convection3d:40", 25),
        ("saddle3d:16", 30),
        ("stokes3d:6", 40),
        ("oseen2d:30", 60),
        ("helmholtz3d:12", 20),
        ("transport:10", 15),
        ("control:200", 20),
        ("tridiagonal:100000", 2),
    ],
)
def test_steps_on_families(name, most):
    A = generate(name)
    assert steps(A, supernodal.spilu(A), False) <= most


@pytest.mark.matrices("unsymmetric/*.npz", "indefinite/*.npz", "complex/*.npz")
def test_real_matrices(path):
    A = generate(str(path))
    if path.stem == "mhd1280a":  # its condition is 1e25, so nothing may be dropped
        b = A @ random(A.shape[0])
        assert backward_error(A, supernodal.spilu(A, 0)(b), b) < 1e-14
    elif path.stem == "cvxqp3":  # its complete factor is 200 times its size
        assert supernodal.spilu(A).stats.cut_entries > 0
    else:
        assert steps(A, supernodal.spilu(A), False) <= 60
