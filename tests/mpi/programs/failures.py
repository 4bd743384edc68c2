"""Whatever goes wrong on one rank is raised on all, and the next call works."""

import contextlib
import gc
import tempfile
import weakref

import numpy as np
import scipy.sparse as sp

import supernodal.mpi
from bench.problems import generate
from supernodal._testing import failing_allocation, file_fault, tuning
from supernodal.mpi import _messages

from ...support import TINY, assert_close, problem, random
from .common import (
    LAST,
    RANK,
    SIZE,
    all_raise,
    assert_same_on_all,
    assert_solves,
    everyones,
    my_share,
)

A = problem("cholesky")
N = A.shape[0]


def on_last(value, others):
    return value if RANK == LAST else others


def changed(i, j, value):
    B = sp.lil_array(A)
    B[i, j] = value
    return B


def check_bad_matrices():
    broken = sp.csr_array(A.copy())
    broken.indices[5] = N
    for bad, error, text in (
        (np.ones((2, 3)), ValueError, "square"),
        ("text", TypeError, "dtype"),
        (broken, ValueError, "range"),
        (changed(300, 2, np.nan), ValueError, r"A\[300, 2\] is NaN"),
    ):
        with all_raise(error, text):
            supernodal.mpi.factorized(on_last(bad, A))
    with all_raise(ValueError, "None on every rank"):
        supernodal.mpi.factorized(None)
    with all_raise(ValueError, r"A\[2, 300\] differs from A\[300, 2\]"):
        supernodal.mpi.cholesky(my_share(changed(300, 2, 1)))
    with all_raise(TypeError, "comm must be"):
        supernodal.mpi.factorized(A, "world")


def check_breakdowns_anywhere_in_the_tree():
    with tuning(**TINY):
        for i in range(0, N, 49):
            with all_raise(supernodal.NotPositiveDefiniteError) as caught:
                supernodal.mpi.cholesky(my_share(changed(i, i, 0.01)))
            assert_same_on_all(caught.value.index)
            with all_raise(supernodal.SingularMatrixError):
                supernodal.mpi.factorized(my_share(changed(slice(None), i, 0)))
        for B in sp.lil_array(problem("lu")), sp.lil_array(random((30, 30))):
            B[[3]] = -2 * B[[-1]]
            with all_raise(supernodal.SingularMatrixError):
                supernodal.mpi.factorized(my_share(B))
        with all_raise(supernodal.SingularMatrixError):
            supernodal.mpi.factorized(my_share(np.ones((20, 20))))


def check_bad_options():
    for options, error, text in (
        ({"threads": 0}, ValueError, "threads must be"),
        ({"colour": 1}, TypeError, "unknown option"),
        ({"precision": "single"}, ValueError, "does not take"),
        ({"singular": "allow"}, ValueError, "does not take"),
        ({"memory_limit": 1000}, MemoryError, "needs at least"),
        ({"directory": "no such folder"}, OSError, "does not exist"),
    ):
        with all_raise(error, text):
            supernodal.mpi.factorized(my_share(A), **on_last(options, {}))


def check_disagreements():
    if SIZE == 1:
        return
    with all_raise(ValueError, "disagree on the shape"):
        supernodal.mpi.factorized(on_last(sp.eye_array(5), A))
    for name, value in ("ordering", np.arange(N)), ("shift", 1), ("refine", False):
        with all_raise(ValueError, f"disagree on {name}"):
            supernodal.mpi.factorized(my_share(A), **on_last({name: value}, {}))
    with all_raise(ValueError, "disagree on the call"):
        on_last(supernodal.mpi.lu, supernodal.mpi.ldl)(my_share(A))
    F, G = (supernodal.mpi.factorized(my_share(A)) for _ in range(2))
    b = random(N)
    for text, call in (
        ("trans", lambda: F(b, "T")),
        ("shape of b", lambda: F(b[:, None])),
        ("dtype", lambda: F(b + 0j)),
        ("which factor", lambda: G(b)),
        ("the call", lambda: F.refactor(A)),
        ("the call", lambda: supernodal.mpi.factorized(A)),
        ("b differs", lambda: F(b[[1, 0, *range(2, N)]])),
        ("b differs", lambda: F(np.append(b[:-1], np.nan))),
    ):
        with all_raise(ValueError, text):
            on_last(call, lambda: F(b))()
    assert_solves(supernodal.mpi.factorized(my_share(A)), A)
    assert_close(F(b * on_last(1 + 1e-15, 1)), F(b), 1e-14)


def check_bad_calls_on_a_factor():
    F = supernodal.mpi.factorized(my_share(A))
    with all_raise(ValueError, "incompatible size"):
        F(np.ones(on_last(5, N)))
    with all_raise(ValueError, "rows in all"):
        F.solve_local(np.ones(2))
    for B, text in (
        (changed(300, 2, 1), r"A\[300, 2\] is outside"),
        (sp.eye_array(4), "has order 4"),
    ):
        with all_raise(ValueError, text):
            F.refactor(my_share(B))
        with all_raise(ValueError, "refactor"):
            F(np.ones(N))
        F.refactor(my_share(A))
        assert_solves(F, A)
    if RANK == LAST:
        F.close()
    with all_raise(ValueError, "closed"):
        F(np.ones(N))


def fail_by_steps(fault, error, step, **options):
    """On the last rank, ever later, until the fault no longer comes."""
    B, count = generate("saddle3d:3"), 0
    while True:
        outcome = None
        with fault(count) if RANK == LAST else contextlib.nullcontext(lambda: False) as has_come:
            try:
                supernodal.mpi.factorized(my_share(B), **options)(np.ones(B.shape[0]))
            except error as raised:
                outcome = type(raised).__name__, str(raised)
        assert_same_on_all(outcome)
        if not any(everyones(has_come())):
            break
        count += step(count)
    assert count > 0
    assert outcome is None


def check_memory_runs_out():
    with tuning(**TINY):
        fail_by_steps(failing_allocation, MemoryError, lambda count: 1 + count // 8)


def check_the_disk_fills():
    with tuning(**TINY, always_page=True), tempfile.TemporaryDirectory() as folder:
        fail_by_steps(lambda k: file_fault("disk-full", k), OSError, lambda _: 1, directory=folder)


@contextlib.contextmanager
def interrupt(count, error):
    """What a signal's handler raises, during the wait that many from now."""
    left, wait_for = [count], _messages.wait_for

    def interrupted(look):
        left[0] -= 1
        if left[0] == -1:
            raise error
        return wait_for(look)

    _messages.wait_for = interrupted
    try:
        yield
    finally:
        _messages.wait_for = wait_for


def check_an_interrupt():
    for count in range(0, 48 if SIZE > 1 else 0, 3):
        error = (KeyboardInterrupt, TimeoutError)[count % 2]
        # On the last rank alone, or on all at slightly different places.
        place = on_last(count, count + 1 if count % 9 == 0 else -1)
        with all_raise(error), interrupt(place, error):
            supernodal.mpi.factorized(my_share(A))
        assert_solves(supernodal.mpi.factorized(my_share(A)), A)


def check_an_error_at_the_very_end():
    is_armed = False

    def report(done):
        if done == 1 and is_armed:
            raise ZeroDivisionError

    hollow = changed(0, 0, 0)
    hollow[0, 1] = 3
    F = supernodal.mpi.factorized(my_share(A), progress=report)
    is_armed = RANK == LAST
    with all_raise(ZeroDivisionError):
        F.refactor(my_share(hollow))
    is_armed = False
    assert F.kind == "cholesky"
    F.refactor(my_share(hollow))
    assert_solves(F, hollow)


def check_a_retry_keeps_no_old_factor():
    indefinite = my_share(A - 2 * sp.eye_array(N))
    gc.disable()
    F = supernodal.mpi.factorized(indefinite)
    old = weakref.ref(F._current)
    F.refactor(indefinite)
    assert old() is None
    gc.enable()


def check_an_error_that_cannot_be_pickled():
    class LocalError(Exception):
        pass

    def fail(_):
        raise LocalError("from the callback")

    with all_raise(RuntimeError, "LocalError: from the callback"):
        supernodal.mpi.factorized(my_share(A), progress=on_last(fail, False))
