"""Matrices, strategies and measures that the tests share."""

import importlib.util
import os
import pickle
import subprocess
import sys
import sysconfig
import textwrap
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import strategies as st

import supernodal
from bench.problems import generate
from supernodal import _core
from supernodal._testing import tuning

ROOT = Path(__file__).parent.parent
DTYPES = [np.float32, np.float64, np.complex64, np.complex128]
METHODS = ["auto", "left-looking", "rl", "rlb", "multifrontal"]
IS_EMULATED = "SUPERNODAL_EMULATED" in os.environ
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
IS_FREE_THREADED = bool(sysconfig.get_config_var("Py_GIL_DISABLED"))
HAS_METIS = importlib.util.find_spec("pymetis") is not None and not IS_FREE_THREADED
ORDERINGS = ["auto", "amd", "nested-dissection", *["metis"] * HAS_METIS, "natural"]
needs_metis = pytest.mark.skipif(not HAS_METIS, reason="needs pymetis, which needs the GIL")
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
# One small problem for each kind of factor.
PROBLEMS = {"cholesky": "poisson3d:7", "ldl": "saddle3d:5", "lu": "convection3d:7"}

seeds = st.integers(0, 2**32 - 1)
dtypes = st.sampled_from(DTYPES)
doubles = st.sampled_from([np.float64, np.complex128])
instruction_sets = st.sampled_from(_core.instruction_sets())
# Sizes so small that a matrix of order 40 crosses every boundary.
tunings = st.one_of(
    st.just({}),
    st.fixed_dictionaries(
        {
            "panel_width": st.integers(2, 9),
            "tile_rows": st.integers(1, 9),
            "pivot_block": st.integers(1, 6),
            "contribution_width": st.integers(1, 7),
            "blas_crossover": st.sampled_from([1, 2, 3, 48]),
            "packed_crossover": st.sampled_from([1, 3, 16]),
            "products": st.sampled_from(["own", "blas"]),
            "largest_front": st.sampled_from([2**62, 2**62, 10, 200]),
            "narrow_entries": st.sampled_from([0, 12, 1000]),
            "light_rows": st.sampled_from([0, 6, 1000]),
            "solve_block": st.integers(1, 5),
            "leaf_size": st.integers(2, 12),
            "least_task_work": st.sampled_from([1.0, 2e4, 4e5]),
            "merge_growth": st.sampled_from([-1.0, 0.0, 0.08, 2.0]),
            "small_factor": st.sampled_from([0, 0, 0, 32768]),
            "column_flops": st.sampled_from([0, 0, 0, 2, 12, 1e9]),
            "least_core": st.sampled_from([2, 5, 48]),
            "partition_refinement": st.booleans(),
        }
    ),
)
TINY = {
    "panel_width": 8,
    "tile_rows": 12,
    "pivot_block": 3,
    "contribution_width": 5,
    "blas_crossover": 4,
    "least_task_work": 2e3,
    "small_factor": 0,
    "column_flops": 0,
}
# Each sends a small matrix one way: to panels, to columns, or to columns with cores in panels.
ENGINES = {
    "panels": {"column_flops": 0},
    "columns": {"column_flops": 1e9, "least_core": 10**9},
    "cores": {"column_flops": 2, "least_core": 3, "small_factor": 0},
}


def problem(kind):
    return generate(PROBLEMS[kind])


def rows_of(A, layout="csr"):
    A = sp.csr_array(A)
    return supernodal.Rows(A.shape[0], lambda r: A[r.start : r.stop].asformat(layout))


def random(shape, dtype=np.float64, seed=0):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal(shape)
    if np.dtype(dtype).kind == "c":
        values = values + 1j * rng.standard_normal(shape)
    return values.astype(dtype)


def eps(dtype):
    return float(np.finfo(dtype).eps)


def dense(A):
    array = A.toarray() if sp.issparse(A) else np.asarray(A)
    return array.astype(np.promote_types(array.dtype, np.float64))


def backward_error(A, x, b):
    """Normwise, in the infinity norm, for the worst column."""
    A = sp.csr_array(A).astype(np.promote_types(A.dtype, np.float64))
    if x.size == 0:
        return 0.0
    scale = abs(A).sum(axis=1).max() * np.abs(x).max(axis=0) + np.abs(b).max(axis=0)
    return float(np.max(np.abs(A @ x - b).max(axis=0) / np.where(scale == 0, 1, scale)))


def assert_close(actual, expected, tolerance):
    """Against the largest entry of what was expected."""
    actual, expected = dense(actual), dense(expected)
    assert actual.shape == expected.shape
    assert np.abs(actual - expected).max(initial=0) <= tolerance * np.abs(expected).max(initial=0)


def transformed(A, trans):
    return {"N": A, "T": A.T, "H": A.conj().T}[trans]


@st.composite
def masks(draw, largest=48):
    """The pattern off the diagonal: not symmetric, and of several families."""
    n = draw(st.integers(1, largest))
    rng = np.random.default_rng(draw(seeds))
    i, j = np.indices((n, n))
    family = draw(st.sampled_from(["random", "random", "band", "arrow", "blocks", "grid"]))
    width = draw(st.integers(1, 7))
    mask = {
        "random": rng.random((n, n)) < draw(st.sampled_from([0.02, 0.06, 0.15, 0.5, 1.0])),
        "band": abs(i - j) <= width,
        "arrow": (i < width) | (j == i + 1),
        "blocks": i // width == j // width,
        "grid": (abs(i - j) == 1) | (abs(i - j) == width),
    }[family]
    order = rng.permutation(n) if draw(st.booleans()) else np.arange(n)
    return (mask & (i != j))[np.ix_(order, order)]


@st.composite
def matrices(draw, kind, dtype=dtypes, largest=48):
    """Well conditioned, and for LDL and LU with diagonals that force pivots to move and wait.

    `kind` is "cholesky", "ldl" (Hermitian), "symmetric" (as it is, if complex) or "lu".
    """
    mask, dtype, seed = draw(masks(largest)), draw(dtype), draw(seeds)
    n = len(mask)
    rng = np.random.default_rng(seed)
    mirror = {"lu": np.zeros_like, "symmetric": np.transpose}.get(kind, lambda a: a.conj().T)
    A = random((n, n), np.promote_types(dtype, np.float64), seed) * mask
    A = A + mirror(A)
    weight = np.abs(A).sum(axis=1) + np.abs(A).sum(axis=0) + 1
    if kind == "cholesky":
        return sp.csc_array((A + np.diag(weight / 2)).astype(dtype))
    # A permutation of large entries keeps it far from singular, wherever the diagonal is.
    partner = np.arange(n)
    moved = rng.permutation(n)[: 2 * int(draw(st.sampled_from([0, 0.2, 0.5])) * n)]
    partner[moved] = np.roll(moved, 1) if kind == "lu" else np.roll(moved, len(moved) // 2)
    large = (
        np.maximum(weight, weight[partner])
        * np.where(rng.random(n) < 0.5, -1, 1)[np.minimum(np.arange(n), partner)]
    )
    A[moved, moved] = draw(st.sampled_from([0, 1e-14, 1e-3]))
    A[np.arange(n), partner] = large
    if (
        draw(st.booleans())
        and np.linalg.cond(weak := A - (A * (np.abs(A) >= np.abs(large)[:, None])) * 0.9) < 300
    ):
        A = weak
    return sp.csc_array(A.astype(dtype))


any_matrix = st.sampled_from(["cholesky", "ldl", "symmetric", "lu"]).flatmap(matrices)


@st.composite
def orderings(draw, n):
    name = draw(st.sampled_from([*ORDERINGS, "given"]))
    return np.random.default_rng(draw(seeds)).permutation(n) if name == "given" else name


def block_diag(blocks):
    """Of dense blocks, for which SciPy's own now warns."""
    return sp.block_diag([sp.coo_array(np.asarray(block)) for block in blocks], format="csc")


def redundant_constraint(seed, n=40, m=15):
    """A saddle point whose last constraint is, to rounding, a graded sum of the others."""
    rng = np.random.default_rng(seed)
    H, B = (rng.random((k, n)) * (rng.random((k, n)) < 3 / n) for k in (n, m))
    B += np.eye(m, n)
    B[-1] = rng.standard_normal(m - 1) * 10 ** -rng.uniform(0, 5, m - 1) @ B[:-1]
    H += H.T + np.diag(rng.uniform(0.1, 3, n))
    return sp.csc_array(np.block([[H, B.T], [B, np.zeros((m, m))]]))


def neumann(m):
    """The singular Laplacian of an m x m grid, with weights that do not cancel exactly."""
    incidence = sp.diags_array([-np.ones(m - 1), np.ones(m - 1)], offsets=[0, 1], shape=(m - 1, m))
    gradient = sp.vstack([sp.kron(incidence, sp.eye_array(m)), sp.kron(sp.eye_array(m), incidence)])
    weights = sp.diags_array(np.random.default_rng(m).uniform(1, 2, gradient.shape[0]))
    return sp.csc_array(gradient.T @ weights @ gradient)


def run_python(code, **options):
    """In a process of its own, which must succeed. Returns what it printed."""
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code)],
        capture_output=True,
        text=True,
        cwd=ROOT,
        timeout=300,
        **options,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


# In memory, paged, or loaded.
places = st.sampled_from(["memory", "paged", "loaded"])


def factor(A, place, **options):
    with tuning(always_page=place == "paged"):
        F = supernodal.factorized(A, **options)
    return pickle.loads(pickle.dumps(F)) if place == "loaded" else F
