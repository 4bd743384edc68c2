"""LDL and LU take elements straight into their fronts."""

import itertools
import pickle
from unittest import mock

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import supernodal
from bench.problems import generate
from supernodal._engine import policy
from supernodal._testing import tuning

from ..elements import SPRING, chain, fed, never_summed, summed, variable_lists
from ..support import TINY, assert_close, dtypes, eps, random, seeds, tunings

DRIFT = np.array([[2.0, -1.5], [-0.5, 2]])
PLACES = [{}, {"always_page": True}, {"always_page": True, "always_page_matrix": True}]


def on_edges(block, problem="poisson3d:7"):
    """One element for each edge of a grid, each with its own weight."""
    A = generate(problem)
    pairs = sp.triu(A, 1).tocoo()
    variables = np.column_stack([pairs.row, pairs.col])
    blocks = np.linspace(1, 2, len(variables))[:, None, None] * block
    return A.shape[0], variables, blocks


@given(
    data=st.data(),
    n=st.integers(1, 30),
    seed=seeds,
    dtype=dtypes,
    sizes=tunings,
    place=st.sampled_from(PLACES),
    form=st.sampled_from(["general", "hermitian", "symmetric"]),
    method=st.sampled_from(["auto", "multifrontal"]),
)
def test_they_are_never_summed_first(data, n, seed, dtype, sizes, place, form, method):
    variables = data.draw(variable_lists(n))
    signs = np.where(np.arange(n) % 3 == 0, -1, 1).astype(dtype)
    blocks = [random((len(v), len(v)), dtype, seed + k) / 64 for k, v in enumerate(variables)]
    if form != "general":
        blocks = [each + (each.conj().T if form == "hermitian" else each.T) for each in blocks]
    blocks = [each + np.diag(signs[v]) for each, v in zip(blocks, variables, strict=True)]
    A = summed(n, variables, blocks) + np.eye(n) / 2
    E = supernodal.Elements(n, variables, blocks)
    b, tolerance = random(n, dtype), 50 * eps(dtype) * np.linalg.cond(A)
    make = supernodal.lu if form == "general" else supernodal.ldl
    with fed(), never_summed(), tuning(**sizes | place | {"column_flops": 0}):
        F = make(E, shift=0.5, method=method)
        assert F.dtype == dtype
        assert_close(F(b), np.linalg.solve(A, b), tolerance)
        assert_close(F.solve(b, trans="H"), np.linalg.solve(A.conj().T, b), tolerance)
        assert_close(pickle.loads(pickle.dumps(F))._slot.current.sparse().toarray(), A, tolerance)


@pytest.mark.parametrize(
    ("problem", "place"),
    [
        *(("poisson3d:9", place) for place in PLACES),
        ("tridiagonal:50", {}),
        ("tridiagonal:50", PLACES[-1]),
    ],
)
@pytest.mark.parametrize(
    ("block", "options", "kind"),
    [
        (DRIFT, {}, "lu"),
        (-SPRING, {}, "ldl"),
        (SPRING, {"shift": 0.5j}, "ldl"),
        (SPRING, {"method": "multifrontal"}, "cholesky"),
        (SPRING, {"precision": "single"}, "cholesky"),
        (-SPRING + np.array([[0, 4e-15], [0, 0]]), {}, "ldl"),
    ],
)
def test_the_bits_are_those_of_the_sum(block, options, kind, problem, place):
    n, variables, blocks = on_edges(block, problem)
    E, b = supernodal.Elements(n, variables, blocks), random(n)
    with tuning(**place):
        G = supernodal.factorized(E, **options)
        with fed(), never_summed():
            F = supernodal.factorized(E, **options)
    assert (F.kind, F.nnz, F.stats.method) == (kind, G.nnz, G.stats.method)
    assert np.array_equal(F(b), G(b))


def test_each_is_asked_for_once_beside_a_sample():
    n, variables, blocks = on_edges(DRIFT)
    asked = []

    def matrices(batch):
        asked.append(batch)
        return blocks[batch.start : batch.stop]

    with fed(), never_summed():
        supernodal.factorized(supernodal.Elements(n, variables, matrices))
    assert [e for run in asked if len(run) > 1 for e in run] == list(range(len(variables)))
    assert len(asked) < 20


def test_paged_refactor_takes_them_though_the_diagonal_is_weak():
    weak = np.array([[0.01, 1], [1, 0.02]])
    n, variables, blocks = on_edges(weak, "poisson2d:8")
    x = random(n)
    with fed(), tuning(**TINY, always_page=True):
        F = supernodal.ldl(supernodal.Elements(n, variables, blocks), method="multifrontal")
        with never_summed():
            F.refactor(supernodal.Elements(n, variables, 3 * blocks))
    A = summed(n, variables, 3 * blocks)
    assert_close(F(A @ x), x, 1e-14 * np.linalg.cond(A))


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    "second",
    [
        [[-2.0, 90], [1, -2]],  # cancels two diagonal entries
        [[2, 1j], [1, 2]],
        [[2.0, -1], [-1, np.inf]],
    ],
)
def test_surprise_that_the_sample_misses(second, place):
    variables = np.arange(32)[:, None] + [0, 1]
    blocks = [DRIFT] * 32
    blocks[17] = np.array(second)
    E, b = supernodal.Elements(33, variables, blocks), random(33)
    with tuning(**TINY | place):
        expected = supernodal.factorized(sp.csc_array(summed(33, variables, blocks)))(b)
        with fed():
            F = supernodal.factorized(E)
    assert F.kind == "lu"
    assert_close(F(b), expected, 1e-13)


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    ("last", "kind"), [([[2.0, 5], [5, 2]], "ldl"), (-5 * SPRING, "ldl"), (DRIFT, "lu")]
)
def test_refactor_goes_on_after_cholesky_fails(last, kind, place):
    (E, A), x = chain(last), random(17)
    with fed(), tuning(**place):
        F = supernodal.factorized(chain()[0])
        F.refactor(E)
    assert F.kind == kind
    assert_close(F(A @ x), x, 1e-14 * np.linalg.cond(A))


def test_refactor_of_cholesky_names_an_indefinite_sum():
    with fed():
        F = supernodal.cholesky(chain()[0])
        with pytest.raises(supernodal.NotPositiveDefiniteError):
            F.refactor(chain([[2.0, 5], [5, 2]])[0])


def test_the_analysis_is_not_timed_twice():
    E = supernodal.Elements(*on_edges(DRIFT))
    with fed(), never_summed(), mock.patch.object(policy, "time") as frozen:
        frozen.perf_counter.return_value = 0.0
        stats = supernodal.factorized(E).stats
    assert stats.factor_seconds == -stats.analysis_seconds < 0


@pytest.mark.parametrize("failing", range(12))
def test_memory_error_of_the_callers_function_is_passed_on(failing):
    n, variables, blocks = on_edges(DRIFT)
    calls = itertools.count()

    def matrices(batch):
        if next(calls) == failing:
            raise MemoryError("the caller's")
        return blocks[batch.start : batch.stop]

    with fed(), pytest.raises(MemoryError, match="the caller's"):
        supernodal.factorized(supernodal.Elements(n, variables, matrices))


def test_the_sum_decides_the_kind():
    variables = np.repeat(np.arange(16)[:, None] + [0, 1], 2, axis=0)
    E = supernodal.Elements(17, variables, [DRIFT, DRIFT.T] * 16)
    A, x = 2 * chain()[1], random(17)
    with fed():
        F = supernodal.factorized(E)
    assert F.kind == "cholesky"
    assert_close(F(A @ x), x, 1e-14)


@pytest.mark.parametrize(
    ("make", "block", "text"),
    [
        (supernodal.lu, [[2, np.nan], [0, 2]], r"A\[17, 18\] is NaN"),
        (supernodal.ldl, DRIFT, r"A\[1[78], 1[78]\]"),
        (supernodal.lu, np.eye(3), "element 17"),
    ],
)
def test_fault_is_named_in_the_callers_numbering(make, block, text):
    blocks = [-SPRING] * 32
    blocks[17] = np.array(block)
    with fed(), pytest.raises(ValueError, match=text):
        make(supernodal.Elements(33, np.arange(32)[:, None] + [0, 1], blocks))


def test_only_zeros_may_lie_outside_the_analysed_pattern():
    E, A = chain(DRIFT)
    analysis, x = supernodal.analyze(E), random(17)
    variables = [*(np.arange(16)[:, None] + [0, 1]), [0, 9]]
    with fed():
        F = analysis.factorize(
            supernodal.Elements(17, variables, [*[SPRING] * 15, DRIFT, 0 * DRIFT])
        )
        assert_close(F(A @ x), x, 1e-14)
        with pytest.raises(ValueError, match="outside the analysed pattern"):
            analysis.factorize(supernodal.Elements(17, variables, [DRIFT] * 17))
