import os
import re
import subprocess
import sys
from decimal import Decimal
from importlib.util import find_spec

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from scipy.integrate import solve_ivp
from scipy.sparse.linalg._dsolve import _superlu

import supernodal
from bench.problems import generate

from ..support import DTYPES, ROOT, assert_close, random, run_python

A = sp.csc_array(generate("convection2d:5"))
SUITES = [
    "scipy.sparse.linalg._dsolve.tests.test_linsolve",
    "scipy.sparse.linalg.tests.test_matfuncs",
    "scipy.sparse.linalg._eigen.arpack.tests.test_arpack",
    "scipy.integrate._ivp.tests.test_ivp",
    "scipy.integrate.tests.test_bvp",
]
# Two expect a complex b to be refused, and one counts references to SuperLU's object.
DIFFERENT = {
    "test_call_with_cast_to_complex_without_umfpack",
    "test_bad_inputs",
    "test_lu_refcount",
}
NETWORKX_SUITES = [
    "networkx.linalg.tests.test_algebraic_connectivity",
    "networkx.algorithms.centrality.tests.test_current_flow_betweenness_centrality",
    "networkx.algorithms.centrality.tests.test_current_flow_betweenness_centrality_subset",
    "networkx.algorithms.centrality.tests.test_current_flow_closeness",
]


def run_pytest(launcher, arguments, folder):
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    options = ["-q", "-rfE", "--tb=short", "-p", "no:cacheprovider"]
    return subprocess.run(
        [sys.executable, *launcher, "-m", "pytest", *options, *arguments],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": path, "PYTEST_ADDOPTS": ""},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


@pytest.mark.slow
@pytest.mark.skipif(not find_spec("scipy.integrate.tests"), reason="conda's SciPy has no tests")
def test_scipys_own_tests_pass_with_our_functions(tmp_path):
    output = run_pytest(
        [], ["-p", "tests.compat.patched_scipy", "--pyargs", *SUITES], tmp_path
    ).stdout
    assert (
        set(re.findall(r"^(?:FAILED|ERROR) \S*?(\w+)(?:\[.*)?(?: -.*)?$", output, re.M))
        == DIFFERENT
    ), output
    assert int(re.search(r"(\d+) passed", output)[1]) > 130  # the oldest SciPy has 137


@pytest.mark.slow
def test_networkxs_own_tests_pass_with_our_functions(tmp_path):
    done = run_pytest(["-m", "supernodal", "--report"], ["--pyargs", *NETWORKX_SUITES], tmp_path)
    assert done.returncode == 0, done.stdout
    assert set(re.findall(r"^  (\w+) +(?:cholesky|ldl|lu) ", done.stdout, re.M)) >= {
        "factorized",
        "splu",
    }


@pytest.mark.filterwarnings("ignore:splu converted its input")
@pytest.mark.parametrize("matrix_dtype", [*DTYPES, np.int64])
@pytest.mark.parametrize("container", [sp.csr_array, sp.csc_matrix])
def test_spsolve_gives_what_scipy_gives(container, matrix_dtype):
    matrix = container((A * 10).astype(matrix_dtype))
    sparse = sp.csc_array(sp.random(25, 3, 0.3, random_state=0))
    for b in (
        random(25),
        random((25, 1), np.float32),
        random((25, 2), np.complex64),
        np.arange(25),
        sparse,
        sparse[:, [0]],
    ):
        ours, theirs = supernodal.spsolve(matrix, b), spla.spsolve(matrix, b)
        assert (type(ours), ours.dtype) == (type(theirs), theirs.dtype)
        assert_close(ours, theirs, 1e3 * np.finfo(theirs.dtype).eps)


def test_superlus_arguments():
    assert np.array_equal(
        supernodal.splu(A, "NATURAL", 0.0, 1, 1, {"SymmetricMode": True}).perm_c, np.arange(25)
    )
    assert supernodal.splu(A, options={"ColPerm": "mmd_at_plus_a"}).stats["ordering"] == "amd"
    small_diagonal = [[1e-3, 1.0], [2.0, 1e-3]]
    assert list(supernodal.splu(small_diagonal, "NATURAL", diag_pivot_thresh=0).perm_r) == [0, 1]
    assert list(supernodal.splu(small_diagonal, "NATURAL", diag_pivot_thresh=1).perm_r) == [1, 0]
    with pytest.raises(ValueError, match="COLAMD"):
        supernodal.splu(A, "best")
    with pytest.raises(TypeError, match="DiagPivotThresh"):
        supernodal.splu(A, options={"Pivot": 1})


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("name", ["csc_array", "csc_matrix", "coo_array", "coo_matrix"])
@pytest.mark.parametrize("kind", ["convection2d:5", "poisson2d:5", "saddle3d:2"])
def test_sparse_results_have_scipys_class(name, kind):
    container = getattr(sp, name)
    matrix = container(generate(kind))

    def classes(library):
        factors = library.splu(matrix), library.spilu(matrix)
        X = library.spsolve(matrix, container(np.eye(matrix.shape[0], 3)))
        return [type(X), *(type(part) for F in factors for part in (F.L, F.U))]

    assert classes(supernodal) == classes(spla)
    assert type(supernodal.lu(matrix).L) is sp.csc_array


@pytest.mark.slow
def test_scipys_matrix_classes_are_not_needed():
    output = run_python("""
        import numpy as np, scipy.sparse as sp, scipy.sparse.linalg, scipy.sparse.csgraph
        from bench.problems import generate
        A, b = sp.csc_array(generate("poisson2d:13")), np.ones(169)
        def refuse(*_, **__):
            raise AssertionError("a matrix class was used")
        is_retiring = type(sp.linalg.splu(A).L) is sp.csc_array
        if is_retiring:
            for name in [name for name in vars(sp) if name.endswith("_matrix")]:
                vars(sp).pop(name).__init__ = refuse
        import supernodal
        for make in supernodal.splu, supernodal.spilu, supernodal.ichol, supernodal.lu:
            F = make(A.tocoo())
            F.refactor(A)
            assert F.L.shape == F.U.shape == A.shape
        F = supernodal.cholesky(sp.tril(A), triangle="lower", shift=1.0)
        F.update(A[:, [0]])
        assert F.selected_inverse().nnz and supernodal.ldl(A).D.nnz and F.condest()
        print(np.allclose(supernodal.spsolve(A.tolil(), A).toarray(), np.eye(169)))
    """)
    assert output.split() == ["True"]


@pytest.mark.parametrize(
    "threshold", [-1, -np.inf, 0, 2, np.inf, np.nan, True, np.array(0.0), Decimal(1)], ids=repr
)
def test_any_threshold_pivots_as_scipys(threshold):
    small_diagonal = sp.csc_array([[1e-3, 1.0], [2.0, 1e-3]])
    ours, theirs = (f(small_diagonal, "NATURAL", threshold) for f in (supernodal.splu, spla.splu))
    assert list(ours.perm_r) == list(theirs.perm_r)


@pytest.mark.parametrize(
    ("spelling", "ordering"),
    [("mmdata", "amd"), ("mmd at plus a", "amd"), (b"_natu_ral", "natural"), (0, "natural")],
)
def test_scipys_spellings_and_pairs(spelling, ordering):
    assert spla.splu(A, spelling).nnz == spla.splu(A, options=[("ColPerm", spelling)]).nnz
    for make in supernodal.splu, supernodal.spilu:
        assert make(A, permc_spec=spelling).stats["ordering"] == ordering
        assert make(A, options=iter([("ColPerm", spelling)])).stats["ordering"] == ordering
    with pytest.raises(TypeError, match="diag_pivot_thresh"):
        supernodal.splu(A, spelling, "0")


def test_patch_reaches_scipys_own_calls_and_is_undone(monkeypatch):
    originals = spla.splu, spla.spsolve, spla.factorized, spla.spilu
    for name in ("gstrf", "gssv"):
        monkeypatch.setattr(_superlu, name, None)
    with pytest.raises(KeyError), supernodal.patch_scipy():
        with supernodal.patch_scipy():
            assert isinstance(spla.splu(A), supernodal.Factor)
            assert spla.spilu is originals[3]
        assert_close(spla.inv(A) @ A, np.eye(25), 1e-13)
        assert len(spla.eigs(A, 2, sigma=0)[0]) == len(spla.eigsh(A + A.T, 2, sigma=0)[0]) == 2
        assert solve_ivp(lambda _, y: -A @ y, (0, 1), np.ones(25), "BDF", jac=-A).success
        raise KeyError
    assert all(getattr(spla, each.__name__) is each for each in originals)
    with pytest.raises(TypeError, match="NoneType"):
        spla.inv(A)
