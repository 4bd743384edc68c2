"""What one call leaves for the next, threads and pages, changes no result and does not last."""

import os
import sys
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import supernodal
from bench.problems import generate
from supernodal._testing import tuning

from ..support import IS_EMULATED, any_matrix, random, seeds, tunings
from .test_process import IMPORTS, IS_SANITIZED, output_of

on_linux = pytest.mark.skipif(
    sys.platform != "linux" or IS_EMULATED or IS_SANITIZED, reason="reads the process's own counts"
)
RESIDENT = """
    from bench.measure import _status_bytes
    def resident(): return _status_bytes("VmRSS")
"""


@given(any_matrix, tunings, seeds, st.sampled_from("NTH"), st.sampled_from([0, 30]))
def test_the_first_solve_has_the_bits_of_later_ones(A, sizes, seed, trans, decades):
    n = A.shape[0]
    b = (random(n, A.dtype, seed) * np.logspace(0, -decades, n)).astype(A.dtype)
    with tuning(**sizes):
        F = supernodal.factorized(A)
        assert np.array_equal(F.solve(b, trans), F.solve(b, trans))


@pytest.mark.parametrize("name", ["poisson3d:22", "convection3d:20", "shifted3d:20"])
def test_recycled_pages_give_the_same_bits(name):
    A = generate(name)
    b = random((A.shape[0], 40))
    expected = supernodal.factorized(A)(b)
    for scale in 1e100, 1e-100, 1e100:
        supernodal.factorized(scale * A)(np.full(b.shape, np.nan))
        assert np.array_equal(supernodal.factorized(A)(b), expected)


@on_linux
def test_idle_pages_are_bounded_and_none_outlasts_a_limit_or_close():
    limited, free, closed = output_of(
        IMPORTS,
        RESIDENT,
        """
        matrices = [generate(f"poisson3d:{m}") for m in (29, 30, 31, 32)]  # 25 to 35 MB each
        supernodal.set_cache(0)
        for options in {"memory_limit": "300MB"}, {}:
            supernodal._core.trim_heap()
            before = resident()
            for A in 3 * matrices:
                supernodal.factorized(A, **options)
            print(resident() - before)
        supernodal.factorized(matrices[0]).close()
        print(resident() - before)
        """,
    )
    assert int(limited) < 20e6
    assert 25e6 < int(free) < 2**26 + 20e6
    assert int(closed) < 20e6


@on_linux
def test_threads_end_soon_after_the_call():
    def count():
        return len(os.listdir("/proc/self/task"))

    A, during = generate("poisson3d:25"), []
    time.sleep(0.3)
    before = count()
    supernodal.factorized(A, threads=4, progress=lambda _: during.append(count()))
    assert max(during) > before
    deadline = time.monotonic() + 30
    while count() > before and time.monotonic() < deadline:
        time.sleep(0.01)
    assert count() <= before


@on_linux
def test_a_fork_right_after_a_call_leaves_both_sides_their_threads():
    words = output_of(
        IMPORTS,
        """
        A = generate("poisson3d:16")
        b = np.ones(A.shape[0])
        for _ in range(10):
            x = supernodal.factorized(A, threads=3)(b)
            child = os.fork()
            is_same = np.array_equal(supernodal.factorized(A, threads=3)(b), x)
            if child == 0:
                os._exit(not is_same)
            print(is_same and os.waitpid(child, 0)[1] == 0)
        """,
    )
    assert words == ["True"] * 10
