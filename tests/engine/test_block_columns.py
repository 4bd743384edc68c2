"""Fronts that are larger than memory, and limits that must hold whatever the pivots do."""

import os
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import supernodal
from bench.problems import generate
from supernodal._testing import file_fault, least_memory, tuning

from ..support import (
    TINY,
    any_matrix,
    assert_close,
    backward_error,
    dense,
    eps,
    problem,
    random,
    run_python,
    tunings,
)

measures_memory = pytest.mark.skipif(
    sys.platform != "linux" or "LD_PRELOAD" in os.environ, reason="reads /proc, without a sanitizer"
)


@given(any_matrix, tunings, st.sampled_from([1, 60, 300]), st.booleans())
def test_links_give_every_result_on_any_threads(A, sizes, largest, paged):
    b, tolerance = random(A.shape[0], A.dtype), 2e3 * eps(A.dtype)
    with tuning(**{**sizes, "largest_front": largest}, always_page=paged):
        F, G = (supernodal.splu(A, method="multifrontal", threads=t) for t in (1, 3))
        assert np.array_equal(F(b), G(b))
        assert backward_error(A, F(b), b) < 20 * eps(A.dtype)
        assert_close(dense(F.L @ F.U)[np.ix_(F.perm_r, F.perm_c)], A, tolerance)
        expected = tuple(np.linalg.slogdet(dense(A)))
        assert supernodal.slogdet(A) == pytest.approx(expected, abs=10 * tolerance)
        x = supernodal.spsolve(A, b, method="multifrontal", refine=False)
        assert backward_error(A, x, b) < tolerance


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["ldl", "lu"])
def test_schur_complement_and_null_space_through_links(kind):
    A, keep = problem(kind), [5, 100, 7]
    expected = supernodal.schur(A, keep).matrix
    n = A.shape[0]
    wider = sp.hstack([sp.eye_array(n), sp.eye_array(n, 2)])
    with tuning(**TINY, largest_front=200):
        assert_close(supernodal.schur(A, keep).matrix, expected, 1e-10)
        assert supernodal.factorized(wider.T @ A @ wider, singular="allow").rank == n


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["failed", "flipped-bit"])
def test_fault_on_the_way_of_a_contribution(fault):
    A = problem("lu")
    b, errors = random(A.shape[0]), 0
    with tuning(**TINY, largest_front=1500):
        for count in range(0, 60, 3):
            with file_fault(fault, count):
                try:
                    F = supernodal.lu(A, method="multifrontal", refine=False)
                except (OSError, ValueError):
                    errors += 1
                    continue
            assert backward_error(A, F(b), b) < 1e-14
    assert errors > 0


@pytest.mark.slow
@pytest.mark.parametrize(("name", "kind"), [("shifted3d:40", "ldl"), ("convection3d:40", "lu")])
def test_ldl_and_lu_need_little_more_than_cholesky(name, kind):
    def least(A, kind):
        return least_memory(supernodal.analyze(A, kind, memory_limit=1))

    assert least(generate(name), kind) < 2 * least(generate("poisson3d:40"), "cholesky")


@pytest.mark.slow
@measures_memory
@pytest.mark.parametrize(("symmetric", "n", "limit"), [(False, 6000, 24e6), (True, 7000, 20e6)])
def test_front_larger_than_the_limit(symmetric, n, limit):
    """A random graph ends in one dense front, whose pivots must move."""
    grown, front, error = map(
        float,
        run_python(f"""
        import numpy as np, scipy.sparse as sp, supernodal
        from bench.measure import PeakMemory, backward_error
        n, limit = {n}, {limit}
        A = sp.random_array((n, n), density=3 / n, random_state=0)
        A = A + sp.eye_array(n, k=1) - sp.eye_array(n, k=-1) / 2
        A = sp.csc_array((A + A.T if {symmetric} else A) + 0.6 * sp.eye_array(n))
        b = np.ones(n)
        peak = PeakMemory()
        F = supernodal.factorized(A, memory_limit=limit)
        x = F(b)
        print(peak.growth(), F.stats["factor_bytes"], backward_error(A, x, b))
    """).split(),
    )
    assert front > 1.5 * limit
    assert grown <= limit
    assert error < 1e-14


@pytest.mark.slow
@measures_memory
@pytest.mark.parametrize("form", ["elements", "matrix"])
@pytest.mark.parametrize(("limit", "is_replayed"), [(150e6, False), (600e6, True)])
def test_refactor_keeps_to_the_limit_when_there_is_no_fill(form, limit, is_replayed):
    """The sum of the elements, and a replay's maps, are then larger than the factor."""
    grown, replayed, error = run_python(f"""
        import numpy as np, scipy.sparse as sp, supernodal
        from bench.measure import PeakMemory, backward_error
        V = np.arange(1500)[:, None] * 30 + np.arange(60)
        K = np.random.default_rng(0).standard_normal((60, 60))
        K = K @ K.T + np.eye(60) + ("{form}" == "elements") * np.eye(60, k=1)
        blocks = np.repeat(K[None], len(V), 0)
        blocks[-1, 0, 1] = blocks[-1, 1, 0] = 5e3
        A = sp.csc_array((blocks.ravel(), (np.repeat(V, 60, 1).ravel(), np.tile(V, 60).ravel())))
        given = A if "{form}" == "matrix" else supernodal.Elements(A.shape[0], V, blocks)
        b = np.ones(A.shape[0])
        peak = PeakMemory()
        F = supernodal.factorized(given, memory_limit={limit})
        F.refactor(given)
        F.refactor(given)
        x = F(b)
        print(peak.growth(), F._slot.current.replay is not None, backward_error(A, x, b))
    """).split()
    assert int(grown) <= limit
    assert replayed == str(is_replayed)
    assert float(error) < 1e-14


@pytest.mark.slow
@measures_memory
@pytest.mark.parametrize("share", [1.0, 1.5, 3.0])
def test_delays_never_pass_the_limit(share):
    """A threshold of 1 and a diagonal near zero delay most pivots."""
    grown, limit, outcome = run_python(f"""
        import numpy as np, scipy.sparse as sp, supernodal
        from bench.measure import PeakMemory, backward_error
        from bench.problems import generate
        from supernodal._testing import least_memory
        A = sp.csc_array(generate("shifted3d:32") - 5.2 * sp.eye_array(32**3))
        options = {{"pivot_threshold": 1.0}}
        limit = {share} * least_memory(supernodal.analyze(A, "lu", memory_limit=1, **options))
        b = np.ones(A.shape[0])
        peak = PeakMemory()
        try:
            x = supernodal.lu(A, memory_limit=limit, **options)(b)
            grown = peak.growth()
            outcome = "solved" if backward_error(A, x, b) < 1e-14 else "wrong"
        except MemoryError as error:
            grown, outcome = peak.growth(), "refused" if "delayed" in str(error) else "unexplained"
        print(grown, limit, outcome)
    """).split()
    assert int(grown) <= float(limit)
    assert outcome == "solved" or (outcome, share < 3) == ("refused", True)
