"""What both kinds of incomplete factor offer."""

import copy
import os
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from hypothesis import given
from hypothesis import strategies as st

import supernodal
from bench.problems import generate
from supernodal import _core
from supernodal._testing import empty_cache, failing_allocation

from ..support import ROOT, assert_close, dense, matrices, random, rows_of, run_python
from .support import in_blocks, product, steps, tolerances

CASES = [
    (supernodal.ichol, "poisson3d"),
    (supernodal.spilu, "convection3d"),
    (supernodal.spilu, "saddle3d"),
]
cases = pytest.mark.parametrize(("make", "family"), CASES)


@given(st.data(), st.booleans(), tolerances, st.sampled_from(["auto", "amd"]))
def test_bits_depend_on_neither_threads_nor_pickling(data, is_definite, drop_tol, ordering):
    A = data.draw(matrices("cholesky" if is_definite else "lu"))
    make, b = supernodal.ichol if is_definite else supernodal.spilu, random((A.shape[0], 3))
    with in_blocks(5):
        one, many = (make(A, drop_tol, ordering=ordering, threads=t) for t in (1, 3))
        for F in many, pickle.loads(pickle.dumps(many)):
            for trans in "NTH":
                assert np.array_equal(F.solve(b, trans), one.solve(b, trans))
            assert np.array_equal(F(b[:, 1]), one(b)[:, 1])


@cases
def test_large_factors_have_the_same_bits_on_any_threads(make, family):
    A = generate(f"{family}:{18 if family == 'saddle3d' else 36}")
    b = random(A.shape[0])
    one, many = make(A, threads=1), make(A, threads=4)
    assert many.stats.levels > 1
    with ThreadPoolExecutor(3) as pool:
        for x in pool.map(lambda F: F(b), [many, many, copy.deepcopy(many)]):
            assert np.array_equal(x, one(b))
    lower = sla.spsolve_triangular(many.L.tocsr(), b[np.argsort(many.perm_r)])
    assert_close(sla.spsolve_triangular(many.U.tocsr(), lower, False)[many.perm_c], one(b), 1e-10)


@cases
def test_it_is_a_linear_operator(make, family):
    A = generate(f"{family}:4")
    F = make(A * (1 if make is supernodal.ichol else 1 + 1j), 0.05)
    inverse, b = np.linalg.inv(product(F)), random((A.shape[0], 3), complex)
    assert isinstance(F, sla.LinearOperator)
    for operator, expected in (F, inverse), (F.T, inverse.T), (F.H, inverse.conj().T):
        assert_close(operator @ b, expected @ b, 1e-12)
        assert_close(operator.rmatvec(b[:, 0]), expected.conj().T @ b[:, 0], 1e-12)
    assert_close(F.solve(rhs=sp.csr_array(b.real)), inverse @ b.real, 1e-12)
    assert_close(F(b[::-1, ::2]), inverse @ b[::-1, ::2], 1e-12)
    assert not any(hasattr(F, name) for name in ("slogdet", "inertia", "condest", "rank"))
    with pytest.raises(ValueError, match="incompatible size"):
        F(b[1:])


@cases
def test_refactor(make, family):
    A = generate(f"{family}:6")
    n, before = A.shape[0], A.copy()
    F, b = make(A, 0.02, 3), random(n)
    for other in 3 * A + sp.eye_array(n), A.astype(np.complex64), sp.eye_array(n), rows_of(A):
        F.refactor(other)
        assert np.array_equal(F(b), make(other, 0.02, 3)(b))
        assert F.dtype == F.L.dtype
    for bad in A * np.nan, sp.eye_array(n + 1), sp.eye_array(n, k=1):
        with pytest.raises((ValueError, supernodal.SingularMatrixError)):
            F.refactor(bad)
    assert np.array_equal(F(b), make(A.tocsr(), 0.02, 3)(b))
    assert np.array_equal(dense(A), dense(before))


@pytest.mark.parametrize("make", [supernodal.ichol, supernodal.spilu])
@pytest.mark.parametrize("drop_tol", [None, 0])
def test_smallest_matrices(make, drop_tol):
    F = pickle.loads(pickle.dumps(make(np.zeros((0, 0)), drop_tol)))
    assert F(np.zeros(0)).shape == F.perm.shape == (0,)
    assert F.L.shape == F.U.shape == (0, 0)
    assert make([[4]], drop_tol)([2]) == 0.5


@pytest.mark.parametrize("make", [supernodal.ichol, supernodal.spilu])
@pytest.mark.parametrize(
    ("A", "keywords", "error", "text"),
    [
        (np.ones((2, 3)), {}, ValueError, "square"),
        ([[np.inf]], {}, ValueError, "finite"),
        ([[1]], {"drop_tol": -1}, ValueError, "drop_tol"),
        ([[1]], {"fill_factor": np.nan}, ValueError, "fill_factor"),
        ([[1]], {"fill_factor": "2"}, ValueError, "fill_factor"),
        ([[1]], {"refine": False}, TypeError, "no option 'refine'; it takes ordering"),
        ([[1]], {"ordering": [0, 1]}, ValueError, "length 1"),
        (sp.eye_array(10**5), {"memory_limit": "1MB"}, MemoryError, "at least"),
    ],
)
def test_bad_input(make, A, keywords, error, text):
    with pytest.raises(error, match=text):
        make(A, **keywords)


@cases
def test_progress_may_stop_it(make, family):
    seen = []
    make(generate(f"{family}:4"), progress=seen.append)
    assert (seen[0], seen[-1]) == (0, 1)

    def stop(done):
        if 0 < done < 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        make(generate(f"{family}:40"), 1e-9, 200, progress=stop)


@cases
def test_any_allocation_may_fail(make, family):
    A = generate(f"{family}:3")
    b = random(A.shape[0])
    with in_blocks(20):
        expected, before = make(A, 0.05)(b), _core.live_allocations()
        for count in range(10**4):
            with failing_allocation(count) as came:
                try:
                    assert np.array_equal(make(A, 0.05)(b), expected)
                except MemoryError:
                    continue
            if not came():
                break
        empty_cache()
    assert 50 < count < 9999
    assert _core.live_allocations() <= before


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.skipif("LD_PRELOAD" in os.environ, reason="a sanitizer takes memory of its own")
@pytest.mark.parametrize(
    ("name", "problem", "limit"),
    [
        ("ichol", "poisson3d:40", 60e6),
        ("spilu", "convection3d:36", 80e6),
        ("spilu", "saddle3d:20", 60e6),
    ],
)
def test_a_memory_limit_cuts_the_fill(name, problem, limit):
    grown, cut = run_python(f"""
        import supernodal
        from bench.measure import PeakMemory
        from bench.problems import generate
        A = generate({problem!r})
        peak = PeakMemory()
        F = supernodal.{name}(A, 1e-7, 1000, memory_limit={limit})
        print(peak.growth(), F.stats.cut_entries)
    """).split()
    assert int(grown) <= limit
    assert int(cut) > 0


def test_the_patch_takes_spilu_only_if_asked():
    A = generate("convection2d:5")
    with supernodal.patch_scipy():
        assert isinstance(sla.spilu(A), sla.SuperLU)
        with supernodal.patch_scipy(incomplete=True):
            assert isinstance(sla.spilu(A), supernodal.IncompleteFactor)
        assert isinstance(sla.spilu(A), sla.SuperLU)
    supernodal.install(incomplete=True)
    try:
        assert isinstance(sla.spilu(A), supernodal.IncompleteFactor)
    finally:
        supernodal.uninstall()
    assert sla.spilu is sla._dsolve.linsolve.spilu


@pytest.mark.slow
def test_the_launcher_takes_spilu_if_asked(tmp_path):
    (script := tmp_path / "script.py").write_text(
        "from scipy.sparse.linalg import spilu\nprint(type(spilu([[2.0]])).__name__)"
    )
    launch = f"""
        import runpy, sys
        sys.argv[1:] = "--incomplete", {str(script)!r}
        runpy.run_module("supernodal", run_name="__main__")
    """
    assert run_python(launch).strip() == "IncompleteFactor"


@pytest.mark.parametrize(("name", "problem"), [("ichol", "poisson2d:9"), ("spilu", "saddle3d:3")])
def test_released_pickles_open(name, problem):
    F, x = pickle.loads((ROOT / "tests" / "saved" / f"v1-{name}.incomplete").read_bytes())
    assert_close(F(np.ones(len(x))), x, 1e-14)
    F.refactor(A := generate(problem))
    assert steps(A, F, name == "ichol") < 30


def test_a_damaged_pickle_is_refused():
    with in_blocks(5):
        load, (state,) = supernodal.spilu(generate("convection2d:9")).__reduce__()
    with pytest.raises(ValueError, match="newer"):
        load({**state, "version": 2})
    for part in 0, 1, 3:
        for value in -1, 0, 10**6:
            damaged = copy.deepcopy(state)
            array = damaged["sides"][0][part]
            array[np.flatnonzero(array)[5]] = value
            with pytest.raises(ValueError, match=r"damaged|indptr|indices"):
                load(damaged)
