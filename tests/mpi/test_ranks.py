"""Starts real ranks on the programs in programs/. This process itself never starts MPI."""

import importlib.util
import json
import subprocess
import sys

import pytest

from bench.distributed import launcher

from ..support import ROOT, run_python

SECONDS = 240
MPIEXEC = launcher()

needs_mpi = pytest.mark.skipif(
    importlib.util.find_spec("mpi4py") is None or MPIEXEC is None,
    reason="mpi4py or mpiexec is missing: pip install '.[mpi]'",
)


def launch(ranks, *words):
    """Under `-m mpi4py`, an error on one rank ends them all."""
    command = [*MPIEXEC, "-n", str(ranks), sys.executable, "-W", "error", "-m", "mpi4py", *words]
    with subprocess.Popen(
        command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as process:
        try:
            output, _ = process.communicate(timeout=SECONDS)
        except subprocess.TimeoutExpired:
            process.terminate()  # which mpiexec passes on
            pytest.fail(f"no end after {SECONDS} s:\n{process.communicate()[0]}")
    assert process.returncode == 0, output
    return output


def run(ranks, program, *arguments):
    assert "all passed" in launch(ranks, "-m", f"{__package__}.programs", program, *arguments)


@needs_mpi
@pytest.mark.parametrize("ranks", [1, 2, 3, 5])
def test_random_matrices(ranks):
    run(ranks, "random_matrices")


@needs_mpi
def test_interface():
    run(3, "interface")


@needs_mpi
def test_awkward_matrices():
    run(4, "awkward")


@needs_mpi
@pytest.mark.parametrize("ranks", [1, 3])
def test_failures(ranks):
    run(ranks, "failures")


@needs_mpi
def test_counts_are_those_of_the_model():
    run(4, "counts")


@needs_mpi
@pytest.mark.matrices("spd")
def test_real_matrices(path):
    run(3, "real_matrices", str(path.parent))


@needs_mpi
def test_example():
    assert "backward error" in launch(4, "examples/distributed.py", "12")


@needs_mpi
def test_page():
    (code,) = (ROOT / "docs" / "distributed.md").read_text("utf-8").split("```py\n")[1:]
    launch(2, "-c", code.partition("```")[0])


@needs_mpi
@pytest.mark.skipif(sys.platform != "linux", reason="the benchmark reads /proc")
def test_benchmark(tmp_path, monkeypatch):
    monkeypatch.delenv("SUPERNODAL_BENCH_MPI_PREFIX", raising=False)
    words = "convection3d:8", "--ranks", "1", "2", "--rounds", "1", "--simulate", "poisson3d:12"
    command = sys.executable, "-m", "bench", "distributed", *words, "--json", tmp_path / "rows.json"
    subprocess.run(command, cwd=ROOT, capture_output=True, check=True, timeout=SECONDS)
    rows = json.loads((tmp_path / "rows.json").read_text())["rows"]
    assert [row["error"] < 1e-14 for row in rows if "error" in row] == [True] * 4


def test_the_package_does_not_import_mpi():
    run_python("""
        import sys
        import pytest
        import supernodal
        assert "mpi4py" not in sys.modules
        sys.modules["mpi4py"] = None
        with pytest.raises(ImportError, match=r"supernodal\\[mpi\\]"):
            import supernodal.mpi
    """)
