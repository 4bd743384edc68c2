"""Under a limit that is too low for the usual analysis, a mesh is ordered a slice at a time."""

import os
import sys

import numpy as np
import pytest
import scipy.ndimage
import scipy.sparse as sp
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import supernodal
from bench.problems import generate
from supernodal._testing import least_memory, tuning

from ..support import (
    DTYPES,
    METHODS,
    TINY,
    assert_close,
    backward_error,
    eps,
    neumann,
    random,
    run_python,
    seeds,
)

LIMIT = {"memory_limit": "4MB"}


def frugally(**sizes):
    return tuning(**sizes | {"least_frugal_order": 0, "always_page": True, "leaf_size": 20})


def is_frugal(F):
    return F._slot.current.structure.is_frugal


def with_holes(seed, dtype):
    """A shuffled grid, some of whose points have no neighbours."""
    rng, A = np.random.default_rng(seed), sp.coo_array(generate("poisson2d:40"))
    is_kept = scipy.ndimage.gaussian_filter(rng.normal(size=(40, 40)), 1).ravel() > -0.55
    stays, place = (is_kept[A.row] & is_kept[A.col]) | (A.row == A.col), rng.permutation(1600)
    phase = np.exp(1j * rng.random(1600)) if np.dtype(dtype).kind == "c" else np.ones(1600)
    values = np.where(A.row == A.col, A.data, A.data * (phase[A.row] * phase[A.col].conj()))
    return sp.csc_array((values[stays].astype(dtype), (place[A.row[stays]], place[A.col[stays]])))


@settings(max_examples=settings().max_examples // 5)
@given(seeds, st.sampled_from(DTYPES), st.sampled_from(METHODS), st.sampled_from([{}, TINY]))
def test_results_are_those_of_the_usual_analysis(seed, dtype, method, sizes):
    A = with_holes(seed, dtype)
    b, usual = random((1600, 2), dtype), supernodal.factorized(A)
    with frugally(**sizes):
        F, G = (supernodal.factorized(A, method=method, threads=k, **LIMIT) for k in (1, 3))
        assume(is_frugal(F))
        assert backward_error(A, F(b), b) < 20 * eps(dtype)
        assert np.array_equal(F(b), G(b))
        assert F.slogdet()[1] == pytest.approx(usual.slogdet()[1], rel=100 * eps(dtype))


@pytest.mark.parametrize("name", ["poisson2d:50", "bar3d:12"])
def test_a_frugal_factor_does_all_that_others_do(name, tmp_path):
    A = generate(name)
    n, usual = A.shape[0], supernodal.factorized(A)
    b, unit = random(n), sp.csc_array(([1.0], ([3], [0])), (n, 1))
    with frugally(panel_width=24, tile_rows=32):
        F = supernodal.cholesky(A, **LIMIT)
        assert is_frugal(F)
        assert F.nnz < 1.3 * usual.nnz
        assert_close(F.solve(unit, rows=[7]), usual.solve(unit, rows=[7]), 1e-12)
        assert_close(supernodal.spsolve(A, b, **LIMIT), usual(b), 1e-12)
        F.refactor(2 * A)
        F.save(tmp_path / "factor")
        assert abs(F.L @ F.L.T - 2 * A[F.perm][:, F.perm]).max() < 1e-13
    assert_close(2 * supernodal.load(tmp_path / "factor")(b), usual(b), 1e-12)


def test_an_indefinite_matrix_goes_on_to_ldl():
    A, b = generate("shifted2d:40"), random(1600)
    with frugally():
        F = supernodal.factorized(A, **LIMIT)
    assert (F.kind, is_frugal(F)) == ("ldl", True)
    assert backward_error(A, F(b), b) < 16 * eps(A.dtype)  # the target of refinement


@pytest.mark.parametrize("name", ["banded:3000", "denserow:3000", "components:3000", "star:3000"])
def test_what_is_no_mesh_keeps_the_usual_analysis(name):
    with frugally():
        assert not is_frugal(supernodal.factorized(generate(name), **LIMIT))


def test_poor_level_sets_are_not_used():
    """The long edges of the hull make rings of them."""
    with frugally():
        F = supernodal.factorized(generate("triangles:30000"), memory_limit="11MB")
    assert not is_frugal(F)


@pytest.mark.slow
def test_a_tiny_pivot_that_cannot_be_tested_is_reported():
    A = neumann(560) + 1e-13 * sp.eye_array(560**2)
    limit = least_memory(supernodal.analyze(A, memory_limit=1))
    with pytest.warns(supernodal.AccuracyWarning, match="too little memory to find out"):
        F = supernodal.factorized(A, memory_limit=limit)
    with pytest.raises(MemoryError, match="condest needs"):
        F.condest()


@pytest.mark.slow
def test_every_limit_over_the_least_will_do():
    A = generate("poisson2d:560").astype(complex)
    for megabytes in 60, 80, 97, 112:
        assert supernodal.analyze(A, memory_limit=f"{megabytes}MB").peak_bytes <= megabytes * 1e6


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.skipif("LD_PRELOAD" in os.environ, reason="a sanitizer takes memory of its own")
def test_a_grid_is_solved_in_a_hundred_bytes_for_each_unknown():
    grown, error = run_python("""
        import numpy as np, supernodal
        from bench.measure import PeakMemory, backward_error
        from bench.problems import generate
        A, b = generate("poisson2d:600"), np.ones(600**2)
        peak = PeakMemory()
        x = supernodal.factorized(A, memory_limit=100 * len(b))(b)
        print((peak.growth() - x.nbytes) / len(b), backward_error(A, x, b))
    """).split()
    assert float(grown) <= 100
    assert float(error) < 1e-15
