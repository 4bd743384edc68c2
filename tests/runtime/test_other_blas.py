"""The threads of whichever BLAS is installed, and of imitations of those that are not."""

import ctypes.util
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from supernodal._runtime import system

from ..support import IS_EMULATED, run_python

UNLIMITED = {name: value for name, value in os.environ.items() if "_THREADS" not in name}


@pytest.mark.slow
def test_only_the_users_limits_are_limits():
    output = run_python(
        """
        import threadpoolctl, scipy.linalg
        def libraries():
            return sorted(threadpoolctl.threadpool_info(), key=lambda each: each["filepath"])
        before = libraries()
        import supernodal
        from bench.problems import generate
        from supernodal._runtime import system
        A = generate("poisson3d:12")
        def show():
            print(supernodal.factorized(A, method="rlb").stats["threads"])
        print(system.usable_processors())
        show()
        for limit in 1, 2:
            with threadpoolctl.threadpool_limits(limit):
                show()
            show()
        assert libraries() == before
        print(int(any(each["internal_api"] == "mkl" for each in before)), int(bool(before)))
        """,
        env=UNLIMITED,
    )
    processors, usual, one, after_one, two, after_two, is_mkl, is_known = map(int, output.split())
    assert usual == after_one == after_two
    assert is_mkl or usual == processors  # MKL leaves out a core's second thread
    if is_known:  # threadpoolctl does not know Accelerate
        assert (one, two) == (1, min(2, usual if is_mkl else processors))


@pytest.fixture
def calls_of(tmp_path):
    """What a mock BLAS sees of a factorization of 64 dense blocks on as many threads."""
    if sys.platform != "linux" or IS_EMULATED or not shutil.which("cc"):
        pytest.skip("needs a C compiler for this Linux")

    def calls(library, start, **variables):
        path, source = tmp_path / "libmock.so", Path(__file__).with_name("mock_blas.c")
        flags = "-shared", "-fPIC", f"-D{library}", f"-DSTART={start}"
        subprocess.run(["cc", *flags, source, "-o", path, "-ldl"], check=True)
        code = f"""
            import ctypes, json, numpy as np, scipy.sparse as sp, supernodal
            from supernodal._runtime.blas import default_threads
            mock = ctypes.CDLL({str(path)!r})
            mock.threads_in_force.restype = ctypes.c_int64
            threads, callers = (
                ctypes.c_int.in_dll(mock, name) for name in ("most_threads", "most_callers")
            )
            threads.value = 0
            # Less work would get one thread on a crowded machine.
            A = sp.block_diag([sp.csc_array(np.eye(280) + 0.001)] * 64, format="csc")
            supernodal.cholesky(A, threads=64, method="rlb", ordering="natural")
            print(json.dumps(dict(
                threads=threads.value,
                callers=callers.value,
                after=mock.threads_in_force(),
                default=default_threads(),
            )))
        """
        env = UNLIMITED | variables | {"SUPERNODAL_BLAS": str(path)}
        return json.loads(run_python(code, env=env))

    return calls


@pytest.mark.parametrize(
    ("library", "start"), [("BLIS_0_9", -1), ("BLIS_0_9", 64), ("BLIS_2", 1), ("BLIS_2", 64)]
)
def test_blis_is_held_and_gets_its_count_back(calls_of, library, start):
    seen = calls_of(library, start)
    assert seen["callers"] > 1
    assert (seen["threads"], seen["after"]) == (1, start)
    assert seen["default"] >= min(64, system.usable_processors())


def test_one_thread_that_was_asked_of_blis_is_a_limit(calls_of):
    assert calls_of("BLIS_2", 1, BLIS_NUM_THREADS="1")["default"] == 1


def test_a_serial_openblas_is_no_limit_but_takes_one_caller(calls_of):
    seen = calls_of("OPENBLAS", 1)
    assert seen["callers"] == 1
    assert seen["default"] >= system.usable_processors()


def test_openblas_has_no_more_callers_than_buffers(calls_of):
    assert 1 < calls_of("OPENBLAS", 4)["callers"] <= 30


@pytest.mark.skipif(not ctypes.util.find_library("gomp"), reason="needs GCC's OpenMP runtime")
def test_openmp_behind_flexiblas_is_held(calls_of):
    seen = calls_of("FLEXIBLAS", 3, OMP_NUM_THREADS="5")
    assert seen["callers"] > 1
    assert (seen["threads"], seen["after"]) == (1, 5)
