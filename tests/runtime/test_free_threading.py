"""Threads that meet in what the binding shares. Without a GIL, only its own lock parts them."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl

import supernodal
from bench.problems import generate

from ..support import IS_FREE_THREADED, backward_error, problem, random, run_python

THREADS = 4


def at_once(work):
    barrier = threading.Barrier(THREADS)

    def start(number):
        barrier.wait()
        work(number)

    with ThreadPoolExecutor(THREADS) as pool:
        list(pool.map(start, range(THREADS)))


@pytest.mark.slow
@pytest.mark.skipif(not IS_FREE_THREADED, reason="needs free-threaded Python")
def test_the_gil_stays_off():
    assert run_python("import sys, supernodal; print(sys._is_gil_enabled())").strip() == "False"


@pytest.mark.slow
def test_threads_share_the_cache_of_analyses():
    """There are more patterns than it holds, so entries leave while others are looked for."""
    matrices = [generate(f"tridiagonal:{n}") for n in range(5, 25)]
    answers = [supernodal.spsolve(A, np.ones(A.shape[0])) for A in matrices]

    def work(number):
        for k in np.random.default_rng(number).integers(len(matrices), size=1500):
            assert np.array_equal(
                supernodal.spsolve(matrices[k], np.ones(len(answers[k]))), answers[k]
            )

    at_once(work)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["cholesky", "ldl", "lu"])
def test_threads_share_an_analysis_and_the_hold_on_the_blas(kind):
    A, before = problem(kind), threadpoolctl.threadpool_info()
    b, analysis = random(A.shape[0]), supernodal.analyze(A, kind)
    x = supernodal.analyze(A, kind).factorize(A)(b)

    def work(_):
        for _ in range(50):
            assert np.array_equal(analysis.factorize(A)(b), x)

    at_once(work)
    assert threadpoolctl.threadpool_info() == before


@pytest.mark.slow
def test_a_solve_never_sees_half_a_change():
    A = generate("poisson2d:6")
    b, c = random(36), np.eye(36)[7]
    F, states = supernodal.cholesky(A), [A, 4 * A, A + np.outer(c, c)]

    def work(number):
        for _ in range(500):
            if number == 0:
                F.refactor(states[1])
                F.refactor(A)
                F.update(c)
            else:
                x = F(b)
                assert min(backward_error(B, x, b) for B in states) < 4e-15

    at_once(work)


@pytest.mark.slow
def test_a_callback_that_never_blocks_keeps_nobody_out():
    A, inside, done = generate("poisson3d:34"), threading.Event(), threading.Event()
    was_let_in = []

    def spin(fraction):
        if 0 < fraction < 1 and not was_let_in:
            inside.set()
            patience = time.monotonic() + 60
            while not done.is_set() and time.monotonic() < patience:
                pass
            was_let_in.append(done.is_set())

    with ThreadPoolExecutor(1) as pool:
        factoring = pool.submit(supernodal.factorized, A, progress=spin, threads=1)
        factoring.add_done_callback(lambda _: inside.set())
        inside.wait()
        supernodal.factorized([[1.0]])
        done.set()
    assert was_let_in == [True]
