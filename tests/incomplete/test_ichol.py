"""Incomplete Cholesky."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import supernodal
from bench.problems import generate

from ..support import (
    assert_close,
    dense,
    dtypes,
    eps,
    masks,
    matrices,
    neumann,
    orderings,
    random,
    seeds,
)
from .support import assert_consistent, block_sizes, fills, in_blocks, product, steps, tolerances

# On which a factor without fill breaks down.
KERSHAW = np.array([[3.0, -2, 0, 2], [-2, 3, -2, 0], [0, -2, 3, -2], [2, 0, -2, 3]])


@st.composite
def semidefinite(draw):
    """Far from diagonally dominant, perhaps singular, and perhaps badly scaled."""
    mask, dtype, seed = draw(masks(40)), draw(dtypes), draw(seeds)
    n, rng = len(mask), np.random.default_rng(seed)
    B = random((n, n), np.promote_types(dtype, float), seed) * (mask | np.eye(n, dtype=bool))
    if draw(st.booleans()):
        weights = abs(B + B.T) * (mask | mask.T)
        A = np.diag(weights.sum(axis=1)) - weights
    else:
        B = B[:, rng.random(n) < draw(st.sampled_from([0.3, 0.9, 1]))]
        A = B @ B.conj().T
    units = 2.0 ** (draw(st.sampled_from([0, 20])) * rng.integers(-1, 2, n))
    return sp.csr_array(((A + A.conj().T) * np.outer(units, units)).astype(dtype))


@given(st.data(), semidefinite(), tolerances, fills, block_sizes)
def test_it_exists_is_definite_and_is_within_its_fill(data, A, drop_tol, fill, entries):
    n = A.shape[0]
    with in_blocks(entries):
        F = supernodal.ichol(A, drop_tol, fill, ordering=data.draw(orderings(n)))
    assert F.dtype == A.dtype
    assert np.all(F.L.diagonal().real > 0)
    assert np.isfinite(F.L.data).all()
    assert np.array_equal(dense(F.U), dense(F.L).conj().T)
    assert F.nnz == F.L.nnz <= max(n, (10 if fill is None else fill) * max(sp.tril(A).nnz, 1))
    assert_consistent(F, 100 * eps(A.dtype))


@given(st.data(), matrices("cholesky"), st.sampled_from([0, 1e-30]), block_sizes, st.booleans())
def test_it_is_exact_with_enough_fill(data, A, drop_tol, entries, by_rows):
    with in_blocks(entries):
        ordering = data.draw(orderings(A.shape[0]))
        F = supernodal.ichol(A.tocsr() if by_rows else A, drop_tol, np.inf, ordering=ordering)
    assert_close(dense(F.L) @ dense(F.L).conj().T, A[F.perm][:, F.perm], 50 * eps(A.dtype))
    assert F.stats.cut_entries == F.stats.replaced_pivots == 0


def test_just_enough_fill_is_enough():
    A = generate("poisson3d:8")
    fill = (supernodal.cholesky(A).nnz + 0.5) / sp.tril(A).nnz
    assert_close(product(supernodal.ichol(A, 0, fill)), A, 1e-14)
    assert supernodal.ichol(A, 0, 0.9 * fill).stats.cut_entries > 0


@pytest.mark.parametrize("ordering", ["natural", np.random.default_rng(0).permutation(343)])
def test_a_given_order_is_kept(ordering):
    with in_blocks(1):
        F = supernodal.ichol(generate("poisson3d:7"), ordering=ordering)
    assert np.array_equal(F.perm, np.arange(343) if isinstance(ordering, str) else ordering)


@pytest.mark.parametrize(
    "A", [KERSHAW, np.ones((20, 20)), *map(scipy.linalg.hilbert, (11, 13, 30, 200))]
)
@pytest.mark.parametrize("drop_tol", [None, 0, 0.4])
def test_hard_cases(A, drop_tol):
    assert steps(A, supernodal.ichol(A, drop_tol, 1, ordering="natural"), True) < 200


def test_a_breakdown_is_made_up_for():
    side = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(40, 40))
    A = sp.csr_array(sp.kronsum(side, side) @ sp.kronsum(side, side))
    F = supernodal.ichol(A, fill_factor=1)
    assert F.stats.attempts > 1
    assert F.stats.compensation > 0
    assert steps(A, F, True) < 400


@pytest.mark.parametrize("drop_tol", [None, 0])
def test_graph_laplacians(drop_tol):
    A = sp.block_diag([neumann(30), sp.csr_array((2, 2)), neumann(5)], format="csr")
    F = supernodal.ichol(A, drop_tol, np.inf)
    assert steps(A, F, True) <= (3 if drop_tol == 0 else 30)
    assert F.stats.replaced_pivots >= 2


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_it_is_exact_near_singularity_too(dtype):
    rod = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(300, 300))
    A = (rod @ rod).astype(dtype)
    assert_close(product(supernodal.ichol(A, 0)), A, 10 * eps(dtype))
    F = supernodal.ichol(neumann(60).astype(dtype), 0)
    assert F.stats.dropped_entries == F.stats.shift == F.stats.drop_tol == 0


def test_a_smaller_tolerance_keeps_more_and_takes_fewer_steps():
    A = generate("elasticity3d:8")
    factors = [supernodal.ichol(A, drop_tol) for drop_tol in (0.1, 0.01, 0.001)]
    assert factors[0].nnz < factors[1].nnz < factors[2].nnz < supernodal.cholesky(A).nnz
    counts = [steps(A, F, True) for F in factors]
    assert counts[0] > counts[1] > counts[2]


def test_units_do_not_matter():
    A = generate("elasticity3d:5")
    units = sp.diags_array(2.0 ** np.random.default_rng(0).integers(-200, 200, A.shape[0]))
    b = random(A.shape[0])
    assert np.array_equal(
        units @ supernodal.ichol(units @ A @ units)(units @ b), supernodal.ichol(A)(b)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "most"),
    [("poisson3d:40", 30), ("tetrahedra:20000", 45), ("arrow:100000", 15), ("banded:200000", 1)],
)
def test_steps_on_families(name, most):
    A = generate(name)
    assert steps(A, supernodal.ichol(A), True) <= most


@pytest.mark.matrices("spd/*.npz", "complex/mhd1280b.npz")
@pytest.mark.parametrize("fill", [None, 2.5])
def test_real_matrices(path, fill):
    A = generate(str(path))
    assert steps(A, supernodal.ichol(A, fill_factor=fill), True) <= 300


def test_weak_links_are_kept():
    difference = sp.eye_array(79, 80, k=1) - sp.eye_array(79, 80)
    gradient = sp.vstack(
        [sp.kron(difference, sp.eye_array(80)), sp.kron(sp.eye_array(80), difference)]
    )
    weights = 10 ** np.random.default_rng(0).uniform(-5, 5, gradient.shape[0])
    A = sp.csr_array(gradient.T @ sp.diags_array(weights) @ gradient)
    assert steps(A, supernodal.ichol(A), True) <= 60


@pytest.mark.parametrize(
    "A", [[[1.0, 2], [2, 1]], [[1.0, 0], [0, -1e-300]], generate("shifted2d:20")]
)
def test_an_indefinite_matrix_is_refused(A):
    with pytest.raises(supernodal.NotPositiveDefiniteError, match="spilu"):
        supernodal.ichol(A, 1e-9, np.inf)


def test_a_triangle_and_a_shift():
    A = generate("poisson2d:9")
    with pytest.raises(ValueError, match=r"ichol needs a symmetric.*triangle='upper'"):
        supernodal.ichol(sp.triu(A))
    F = supernodal.ichol(sp.triu(A), triangle="upper", shift=2)
    assert np.array_equal(product(F), product(supernodal.ichol(A + 2 * sp.eye_array(81))))
