"""Threads, processes, interrupts, failed allocations, and long sequences of calls."""

import contextlib
import ctypes.util
import itertools
import multiprocessing
import os
import pickle
import re
import signal
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
import threadpoolctl
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

import supernodal
from bench.problems import generate
from supernodal import _core
from supernodal._runtime.blas import default_threads
from supernodal._testing import empty_cache, failing_allocation, tuning

from ..support import (
    ENGINES,
    IS_EMULATED,
    IS_FREE_THREADED,
    TINY,
    assert_close,
    backward_error,
    dense,
    needs_fork,
    problem,
    random,
    run_python,
)

KINDS = ["cholesky", "ldl", "lu"]


@pytest.mark.parametrize("paged", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_solves_while_another_thread_refactors_and_closes(kind, paged):
    A = problem(kind)
    b = random(A.shape[0])
    with tuning(**TINY, always_page=paged), ThreadPoolExecutor(4) as pool:
        F = supernodal.factorized(A, threads=2)
        answers = [F(b), supernodal.factorized(4 * A)(b)]

        def keep_solving():
            with pytest.raises(ValueError, match="closed"):
                while True:
                    x = F(b)
                    assert any(np.allclose(x, answer, 1e-9, 1e-12) for answer in answers)

        solvers = [pool.submit(keep_solving) for _ in range(4)]
        try:
            for k in range(10):
                F.refactor(4 ** (k % 2) * A)
        finally:
            F.close()
        for solver in solvers:
            solver.result()


@pytest.mark.slow
@pytest.mark.skipif(IS_FREE_THREADED, reason="there is no GIL")
def test_the_gil_is_released():
    ticks = itertools.count()
    seen = []
    done = threading.Event()
    ticker = threading.Thread(
        target=lambda: [next(ticks) for _ in iter(lambda: done.wait(0.002), True)]
    )
    ticker.start()
    supernodal.factorized(
        generate("poisson3d:36"), threads=1, progress=lambda _: seen.append(next(ticks))
    )
    done.set()
    ticker.join()
    assert np.median(np.diff(seen)) > 3


def solve_and_refactor(F, A, b):
    x = F(b)
    F.refactor(2 * A)
    return x, F(b)


@pytest.mark.slow
@pytest.mark.parametrize("start", [pytest.param("fork", marks=needs_fork), "spawn"])
def test_in_worker_processes(start):
    A = generate("poisson3d:16")
    b = random(A.shape[0])
    F = supernodal.factorized(A, threads=2)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
        with multiprocessing.get_context(start).Pool(1) as pool:
            x, half = pool.apply(solve_and_refactor, (F, A, b))
    assert np.array_equal(x, F(b))
    assert_close(2 * half, x, 1e-13)


@pytest.mark.slow
def test_in_joblib_workers():
    """joblib hands large arrays over as read-only maps, and limits each worker's threads."""
    assert run_python("""
        import joblib, numpy as np, supernodal
        from bench.problems import generate
        A = generate("poisson3d:12")
        b = np.ones(12**3)
        F = supernodal.factorized(A)
        work = joblib.delayed(lambda F, A, b: (F(b), supernodal.factorized(A)(b)))
        for backend in ("loky", "threading"):
            results = joblib.Parallel(2, backend=backend, max_nbytes=100)([work(F, A, b)] * 4)
            print(all(np.array_equal(x, F(b)) for pair in results for x in pair))
    """).split() == ["True", "True"]


@pytest.mark.slow
@needs_fork
def test_small_factors_pass_between_threads_and_through_a_fork():
    assert run_python("""
        import importlib, os, threading, numpy as np
        from concurrent.futures import ThreadPoolExecutor
        from bench.problems import generate
        loader = threading.Thread(target=importlib.import_module, args=["supernodal"])
        loader.start()
        loader.join()
        import supernodal
        A, b = generate("shifted2d:10"), np.ones(100)
        x = supernodal.factorized(A)(b)
        def agree():
            with ThreadPoolExecutor(3) as pool:
                factors = pool.map(supernodal.factorized, [A] * 200)
                return all(np.array_equal(F(b), x) for F in factors)
        before = agree()
        if (child := os.fork()) == 0:
            os._exit(0 if agree() else 1)
        print(before, os.waitpid(child, 0)[1])
    """).split() == ["True", "0"]


@pytest.mark.slow
@needs_fork
def test_paged_factor_after_fork():
    assert run_python("""
        import os, numpy as np, supernodal
        from bench.problems import generate
        A = generate("poisson3d:24")
        F = supernodal.factorized(A, memory_limit="12MB")
        x = F(np.ones(24**3))
        if (child := os.fork()) == 0:
            same = np.array_equal(F(np.ones(24**3)), x)
            F.refactor(2 * A)
            os._exit(0 if same else 1)
        print(os.waitpid(child, 0)[1], np.array_equal(F(np.ones(24**3)), x))
    """).split() == ["0", "True"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"memory_limit": "40MB"}, {"method": "multifrontal"}], ids=str
)
def test_interrupt_stops_the_work_and_restores_the_blas(options):
    A = generate("poisson3d:38")
    before = threadpoolctl.threadpool_info()
    seen = []

    def interrupt(done):
        seen.append(done)
        if done > 0:
            signal.raise_signal(signal.SIGINT)

    # A shell starts its background jobs with the signal ignored.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            supernodal.factorized(A, progress=interrupt, **options)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert 0 < seen[-1] < 1
    assert threadpoolctl.threadpool_info() == before


@pytest.mark.slow
def test_blas_is_held_to_one_thread_and_restored_from_any_thread():
    before = threadpoolctl.threadpool_info()
    during = set()

    def look(done):
        if 0 < done < 1:
            during.add(min(library["num_threads"] for library in threadpoolctl.threadpool_info()))

    with ThreadPoolExecutor(2) as pool:
        list(
            pool.map(
                lambda A: supernodal.factorized(A, progress=look), [generate("poisson3d:34")] * 2
            )
        )
    with pytest.raises(supernodal.NotPositiveDefiniteError):
        supernodal.cholesky([[1.0, 2.0], [2.0, 1.0]])
    assert during == {1}
    assert threadpoolctl.threadpool_info() == before


def test_default_threads(monkeypatch):
    def threads(n, **options):
        return supernodal.factorized(sp.identity(n), **options).stats["threads"]

    assert threads(500) == default_threads()
    assert threads(100) == 1
    assert threads(100, threads=3) == 3
    with threadpoolctl.threadpool_limits(1):
        assert threads(500) == 1
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert threads(500) == 1


def test_the_best_instruction_set_is_found():
    from numpy._core import _multiarray_umath

    features = {name for name, has in _multiarray_umath.__cpu_features__.items() if has}
    needs = {"neon": {"ASIMD"}, "avx512": {"AVX512F", "AVX512VL", "AVX512DQ"}}
    needs |= {"avx2": {"AVX2", "FMA3"}, "baseline": set()}
    assert _core.instruction_set() == next(name for name in needs if needs[name] <= features)


@pytest.mark.slow
def test_progress_rises_to_one(capsys):
    seen = []
    supernodal.factorized(generate("shifted3d:34"), progress=seen.append)
    assert seen == sorted(seen)
    assert (seen[0], seen[-1]) == (0, 1)
    assert len(set(seen)) > 2
    assert capsys.readouterr() == ("", "")
    supernodal.factorized([[1.0]], progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("sizes", [{}, {"always_page": True}, ENGINES["columns"], ENGINES["cores"]])
@pytest.mark.parametrize("name", ["poisson2d:6", "saddle3d:2", "convection2d:5"])
def test_every_allocation_may_fail(name, sizes):
    A = generate(name)
    b = random((A.shape[0], 2))

    def work():
        F = supernodal.factorized(A, ordering="nested-dissection", threads=2)
        F.refactor(A)
        G = pickle.loads(pickle.dumps(F))
        if G.kind != "lu":
            G.inverse_diagonal()
        return F.L, G(b)

    with tuning(**TINY | sizes, leaf_size=12):
        for count in itertools.count():
            live = _core.live_allocations()
            with failing_allocation(count) as came, contextlib.suppress(MemoryError):
                assert backward_error(A, work()[1], b) < 4e-15
            empty_cache()
            assert _core.live_allocations() <= live
            if not came():
                break
    assert count > 100


@pytest.mark.slow
@pytest.mark.skipif(
    IS_EMULATED or ctypes.util.find_library("openblas") is None, reason="no system OpenBLAS"
)
def test_system_blas():
    output = run_python(
        """
        import numpy as np, supernodal
        from scipy.linalg import cython_blas
        from bench.problems import generate
        supernodal.show_config()
        A = generate("poisson3d:16")
        for dtype in "fdFD":
            for method in ("auto", "rlb"):
                x = supernodal.factorized(A.astype(dtype), method=method)(np.ones(4096, dtype))
                assert np.abs(A @ x - 1).max() < 1e3 * np.finfo(dtype).eps
        """,
        env={**os.environ, "SUPERNODAL_BLAS": ctypes.util.find_library("openblas")},
    )
    assert re.search("openblas.*, from SUPERNODAL_BLAS", output)
    assert _core.instruction_set() in output


@pytest.mark.slow
@pytest.mark.parametrize(
    ("library", "text"),
    [("libabsent.so", "does not load"), (_core.__file__, "has no sgemm")],
    ids=["absent", "another library"],
)
def test_bad_system_blas(library, text):
    code = "try:\n    import supernodal\nexcept ImportError as error:\n    print(error)"
    assert text in run_python(code, env={**os.environ, "SUPERNODAL_BLAS": library})


class Lifetime(RuleBasedStateMachine):
    """`matrix` is what the factor should be the factor of; None if it should refuse to solve."""

    A = generate("poisson2d:5")

    @initialize(
        ordering=st.sampled_from(["auto", "natural"]), precision=st.sampled_from([None, "single"])
    )
    def start(self, ordering, precision):
        self.factor = supernodal.factorized(self.A, ordering=ordering, precision=precision)
        self.matrix, self.is_closed = dense(self.A), False

    @precondition(lambda self: not self.is_closed)
    @rule(change=st.sampled_from(["same", "indefinite", "unsymmetric", "singular"]))
    def refactor(self, change):
        B = {
            "same": self.A,
            "indefinite": self.A - 2.5 * sp.eye_array(25),
            "unsymmetric": sp.tril(self.A),
            "singular": 0 * self.A,
        }[change]
        self.matrix = None
        if change == "singular":
            with pytest.raises(supernodal.SingularMatrixError):
                self.factor.refactor(B)
        else:
            self.factor.refactor(B)
            self.matrix = dense(B)

    @precondition(lambda self: self.matrix is not None and self.factor.kind == "cholesky")
    @rule(
        rows=st.lists(st.integers(0, 24), max_size=2),
        sign=st.sampled_from([1, -1]),
        size=st.sampled_from([0.3, 7.0]),
    )
    def modify(self, rows, sign, size):
        c = np.zeros(25)
        c[rows] = size
        B = self.matrix + sign * np.outer(c, c)
        change = self.factor.update if sign > 0 else self.factor.downdate
        if (lowest := np.linalg.eigvalsh(B)[0]) > 0.01:
            change(c)
            self.matrix = B
        elif lowest < -0.01:
            with pytest.raises(supernodal.NotPositiveDefiniteError):
                change(c)

    @precondition(lambda self: self.matrix is not None)
    @rule()
    def save_and_load(self):
        self.factor = pickle.loads(pickle.dumps(self.factor))

    @rule(really=st.integers(0, 9))
    def close(self, really):
        if really == 9:
            self.factor.close()
            self.matrix, self.is_closed = None, True

    @rule()
    def solve(self):
        if self.matrix is None:
            with pytest.raises(ValueError, match=r"closed|failed"):
                self.factor(np.ones(25))
        else:
            assert backward_error(self.matrix, self.factor(np.ones(25)), np.ones(25)) < 1e-13


TestLifetime = Lifetime.TestCase
TestLifetime.settings = settings(stateful_step_count=15, max_examples=settings().max_examples // 2)


@pytest.mark.slow
def test_exit_while_a_daemon_thread_factors():
    run_python("""
        import threading, supernodal
        from bench.problems import generate
        started = threading.Event()
        A = generate("poisson3d:36")
        report = lambda done: done > 0 and started.set()
        work = lambda: supernodal.factorized(A, progress=report)
        threading.Thread(target=work, daemon=True).start()
        started.wait()
    """)
