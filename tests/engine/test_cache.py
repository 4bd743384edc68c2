"""The analyses that are kept between calls change nothing but the time."""

import gc

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given

import supernodal
from bench.problems import generate
from supernodal import _core
from supernodal._testing import empty_cache, tuning

from ..support import PROBLEMS, any_matrix, backward_error, problem, random, seeds, tunings


@pytest.fixture(autouse=True, scope="module")
def _restore_limit():
    limit = supernodal.set_cache(0)
    supernodal.set_cache(limit)
    yield
    supernodal.set_cache(limit)


def is_reused(A, **options):
    return supernodal.factorized(A, **options).stats.reused_analysis


@pytest.mark.parametrize("name", [*PROBLEMS.values(), "transport:4", "tridiagonal:50"])
def test_a_repeated_pattern_is_not_analysed_again(name):
    empty_cache()
    A = generate(name)
    assert [is_reused(A), is_reused(2 * A), is_reused(A.copy())] == [False, True, True]
    assert not is_reused(A, ordering="nested-dissection")
    assert not is_reused(A, memory_limit="1GB")


@given(any_matrix, seeds, tunings)
def test_bits_do_not_depend_on_earlier_calls(A, seed, sizes):
    n, rng = A.shape[0], np.random.default_rng(seed)
    b, entries, other = random(n, A.dtype), A.tocoo(), A.copy()
    units = 10 ** rng.uniform(-3, 3, n)
    with tuning(**sizes):
        alone = supernodal.spsolve(A, b)
        for values in (
            units[entries.row] * units[entries.col],
            np.where(entries.row == entries.col, 99, 1),
        ):
            other.data = (entries.data * values).astype(A.dtype)
            empty_cache()
            supernodal.lu(other, singular="allow")
            supernodal.analyze(other)
            assert np.array_equal(supernodal.spsolve(A, b), alone)
        assert np.array_equal(supernodal.spsolve(A, b), alone)


def test_patterns_are_compared_exactly():
    A, b = problem("lu"), random(343)
    supernodal.factorized(A)
    moved = A.copy()
    moved.indices[moved.indptr[1] - 1] += 1
    for other in moved, A.T:
        F = supernodal.factorized(other)
        assert not F.stats.reused_analysis
        assert backward_error(other, F(b), b) < 4e-15
    A.indices[:] = moved.indices
    assert backward_error(moved, supernodal.spsolve(A, b), b) < 4e-15


@pytest.mark.slow
def test_the_limit_holds_and_the_oldest_goes_first():
    first, second, third = (generate(f"poisson2d:{m}") for m in (60, 61, 62))
    before = supernodal.set_cache(0)
    assert not (is_reused(first) or is_reused(first))
    assert supernodal.set_cache("1.2MB") == 0
    assert [is_reused(A) for A in (first, second, first, third)] == [False, False, True, False]
    assert [is_reused(A) for A in (first, second)] == [True, False]
    assert not (is_reused(large := generate("poisson2d:200")) or is_reused(large))
    assert is_reused(second)
    assert supernodal.set_cache(before) == 1_200_000


def test_emptying_frees_all():
    empty_cache()
    gc.collect()
    live = _core.live_allocations()
    for n in range(3, 40):
        supernodal.spsolve(sp.csc_array(generate(f"tridiagonal:{n}")), np.ones(n))
    assert _core.live_allocations() > live
    empty_cache()
    assert _core.live_allocations() <= live


@pytest.mark.parametrize("limit", [-1, None, "much", True, float("nan")])
def test_bad_limits_are_refused(limit):
    with pytest.raises(ValueError, match="limit must be 0, a positive number of bytes"):
        supernodal.set_cache(limit)
