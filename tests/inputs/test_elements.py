"""Matrices that are given by elements."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import supernodal
from bench.problems import generate
from supernodal._inputs import element_reader
from supernodal._testing import least_memory, tuning

from ..elements import SPRING, chain, fed, never_summed, summed, variable_lists
from ..support import TINY, assert_close, doubles, dtypes, eps, random, seeds, tunings


@given(
    st.data(),
    st.integers(1, 30),
    seeds,
    doubles,
    st.sampled_from(["list", "function"]),
    st.booleans(),
)
def test_elements(data, n, seed, dtype, form, symmetric):
    variables = data.draw(st.lists(st.lists(st.integers(0, n - 1), max_size=5), max_size=20))
    blocks = [random((len(v), len(v)), dtype, seed + k) for k, v in enumerate(variables)]
    blocks = [block @ block.conj().T if symmetric else block / 50 for block in blocks]
    B = np.eye(n, dtype=dtype)
    for v, block in zip(variables, blocks, strict=True):
        np.add.at(B, np.ix_(v, v), block)
    E = supernodal.Elements(
        n, variables, blocks if form == "list" else lambda batch: [blocks[e] for e in batch]
    )
    b = random(n, dtype)
    assert_close(supernodal.factorized(E, shift=1)(b), np.linalg.solve(B, b), 1e-12)
    assert_close(supernodal.spsolve(E, b, shift=1), np.linalg.solve(B, b), 1e-12)


def test_element_matrices_are_asked_for_in_batches():
    variables = np.arange(1000)[:, None] + [0, 1]
    asked = []

    def stiffness(batch):
        asked.append(batch)
        return np.broadcast_to([[2.0, -1.0], [-1.0, 2.0]], (len(batch), 2, 2))

    assert supernodal.factorized(supernodal.Elements(1001, variables, stiffness)).nnz == 2001
    assert [e for batch in asked for e in batch] == list(range(1000))
    assert max(map(len, asked)) <= 125


@pytest.mark.parametrize(
    ("variables", "blocks", "text"),
    [
        ([[0, 2]], [np.eye(2)], "out of range"),
        ([[0.5]], [[[1.0]]], "integers"),
        ([[0, 1]], [], "1 elements"),
        ([[0, 1]], [np.eye(3)], "shape"),
        ([[0, 1]], lambda _: [], "expected 1"),
    ],
)
def test_bad_elements(variables, blocks, text):
    with pytest.raises(ValueError, match=text):
        supernodal.factorized(supernodal.Elements(2, variables, blocks))


@given(
    data=st.data(),
    n=st.integers(1, 30),
    seed=seeds,
    dtype=dtypes,
    sizes=tunings,
    paged=st.booleans(),
    method=st.sampled_from(["auto", "left-looking", "rl", "rlb"]),
)
def test_cholesky_never_sums_them(data, n, seed, dtype, sizes, paged, method):
    variables = data.draw(variable_lists(n))
    blocks = [random((len(v), len(v)), dtype, seed + k) for k, v in enumerate(variables)]
    blocks = [(block @ block.conj().T) / 4 for block in blocks]
    blocks = [(block + block.conj().T) / 2 for block in blocks]
    A = summed(n, variables, blocks) + np.eye(n)
    E = supernodal.Elements(n, variables, blocks)
    b, tolerance = random(n, dtype), 50 * eps(dtype) * np.linalg.cond(A)
    with fed(), never_summed(), tuning(**sizes, always_page=paged):
        F = supernodal.analyze(E, shift=1, method=method).factorize(E)
        assert (F.kind, F.dtype) == ("cholesky", dtype)
        assert_close(F(b), np.linalg.solve(A, b), tolerance)
        assert_close(supernodal.spsolve(E, b, shift=1), np.linalg.solve(A, b), tolerance)
        F.refactor(supernodal.Elements(n, variables, [2 * block for block in blocks]))
        A = 2 * A - np.eye(n)
        assert_close(F(b), np.linalg.solve(A, b), 2 * tolerance)
        # What needs the matrix gets it back from the factor.
        assert_close(pickle.loads(pickle.dumps(F))._slot.current.sparse().toarray(), A, tolerance)


def test_factor_of_elements_is_that_of_their_sum():
    A = generate("poisson3d:12")
    pairs = sp.triu(A, 1).tocoo()
    variables = np.column_stack([pairs.row, pairs.col])
    asked = []

    def springs(batch):
        asked.extend(batch)
        return np.tile([[1.0, -1], [-1, 1]], (len(batch), 1, 1))

    E = supernodal.Elements(A.shape[0], variables, springs)
    G = supernodal.cholesky(E, shift=0.5)
    b, C = random(A.shape[0]), np.eye(A.shape[0])[:, [0]] + np.eye(A.shape[0])[:, [-1]]
    asked.clear()
    with fed(), never_summed():
        F = supernodal.cholesky(E, shift=0.5)
    assert asked == list(range(len(variables)))
    assert np.array_equal(F(b), G(b))
    assert np.array_equal(F.inverse_diagonal(), G.inverse_diagonal())
    assert F.nnz == G.nnz
    assert not F._slot.current.outline().has_arms()
    for change in (np.eye(A.shape[0])[:, [5]], C):  # within the pattern, and outside it
        F.update(change)
        G.update(change)
        assert_close(F(b), G(b), 1e-13)
        assert F.condest() == pytest.approx(G.condest(), rel=1e-12)


@pytest.mark.parametrize("paged", [False, True])
@pytest.mark.parametrize(
    ("last", "kind"),
    [
        ([[2.0, -1], [-1.5, 2]], "lu"),
        ([[2.0, 9], [9, 2]], "ldl"),
        ([[2.0, 1], [1, 0]], "ldl"),
        ([[2, 1j], [1j, 2]], "ldl"),
        ([[2, 1j], [-1j, 2]], "cholesky"),
        ([[-0.5, 0], [0, 1]], "cholesky"),
        ([[0, 0], [0, 1e-305]], "cholesky"),
        ([[2.0, -1], [-1, 1e305]], "cholesky"),
    ],
)
def test_late_surprise_among_elements(last, kind, paged):
    E, A = chain(last)
    x = random(len(A))
    with fed(), tuning(**TINY, always_page=paged):
        F = supernodal.factorized(E)
        assert F.kind == kind
        assert_close(F(A @ x), x, 1e-13)
        assert_close(supernodal.spsolve(E, (A @ x).real), np.linalg.solve(A, (A @ x).real), 1e-13)
        assert kind == "cholesky" or last[0][1] == 9 or kind in repr(supernodal.analyze(E))


@pytest.mark.parametrize(
    ("last", "error", "text"),
    [
        ([[2.0, -1], [-1, np.nan]], ValueError, r"A\[16, 16\] is NaN"),
        ([[2.0, -1], [0, 2]], ValueError, "symmetric"),
        ([[2.0, 9], [9, 2]], supernodal.NotPositiveDefiniteError, "positive"),
        ([[2.0, 0], [0, 0]], supernodal.NotPositiveDefiniteError, "16"),
    ],
)
def test_late_fault_among_elements(last, error, text):
    with fed(), pytest.raises(error, match=text):
        supernodal.cholesky(chain(last)[0])


@pytest.mark.parametrize(
    ("n", "shift", "kind"), [(17, -1.9, "cholesky"), (17, -2, "ldl"), (18, 0, "ldl")]
)
def test_analysis_of_elements_knows_their_diagonal(n, shift, kind):
    E = supernodal.Elements(n, np.arange(16)[:, None] + [0, 1], [SPRING] * 16)
    with fed():
        assert f"Analysis: {kind}" in repr(supernodal.analyze(E, shift=shift))


@pytest.mark.slow
def test_paged_factor_asks_for_scattered_elements_in_runs():
    pairs = sp.triu(generate("poisson3d:24"), 1).tocoo()
    variables = np.random.default_rng(0).permutation(np.column_stack([pairs.row, pairs.col]))
    asked = []

    def springs(batch):
        asked.append(batch)
        return np.tile(SPRING, (len(batch), 1, 1))

    E, b = supernodal.Elements(24**3, variables, springs), random(24**3)
    expected = supernodal.cholesky(E)(b)
    with fed(), never_summed(), tuning(always_page=True):
        limit = least_memory(supernodal.analyze(E, memory_limit=1))
        asked.clear()
        assert_close(supernodal.cholesky(E, memory_limit=limit)(b), expected, 1e-13)
    assert sum(map(len, asked)) > len(variables)  # there were several windows
    assert np.mean([len(run) for run in asked]) > 100


def test_plan_has_room_for_the_largest_element():
    def need(size):
        variables = [*(np.arange(500)[:, None] + [0, 1]), np.arange(500)[:size]]
        E = supernodal.Elements(501, variables, [SPRING] * 500 + [np.eye(size)])
        return element_reader.ElementReader(E, 0, None).held_bytes

    assert need(400) - need(2) > 2 * 400**2 * 8


@pytest.mark.parametrize("make", [supernodal.factorized, supernodal.ldl, supernodal.lu])
def test_elements_that_only_look_definite_are_replayed(make):
    E, A = chain()
    x, shift = random(len(A)), -0.5
    with fed():
        F = make(chain([[2.0, 9], [9, 2]])[0], shift=shift)
        weaker, B = chain([[2.0, 8], [8, 2]])
        F.refactor(weaker)
        assert F._slot.current.replay is not None
        assert_close(F(B @ x + shift * x), x, 1e-13)
        F.refactor(E)
    assert (F.kind == "cholesky") == (make is supernodal.factorized)
    assert_close(F(A @ x + shift * x), x, 1e-13)


def test_elements_outside_the_analysed_pattern():
    F = supernodal.cholesky(chain()[0], shift=1)
    with fed(), pytest.raises(ValueError, match="outside the analysed pattern"):
        F.refactor(supernodal.Elements(17, [[0, 1], [0, 2]], [SPRING, SPRING]))
    with fed(), pytest.raises(ValueError, match="order 3"):
        F.refactor(supernodal.Elements(3, [[0, 1]], [SPRING]))


def test_function_that_raises_while_it_feeds():
    def springs(batch):
        if batch.start > 0:
            assert np.float64(1e-308) / 4 > 0  # the caller's own floating-point mode
            raise KeyError("no such material")
        return [SPRING] * len(batch)

    with fed(), never_summed(), pytest.raises(KeyError, match="material"):
        supernodal.cholesky(supernodal.Elements(17, np.arange(16)[:, None] + [0, 1], springs))


def test_floating_elements_have_a_null_vector():
    variables = np.arange(16)[:, None] + [0, 1]
    E = supernodal.Elements(17, variables, [(k + 1) / 3 * (SPRING - np.eye(2)) for k in range(16)])
    with fed():
        assert supernodal.factorized(E, singular="allow").rank == 16


@pytest.mark.slow
def test_sum_is_let_go_before_factoring():
    A = generate("elasticity3d:14")
    pairs = sp.triu(A, 1).tocoo()
    variables = np.column_stack([pairs.row, pairs.col])
    springs = supernodal.Elements(
        A.shape[0], variables, lambda batch: np.tile([[2.0, -1], [-1, 2]], (len(batch), 1, 1))
    )
    held = []
    tracemalloc.start()
    try:
        with tuning(**TINY):
            supernodal.ldl(
                springs,
                progress=lambda done: (
                    0 < done < 1 and held.append(tracemalloc.get_traced_memory()[0])
                ),
            )
    finally:
        tracemalloc.stop()
    assert max(held) < A.data.nbytes / 4
