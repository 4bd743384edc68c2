"""No hang or abort, whatever else the program does: exit, pickling, limits and threadpoolctl."""

import copy
import ctypes
import itertools
import os
import pickle
import subprocess
import sys
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl
from scipy.linalg import cython_blas

import supernodal
from bench.problems import generate
from supernodal import _core
from supernodal._inputs.element_reader import FEED_FROM_ENTRIES
from supernodal._runtime import blas, spinning

from ..support import IS_EMULATED, ROOT, needs_fork

IS_SANITIZED = "san.so" in os.environ.get("LD_PRELOAD", "")
PATIENCE = 60  # seconds, after which it is a hang


def output_of(*parts):
    """The words that a program prints. It must end by itself, and without a complaint."""
    code = "\n".join(map(textwrap.dedent, parts))
    # This allocator aborts each time that an object is freed without the GIL, not once in a while.
    env = {**os.environ, "PYTHONMALLOC": "debug"}
    done = subprocess.run(
        [sys.executable, "-c", code],
        capture_output=True,
        text=True,
        cwd=ROOT,
        timeout=PATIENCE,
        env=env,
    )
    assert (done.returncode, done.stderr) == (0, ""), done.stderr
    return done.stdout.split()


IMPORTS = """
    import os, sys, threading, time
    import numpy as np, scipy.sparse as sp, supernodal
    from bench.problems import generate
"""
# Its __del__ runs after Python has begun to end the other threads, and lets them ask for the GIL.
SLOW_SHUTDOWN = """
    import types
    never = threading.Lock()  # by then time.sleep no longer works on Windows
    never.acquire()
    class Slow:
        def __del__(self, wait=never.acquire, write=os.write, is_finalizing=sys.is_finalizing):
            wait(timeout=0.3)
            write(1, b"finalizing " * is_finalizing())
    sys.modules["slow"] = types.ModuleType("slow")
    sys.modules["slow"].slow = Slow()
"""


@pytest.mark.slow
def test_exit_handlers_may_solve_and_wait_for_threads_that_do():
    before = """
        import atexit
        def handler():
            thread, go = waiting.pop()
            go.set()
            thread.join()
            solve()
        atexit.register(handler)
    """
    after = """
        atexit.register(handler)
        A, b = generate("poisson3d:14"), np.ones(14**3)
        solve = lambda: print(np.allclose(A @ supernodal.factorized(A, threads=2)(b), b))
        waiting = []
        for go in threading.Event(), threading.Event():
            thread = threading.Thread(target=lambda go=go: go.wait() and solve(), daemon=True)
            thread.start()
            waiting.append((thread, go))
    """
    assert output_of(before, IMPORTS, after) == ["True"] * 4


# leave_in(work) starts a daemon thread, and waits until that has reached stay() or keep().
DAEMONS = """
    arrived = threading.Semaphore(0)
    def stay(*_):
        arrived.release()
        while True:
            time.sleep(0.001)
    def keep(work):
        arrived.release()
        while True:
            try:
                work()
            except np.linalg.LinAlgError:
                pass
    def leave_in(work):
        threading.Thread(target=work, daemon=True).start()
        arrived.acquire()
"""


@pytest.mark.slow
@pytest.mark.parametrize("shutdown", ["", SLOW_SHUTDOWN], ids=["quick", "slow"])
def test_exit_while_daemon_threads_are_anywhere(shutdown):
    code = """
        A, singular = generate("poisson3d:24"), sp.csc_array(np.ones((2, 2)))
        F = supernodal.factorized(A)
        larger = generate("poisson3d:40")
        leave_in(lambda: supernodal.factorized(larger, progress=lambda x: 0 < x < 1 and stay()))
        supernodal._engine.structures.metis_order = stay
        leave_in(lambda: supernodal.factorized(A, ordering="metis"))
        leave_in(lambda: keep(F.inverse_diagonal))
        leave_in(lambda: keep(lambda: supernodal.lu(singular)))
    """
    assert output_of(IMPORTS, DAEMONS, shutdown, code) == (["finalizing"] if shutdown else [])


@pytest.mark.slow
def test_exit_while_a_daemon_thread_computes_elements():
    code = f"""
        size, count = 32, 4 * {FEED_FROM_ENTRIES} // 32**2
        variables = np.arange(size * count).reshape(count, size)
        def matrices(batch):  # the core asks for all but the first
            return stay() if count - 1 in batch else np.tile(np.eye(size), (len(batch), 1, 1))
        elements = supernodal.Elements(variables.size, variables, matrices)
        leave_in(lambda: supernodal.cholesky(elements))
    """
    assert output_of(IMPORTS, DAEMONS, SLOW_SHUTDOWN, code) == ["finalizing"]


@pytest.mark.slow
def test_a_destructor_does_not_wait_for_a_thread_that_python_has_ended():
    code = """
        A = generate("poisson3d:8")
        report = lambda _: threading.current_thread().daemon and stay()
        F = supernodal.factorized(A, progress=report)
        leave_in(lambda: F.refactor(A))
        class Last:
            def __del__(self, close=F.close, write=os.write):
                close()
                write(1, b"closed")
        sys.modules["last"] = type(sys)("last")
        sys.modules["last"].last = Last()
    """
    assert output_of(IMPORTS, DAEMONS, code) == ["closed"]


@pytest.mark.slow
def test_a_destructor_may_solve_at_shutdown():
    code = """
        A, b = generate("poisson3d:14"), np.ones(14**3)
        singular = sp.csc_array(np.ones((2, 2)))
        class Last:
            def __del__(self):
                x = supernodal.factorized(A, threads=2)(b)
                try:
                    supernodal.lu(singular)
                except supernodal.SingularMatrixError:
                    print(sys.is_finalizing(), max(abs(A @ x - b)) < 1e-12)
        last = Last()
    """
    assert output_of(IMPORTS, code) == ["True", "True"]


PROTOCOLS = range(pickle.HIGHEST_PROTOCOL + 1)
COPIERS = [
    copy.copy,
    copy.deepcopy,
    *(lambda thing, k=k: pickle.loads(pickle.dumps(thing, k)) for k in PROTOCOLS),
]


def classes_in(scope):
    for member in vars(scope).values():
        if isinstance(member, type):
            yield member
            yield from classes_in(member)


def test_every_class_of_the_core_refuses_to_be_pickled():
    classes = [kind for kind in classes_in(_core) if not issubclass(kind, tuple)]
    assert _core.Traffic in classes
    for kind, copier in itertools.product(classes, COPIERS):
        with pytest.raises(TypeError, match=f"cannot pickle or copy .*{kind.__name__}"):
            copier(kind.__new__(kind))


@pytest.mark.parametrize("copier", COPIERS, ids=["copy", "deepcopy", *map(str, PROTOCOLS)])
def test_public_objects_are_copied_or_refuse(copier):
    A, b = generate("poisson2d:4"), np.ones(16)
    F = supernodal.factorized(A)
    assert np.array_equal(copier(F)(b), F(b))
    elements = supernodal.Elements(2, [[0, 1]], [[[2.0, 1], [1, 2]]])
    assert np.allclose(supernodal.factorized(copier(elements))(np.array([3.0, 3])), 1)
    for thing in supernodal.analyze(A), supernodal.schur(A, [0]):
        try:
            assert type(copier(thing)) is type(thing)
        except TypeError as error:
            assert "cannot pickle" in str(error)


needs_limits = pytest.mark.skipif(
    IS_SANITIZED or IS_EMULATED or sys.platform != "linux",
    reason="needs limits on the address space to work",
)
# Prints how work() ends in a child with so many megabytes to spare.
UNDER_LIMIT = f"""
    import re, resource, signal, traceback, warnings
    warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
    def limit(name, megabytes):
        key = {{"RLIMIT_AS": "VmSize", "RLIMIT_DATA": "VmData"}}[name]
        with open("/proc/self/status") as status:
            used = 1024 * int(re.search(key + r":\\s*(\\d+)", status.read())[1])
        resource.setrlimit(getattr(resource, name), (used + megabytes * 2**20,) * 2)
    def under_limit(name, megabytes, work):
        if (child := os.fork()) == 0:
            signal.alarm({PATIENCE // 2})
            try:
                limit(name, megabytes)
                os._exit(0 if work() else 3)
            except MemoryError:
                os._exit(2)
            except BaseException:
                traceback.print_exc()
                os._exit(3)
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        print({{0: "answer", 2: "MemoryError"}}.get(code, f"{{megabytes}}MB:{{code}}"))
"""


@needs_limits
@pytest.mark.parametrize("name", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_any_spare_room_gives_an_answer_or_a_memory_error(name):
    code = f"""
        A, b = generate("poisson3d:16"), np.ones(16**3)
        def work(threads):
            F = supernodal.factorized(A, threads=threads)
            has_inverse = F.inverse_diagonal().min() > 0
            return has_inverse and np.allclose(A @ F(b), b) and F.condest() > 1
        for megabytes in 0, 3, 10, 20, 40, 60, 80, 150, 190, 300:
            for threads in 1, 8:
                under_limit({name!r}, megabytes, lambda: work(threads))
    """
    endings = output_of(IMPORTS, UNDER_LIMIT, code)
    assert set(endings) == {"answer", "MemoryError"}
    assert set(endings[-10:]) == {"answer"}


@needs_limits
def test_calls_share_the_buffers_that_there_is_room_for():
    code = """
        from concurrent.futures import ThreadPoolExecutor
        A, b = generate("poisson3d:16"), np.ones(16**3)
        F = supernodal.factorized(A, threads=1)
        expected, barrier = F.inverse_diagonal(), threading.Barrier(3)
        factors = [supernodal.factorized(A, threads=1) for _ in range(3)]
        def invert(F):
            barrier.wait()
            return np.array_equal(F.inverse_diagonal(), expected)
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(lambda _: barrier.wait(), range(3)))
            limit("RLIMIT_AS", 30)
            print(*pool.map(invert, factors))
    """
    assert output_of(IMPORTS, UNDER_LIMIT, code) == ["True"] * 3


@needs_limits
def test_import_with_no_room_for_a_buffer():
    imports = """
        import os, numpy as np, scipy.linalg, scipy.sparse.linalg
        from bench.problems import generate
        A = generate("poisson3d:12")
    """
    code = """
        limit("RLIMIT_AS", 30)
        import supernodal
        print(supernodal.spsolve(scipy.sparse.identity(1, format="csc"), [2.0])[0])
        try:
            supernodal.factorized(A, method="rlb")
        except MemoryError:
            print("MemoryError")
    """
    endings = output_of(imports, UNDER_LIMIT, code)
    assert endings == ["2.0", "MemoryError"] or (endings == ["2.0"] and not IS_OPENBLAS)


LIBRARY = ctypes.CDLL(blas.SYSTEM_LIBRARY or cython_blas.__file__)
threading_model = blas._find(LIBRARY, "openblas_get_parallel")
IS_OPENBLAS = threading_model is not None
true_count = blas._find(LIBRARY, "openblas_get_num_threads")
set_count = blas._find(LIBRARY, "openblas_set_num_threads")
needs_one_count = pytest.mark.skipif(
    not IS_OPENBLAS or threading_model() != 1, reason="needs OpenBLAS on its own threads"
)
USUAL_THREADS = 3


class Factorization:
    """In a thread of its own, which waits in the core between start() and finish()."""

    def __init__(self, pool):
        self._pool = pool
        self._inside, self._go = threading.Event(), threading.Event()

    def start(self):
        size = 32
        count = 4 * FEED_FROM_ENTRIES // size**2
        variables = np.arange(size * count).reshape(count, size)

        def matrices(batch):
            if count - 1 in batch:
                self._inside.set()
                self._go.wait(PATIENCE)
            return np.tile(np.eye(size), (len(batch), 1, 1))

        elements = supernodal.Elements(variables.size, variables, matrices)
        self._result = self._pool.submit(supernodal.cholesky, elements, ordering="natural")
        assert self._inside.wait(PATIENCE)

    def finish(self):
        self._go.set()
        self._result.result()


@pytest.fixture
def factorization():
    with threadpoolctl.threadpool_limits(USUAL_THREADS), ThreadPoolExecutor(1) as pool:
        ours = Factorization(pool)
        yield ours
        ours._go.set()


@needs_one_count
@pytest.mark.parametrize("limit", [1, 2, 4])
@pytest.mark.parametrize("order", ["()[]", "([])", "([)]", "[()]", "[(])", "([[)]]", "[([])]"])
def test_a_threadpoolctl_block_overlaps_ours(order, limit, factorization):
    """Round brackets are our factorization, and square ones their blocks."""
    blocks, limits, is_held = [], [USUAL_THREADS], False
    for step in order:
        if step == "[":
            limits.append(limit + len(blocks))
            blocks.append(threadpoolctl.threadpool_limits(limits[-1]).__enter__())
        elif step == "]":
            limits.pop()
            blocks.pop().__exit__(None, None, None)
        else:
            is_held = step == "("
            factorization.start() if is_held else factorization.finish()
        assert true_count() == (1 if is_held else limits[-1])
        assert _core.blas_threads() == limits[-1]
    assert {library["num_threads"] for library in threadpoolctl.threadpool_info()} == {3}


@needs_one_count
def test_a_count_set_directly_during_our_hold_stays(factorization):
    factorization.start()
    set_count(2)
    factorization.finish()
    assert true_count() == 2


@needs_one_count
@needs_fork
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_forked_during_our_hold_has_its_threads(factorization):
    factorization.start()
    if (child := os.fork()) == 0:
        os._exit(true_count())
    factorization.finish()
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == USUAL_THREADS


@pytest.mark.slow
def test_openblas_spins_again_after_a_call_but_not_during_one():
    paths = [
        each["filepath"]
        for each in threadpoolctl.threadpool_info()
        if each["internal_api"] == "openblas"
    ]
    waits = [ctypes.c_uint32.from_address(at) for at in map(spinning.timeout_address, paths) if at]
    if not waits:
        pytest.skip("no OpenBLAS here has a symbol table")
    before, during = [wait.value for wait in waits], []
    supernodal.factorized(
        generate("poisson3d:44"),
        threads=2,
        progress=lambda _: during.append([wait.value for wait in waits]),
    )
    assert min(during) == [16] * len(waits)
    assert [wait.value for wait in waits] == before


def test_other_files_have_no_timeout(tmp_path):
    for data in (b"", b"text", b"\x7fELF\x02\x01", b"\x7fELF\x02\x01" + bytes(range(256))):
        (tmp_path / "library").write_bytes(data)
        assert spinning.timeout_address(str(tmp_path / "library")) is None
    assert spinning.timeout_address(supernodal._core.__file__) is None
