import copy
import itertools
import os
import pickle
import signal
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import supernodal
from bench.problems import generate
from supernodal._testing import file_fault, tuning

from ..support import (
    ROOT,
    any_matrix,
    assert_close,
    backward_error,
    orderings,
    problem,
    random,
    run_python,
    seeds,
    tunings,
)
from . import fuzz_saved

RELEASED = ROOT / "tests" / "saved"


@given(st.data(), any_matrix, tunings, st.booleans(), st.sampled_from([None, "single"]))
def test_round_trip(tmp_path_factory, data, A, sizes, paged, precision):
    path = tmp_path_factory.getbasetemp() / "factor"
    b = random((A.shape[0], 2), A.dtype)
    make = data.draw(st.sampled_from([supernodal.factorized, supernodal.splu]))
    # A paged factor takes both columns at once, and one alone would be summed in another order.
    with tuning(**{**sizes, "solve_block": 4}, always_page=paged):
        F = make(A, ordering=data.draw(orderings(A.shape[0])), precision=precision)
        F.save(path)
        for G in (supernodal.load(path), pickle.loads(pickle.dumps(F)), copy.deepcopy(F)):
            assert (G.kind, G.nnz, G.dtype, G.slogdet()) == (F.kind, F.nnz, F.dtype, F.slogdet())
            assert np.array_equal(G.perm, F.perm)
            assert (G.L != F.L).nnz == 0
            assert np.array_equal(G(b, "H"), F(b, "H"))
            G.refactor(2 * A)
            assert backward_error(2 * A, G(b), b) < 20 * np.finfo(A.dtype).eps


@pytest.mark.slow
@pytest.mark.parametrize("name", ["poisson3d:28", "convection3d:24"])
def test_solves_from_the_file_in_place(name, tmp_path):
    A = generate(name)
    b = random(A.shape[0])
    F = supernodal.factorized(A)
    F.save(tmp_path / "first")
    (tmp_path / "first").rename(tmp_path / "moved")
    G = supernodal.load(tmp_path / "moved", memory_limit="12MB")
    assert (G.stats["out_of_core"], G.stats["bytes_written"]) == (True, 0)
    G.save(tmp_path / "moved")
    assert np.array_equal(G(b), F(b))
    assert np.array_equal(supernodal.load(tmp_path / "moved")(b), F(b))
    with pytest.raises(MemoryError, match="at least"):
        supernodal.load(tmp_path / "moved", memory_limit="1MB")


@pytest.mark.slow
def test_a_file_in_use_or_read_only_is_replaced(tmp_path):
    A, path = generate("poisson3d:20"), tmp_path / "factor"
    b = random(A.shape[0])
    supernodal.factorized(A).save(path)
    with supernodal.load(path, memory_limit="6MB") as G:
        assert G.stats["out_of_core"]
        supernodal.factorized([[2.0]]).save(path)
        assert backward_error(A, G(b), b) < 4e-15
    assert supernodal.load(path)([1.0]) == [0.5]
    path.chmod(0o444)
    supernodal.factorized([[4.0]]).save(path)
    assert (supernodal.load(path)([1.0]), os.listdir(tmp_path)) == ([0.25], ["factor"])
    with pytest.raises(FileNotFoundError, match="absent"):
        supernodal.load(tmp_path / "absent")


def test_options_are_saved():
    A = problem("cholesky")
    G = pickle.loads(pickle.dumps(supernodal.cholesky(A, shift=1.0, ordering="natural")))
    G.refactor(A)
    assert_close(G.L @ G.L.T, A + sp.eye_array(343), 1e-14)
    with pytest.raises(supernodal.NotPositiveDefiniteError):
        G.refactor(-A)


@pytest.mark.parametrize("name", sorted(path.stem for path in RELEASED.glob("*.factor")))
def test_files_of_earlier_releases_open(name):
    """Never write these files again: they stand for those that users hold."""
    A = np.load(RELEASED / f"{name}.npy")
    b = random(len(A), A.dtype)
    for F in (
        supernodal.load(RELEASED / f"{name}.factor"),
        pickle.loads((RELEASED / f"{name}.pickle").read_bytes()),
    ):
        assert F.kind == name.split("-")[1]
        assert backward_error(A, F(b), b) < 20 * np.finfo(A.dtype).eps
        F.refactor(A)
        assert backward_error(A, F(b), b) < 20 * np.finfo(A.dtype).eps


@pytest.mark.slow
def test_every_flipped_byte_and_truncation_is_found(tmp_path):
    path = tmp_path / "factor"
    supernodal.lu(generate("convection2d:4")).save(path)
    whole = path.read_bytes()
    for k in range(0, len(whole), 3):
        path.write_bytes(whole[:k] + bytes([whole[k] ^ 1 << k % 8]) + whole[k + 1 :])
        with pytest.raises(ValueError, match="damaged"):
            supernodal.load(path)
    for k in (8, 20, 100, len(whole) - 1):
        path.write_bytes(whole[:k])
        with pytest.raises(ValueError, match="truncated"):
            supernodal.load(path)
    for data, text in (
        (b"", "truncated"),
        (pickle.dumps([1] * 50), "not a saved factor"),
        (whole[:8] + b"\xff" + whole[9:], "newer"),
    ):
        path.write_bytes(data)
        with pytest.raises(ValueError, match=text):
            supernodal.load(path)


@pytest.mark.slow
def test_structure_is_checked_behind_the_checksums():
    outcomes = fuzz_saved.fuzz(seed=0, cases=900)
    assert outcomes["checksum"] == 0
    assert outcomes["refused"] > 100


@pytest.mark.parametrize("fault", ["disk-full", "failed"])
def test_failed_save_keeps_the_earlier_file(fault, tmp_path):
    path = tmp_path / "factor"
    supernodal.factorized([[2.0]]).save(path)
    earlier = path.read_bytes()
    F = supernodal.factorized(generate("poisson3d:14"))
    for count in itertools.count():
        try:
            with file_fault(fault, count):
                F.save(path)
            break
        except OSError:
            assert (os.listdir(tmp_path), path.read_bytes()) == (["factor"], earlier)
    assert count > 2
    assert supernodal.load(path).shape == F.shape


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs files without a name")
def test_kill_during_save_keeps_the_earlier_file(tmp_path):
    path = tmp_path / "factor"
    supernodal.factorized([[2.0]]).save(path)
    code = f"""
import os, signal, supernodal
os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL)
supernodal.factorized([[1.0, 0.0], [0.0, 1.0]]).save({str(path)!r})
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == -signal.SIGKILL
    assert (os.listdir(tmp_path), supernodal.load(path).shape) == (["factor"], (1, 1))


def test_save_where_files_must_have_names(tmp_path, monkeypatch):
    monkeypatch.setattr(supernodal._runtime.system, "open_nameless", lambda _: None)
    F = supernodal.factorized([[4.0]])
    with file_fault("failed", 0), pytest.raises(OSError):
        F.save(tmp_path / "factor")
    assert os.listdir(tmp_path) == []
    F.save(tmp_path / "factor")
    assert supernodal.load(tmp_path / "factor")([2.0]) == [0.5]
    for path in (tmp_path, tmp_path / "absent" / "factor"):
        with pytest.raises(OSError):
            F.save(path)


@given(any_matrix, seeds, st.sampled_from(["same", "pickled", "copied"]))
def test_refactor_takes_all_of_the_pattern_made_symmetric(A, seed, how):
    n = A.shape[0]
    whole = (abs(A) + abs(A).T).toarray() + np.eye(n) > 0
    F = supernodal.factorized(A)
    for share in (-0.5, 1, -np.inf):
        B = random((n, n), seed=seed) * whole * (random((n, n), seed=seed + 1) > share)
        B = (B + 5 * n * np.eye(n)).astype(A.dtype)
        F.refactor(B)
        assert backward_error(B, F(np.ones(n, A.dtype)), np.ones(n)) < 20 * np.finfo(A.dtype).eps
        F = {"pickled": lambda F: pickle.loads(pickle.dumps(F)), "copied": copy.copy}.get(
            how, lambda F: F
        )(F)


def test_update_adds_to_the_analysed_pattern():
    A = generate("poisson2d:4")
    F = supernodal.factorized(A)
    F.refactor(sp.tril(A))
    F.refactor(sp.eye_array(16))
    c = np.eye(16)[0] + np.eye(16)[15]
    F.update(c)
    for G in (copy.copy(F), F):
        G.refactor(A + np.outer(c, c))
        assert backward_error(A + np.outer(c, c), G(c), c) < 4e-15
        with pytest.raises(ValueError, match="outside the analysed pattern"):
            G.refactor(np.ones((16, 16)) + np.eye(16))


@pytest.mark.parametrize("protocol", [0, pickle.HIGHEST_PROTOCOL])
def test_operators_are_pickled(protocol):
    F = supernodal.cholesky([[2, 1j], [-1j, 3]])
    b = np.array([1, 2j])
    for G in (F.T, F.H, F.T.H, F.H.T, F.sqrt, F.inv_sqrt.T, 2 * F.T):
        assert np.array_equal(pickle.loads(pickle.dumps(G, protocol)) @ b, G @ b)


def test_version_2_keeps_what_it_added():
    F = supernodal.load(RELEASED / "v2-additions.saved")
    assert F([1, 0, 1, 0, 0]) == pytest.approx([1, 1e-17, 0, 0, 0], rel=1e-14, abs=0)
    assert F.selected_inverse().nnz == 7
    F.refactor(np.eye(5) + np.eye(5, k=4))
    assert F(np.ones(5)) == pytest.approx([0, 1, 1, 1, 1])


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux" or "LD_PRELOAD" in os.environ, reason="reads /proc")
@pytest.mark.parametrize("name", ["poisson2d:400", "convection2d:300", "tridiagonal:300000"])
def test_load_refuses_before_it_allocates(name, tmp_path):
    path = str(tmp_path / "factor")
    supernodal.factorized(generate(name)).save(path)
    refused, needed, loaded = map(
        int,
        run_python(f"""
        import re, numpy as np, supernodal
        from bench.measure import PeakMemory
        peak = PeakMemory()
        try:
            supernodal.load({path!r}, memory_limit="2MB")
        except MemoryError as error:
            needed = int(re.search(r"(\\d+) bytes", str(error))[1])
        print(peak.growth(), needed)
        F = supernodal.load({path!r}, memory_limit=needed)
        print(peak.growth())
    """).split(),
    )
    assert refused < 2e6
    assert loaded <= needed
