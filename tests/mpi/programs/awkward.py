"""Shapes of tree and kinds of value that a mesh does not have."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp

import supernodal.mpi
from bench.problems import generate
from supernodal._testing import tuning
from supernodal.mpi import _factorization

from ...support import (
    DTYPES,
    TINY,
    assert_close,
    block_diag,
    neumann,
    problem,
    random,
    redundant_constraint,
)
from .common import SIZE, assert_solves, my_share


def check_more_ranks_than_unknowns():
    for A in np.empty((0, 0)), np.array([[2.0]]), np.array([[0.0, 1], [1, 0]]), np.tri(3):
        F = supernodal.mpi.factorized(my_share(A, "last"))
        assert_solves(F, A)
        assert np.allclose(F.slogdet(), np.linalg.slogdet(A))


def check_shapes_of_tree():
    for name in "star:5000", "components:3000", "tridiagonal:5000", "banded:3000", "supply:600":
        A = generate(name)
        assert_solves(F := supernodal.mpi.factorized(my_share(A)), A)
        assert max(F.stats.rank_factor_bytes) < 0.7 * F.stats.factor_bytes, name
        assert sum(F.stats.rank_messages_sent) < 200, name


def check_many_children_of_one_front():
    """Scenarios that are coupled by the same variables. Their contributions are summed at home."""
    blocks, border = 60, 30
    B = sp.csr_array(random((blocks * 3, border)))
    inner = block_diag([np.eye(3) + 0.1] * blocks)
    A = sp.csc_array(sp.block_array([[inner, B], [B.T, -sp.eye_array(border)]]))
    for sizes in {}, TINY | {"always_page": True, "largest_front": 200}:
        with tuning(merge_growth=-1.0, **sizes):
            assert_solves(F := supernodal.mpi.factorized(my_share(A), ordering="natural"), A)
        assert max(F.stats.rank_bytes_sent) < 5 * border**2 * 8


def check_delays_cross_ranks():
    """In the natural order, the zero block comes first, and none of it has a pivot."""
    B = random((60, 90)) * (np.random.default_rng(1).random((60, 90)) < 0.2)
    for dtype in DTYPES:
        A = sp.csc_array(np.block([[np.zeros((60, 60)), B], [B.T, np.eye(90)]]).astype(dtype))
        for factor in supernodal.mpi.ldl, supernodal.mpi.lu:
            with tuning(**TINY):
                F = factor(my_share(A), ordering="natural", refine=False, pivot_threshold=0.3)
                assert_solves(F, A, 200, "NH")
            if F.kind == "ldl":
                assert F.stats.delayed_pivots > 0
                assert F.inertia() == (90, 60, 0)


def check_the_threshold_sees_the_rows_of_other_ranks():
    """A diagonal block's pivots are good within it, and tiny beside the rest of their columns."""
    A = random((80, 80))
    A = A + A.T
    for k in range(0, 80, 20):
        A[k : k + 20, k : k + 20] = 1e-13 * np.eye(20)
    with tuning(**TINY):
        assert_solves(supernodal.mpi.ldl(my_share(A), ordering="natural", refine=False), A, 2000)


def check_growth():
    A = np.eye(70) - np.tri(70, k=-1)
    A[:, -1] = 1
    with tuning(**TINY):
        assert_solves(supernodal.mpi.lu(my_share(A), ordering="natural", refine=False), A, 2e5)


def check_bad_scaling():
    for kind in "cholesky", "ldl", "lu":
        A = problem(kind)
        scale = 10.0 ** np.random.default_rng(0).integers(-100, 100, A.shape[0])
        D, x = sp.diags_array(scale), random(A.shape[0])
        F = supernodal.mpi.factorized(my_share(D @ A @ D))
        assert_close(F(scale * (A @ x)) * scale, x, 1e-11)


def check_partial_pivoting_on_graded_chains():
    for seed in 25, 44, 149:
        rng = np.random.default_rng(seed)
        lines = [rng.standard_normal(400 - abs(k)) + 3 * (k == 0) for k in (-1, 0, 1)]
        rows, columns = 2 ** rng.uniform(-120, 120, (2, 400))
        A = sp.csc_array(rows[:, None] * sp.diags_array(lines, offsets=(-1, 0, 1)) * columns)
        x = supernodal.mpi.lu(my_share(A), pivot_threshold=1)(rows)
        assert np.max(abs(rows - A @ x) / (abs(A) @ abs(x) + rows)) < 1e-11


def check_symmetry_up_to_rounding():
    A = sp.csr_array(problem("cholesky"))
    A.data *= 1 + 1e-15 * np.random.default_rng(0).integers(-3, 4, A.nnz)
    assert_solves(F := supernodal.mpi.factorized(my_share(A)), A, 4)
    assert F.kind == "cholesky"


def check_a_complex_step_is_kept():
    A, b = problem("cholesky"), random(343)
    step, inverse = sp.csc_array(([1.0], ([0], [1])), A.shape), np.linalg.inv(A.toarray())
    for factor, size in (supernodal.mpi.factorized, 1e-15), (supernodal.mpi.cholesky, 1e-30):
        for refine in True, False:
            F = factor(my_share(A + 1j * size * step), refine=refine)
            assert_close(F(b).imag / size, -inverse @ step @ inverse @ b, 1e-12)
        assert_close(F.slogdet()[0].imag / size, inverse[1, 0], 1e-12)


def check_long_rows_are_summed_well():
    """With a plain sum, the residual of the constraint's row would call for a warning."""
    L = neumann(150)
    ones = np.ones((1, L.shape[0]))
    A = sp.csr_array(sp.block_array([[L, ones.T], [ones, None]]))
    for x in np.linspace(1, 2, A.shape[0]), np.full(A.shape[0], 0.1):
        assert_close(supernodal.mpi.factorized(my_share(A))(A @ x), x, 1e-8)


def check_a_failed_refinement_factors_again():
    A, b = random((40, 40)), random(40)
    A[0, 0] = 1e-15
    lax = {"ordering": "natural", "pivot_threshold": 0}
    with warnings.catch_warnings(action="ignore"):  # of the growth
        F = supernodal.mpi.lu(my_share(A), **lax)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_factorization.Attempts, "careful", lambda *_: np.empty(2**58))
        with pytest.warns(supernodal.AccuracyWarning, match="refinement stopped"):
            F(b)
    with warnings.catch_warnings(action="ignore"):
        F.refactor(my_share(A))
    assert_solves(F, A)


def check_singular_to_rounding_warns():
    with pytest.warns(supernodal.AccuracyWarning, match="singular to rounding"):
        supernodal.mpi.factorized(my_share(neumann(12)))
    for seed in 1, 2, 4:
        with pytest.warns(supernodal.AccuracyWarning, match="singular to rounding"):
            supernodal.mpi.lu(my_share(redundant_constraint(seed)))


def check_subtrees_are_paged():
    """Each rank has a cube of its own, and they meet in one unknown."""
    cube = generate("poisson3d:30")
    A = sp.block_diag([cube] * SIZE + [np.eye(1)], format="lil")
    A[-1, :: cube.shape[0]] = A[:: cube.shape[0], -1] = 0.1
    roomy = supernodal.mpi.cholesky(my_share(A))
    limit = max(roomy.stats.rank_peak_bytes) - min(roomy.stats.rank_factor_bytes) // 3
    F = supernodal.mpi.cholesky(my_share(A), memory_limit=limit)
    assert F.stats.out_of_core
    assert max(F.stats.rank_peak_bytes) <= limit
    assert_solves(F, A)
