"""A refactor keeps the last pivots and scaling just while they hold."""

import pickle
import threading
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import assume, given
from hypothesis import strategies as st

import supernodal
from bench.problems import generate
from supernodal._testing import tuning

from ..support import (
    ENGINES,
    PROBLEMS,
    TINY,
    any_matrix,
    assert_close,
    backward_error,
    block_diag,
    dense,
    eps,
    orderings,
    problem,
    random,
    transformed,
    tunings,
)

engines = pytest.mark.parametrize("engine", ENGINES)


def was_replayed(F):
    return F._slot.current.replay is not None


def scaled(A, by):
    """D A D, which keeps the pattern and any symmetry."""
    entries, B = A.tocoo(), A.copy()
    B.data = (entries.data * (by[entries.row] * by[entries.col])).astype(A.dtype)
    return B


def replaying(A, make=supernodal.factorized, **options):
    F = make(A, **options)
    for _ in range(2):
        F.refactor(A)
        assert was_replayed(F)
    return F


@given(st.data(), any_matrix, tunings, st.sampled_from("NTH"), st.sampled_from(["csr", "csc"]))
def test_replayed_factor_gives_every_result(data, A, sizes, trans, layout):
    A, n, tolerance = A.asformat(layout), A.shape[0], 2e3 * eps(A.dtype)
    b = random(n, A.dtype)
    with tuning(**sizes):
        F = supernodal.splu(A, ordering=data.draw(orderings(n)))
        for seed in range(3):
            B = scaled(A, np.random.default_rng(seed).uniform(0.9, 1.1, n))
            F.refactor(B)
            assume(was_replayed(F))  # growth that was near its limit may now be over
            assert backward_error(transformed(B, trans), F(b, trans), b) < 20 * eps(A.dtype)
        assert_close(dense(F.L @ F.U)[np.ix_(F.perm_r, F.perm_c)], B, tolerance)
        assert F.slogdet() == pytest.approx(tuple(np.linalg.slogdet(dense(B))), abs=10 * tolerance)
        assert np.array_equal(pickle.loads(pickle.dumps(F))(b), F(b))
        if F.kind != "lu":
            assert_close(F.inverse_diagonal(), np.diag(np.linalg.inv(dense(B))), 30 * tolerance)


@pytest.mark.parametrize("name", ["saddle3d:7", "shifted3d:11", "helmholtz3d:9", "oseen2d:8"])
def test_same_bits_on_any_thread_count(name):
    A = generate(name)
    b = random(A.shape[0], A.dtype)
    with tuning(**TINY):
        x, *others = (replaying(A, threads=threads, refine=False)(b) for threads in (1, 2, 5))
    assert all(np.array_equal(x, other) for other in others)
    assert backward_error(A, x, b) < 1e-11


@engines
@pytest.mark.parametrize("make", [supernodal.ldl, supernodal.lu])
@pytest.mark.parametrize("pivot", [0, 1e-9, 1e-4])
def test_a_pivot_that_fails_is_searched_for_again(engine, make, pivot):
    A = sp.csc_array(random((12, 12)) + random((12, 12)).T + 12 * np.eye(12))
    B, b = A.copy(), random(12)
    with tuning(**ENGINES[engine]):
        F = replaying(A, make, refine=False)
        B[F.perm[0], F.perm[0]] = pivot
        F.refactor(B)
    assert not was_replayed(F)
    assert backward_error(B, F(b), b) < 1e-14


@engines
@pytest.mark.parametrize("make", [supernodal.ldl, supernodal.lu])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_new_units_get_a_new_scaling(engine, make, unit):
    A, x = generate("shifted2d:6"), random(36)
    units = np.where(np.arange(36) % 5 == 0, unit, 1)
    with tuning(**ENGINES[engine]):
        F = replaying(A, make)
        F.refactor(scaled(A, units))
    assert not was_replayed(F)
    assert_close(F(units * (A @ x)) * units, x, 1e-12)


@engines
def test_the_kind_follows_the_matrix(engine):
    A, b = generate("poisson2d:6"), random(36)
    skew, shifted = A.copy(), A.copy()
    skew.data[1] *= 1.01
    shifted.setdiag(3.1)
    kinds = {"cholesky": A, "ldl": shifted, "lu": skew}
    with tuning(**ENGINES[engine]):
        for first in kinds.values():
            for kind, second in kinds.items():
                F = replaying(first)
                F.refactor(second)
                assert F.kind == kind
                assert backward_error(second, F(b), b) < 4e-15


def test_complex_symmetry_is_told_from_hermitian():
    real = generate("poisson2d:6").astype(complex)
    damped, turned, b = real.copy(), real.copy(), random(36, complex)
    damped.setdiag(4 + 0.1j)
    entries = real.tocoo()
    turned.data = entries.data * np.exp(0.2j * (entries.row - entries.col))
    for first, second, kind in (
        (damped, real, "cholesky"),
        (turned, damped, "ldl"),
        (damped, turned, "cholesky"),
    ):
        F = replaying(first)
        F.refactor(second)
        assert F.kind == kind
        assert backward_error(second, F(b), b) < 4e-15


@engines
@pytest.mark.parametrize("kind", ["cholesky", "ldl"])
def test_a_weak_one_way_coupling_is_kept(engine, kind):
    A = sp.csc_array(([1.0, 0, 0, 1 if kind == "cholesky" else -1], [0, 1, 0, 1], [0, 2, 4]))
    B = A.copy()
    B.data[1] = 1e-17
    with tuning(**ENGINES[engine]):
        F = replaying(A)
        for matrix in B, B, A, A, B:
            F.refactor(matrix)
            assert (F.kind, was_replayed(F)) == (kind, True)
            assert np.array_equal(F(np.array([1.0, 0])), np.linalg.solve(dense(matrix), [1, 0]))


@engines
@pytest.mark.parametrize("kind", PROBLEMS)
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_value_that_is_not_finite_is_refused_wherever_it_is(engine, kind, value):
    A = generate({"cholesky": "poisson2d:3", "ldl": "shifted2d:3", "lu": "convection2d:3"}[kind])
    with tuning(**ENGINES[engine]):
        for place in range(A.nnz):
            F, B = replaying(A, getattr(supernodal, kind)), A.copy()
            B.data[place] = value
            with pytest.raises(ValueError, match="NaN or infinite"):
                F.refactor(B)
            with pytest.raises(ValueError, match="failed"):
                F(np.ones(9))


@engines
def test_singular_values_on_sound_pivots_are_reported(engine):
    A = sp.csc_array(random((9, 9)) + 9 * np.eye(9))
    with tuning(**ENGINES[engine]):
        F, B = replaying(A), A.toarray()
        last = F.perm[-1]
        B[last, last] -= 1 / np.linalg.inv(B)[last, last]
        with pytest.raises((supernodal.AccuracyWarning, supernodal.SingularMatrixError)):
            F.refactor(sp.csc_array(B))


def test_a_weak_pivot_that_was_cleared_hides_no_other():
    def pairs(*gaps):
        return block_diag([[[1, 2], [0.3, 0.6 * (1 + gap)]] for gap in gaps])

    F = replaying(pairs(1e-9, 0.5))
    for gaps in (1e-9, 4e-16), (4e-16, 0.5):
        F.refactor(pairs(1e-9, 0.5))
        with pytest.warns(supernodal.AccuracyWarning):
            F.refactor(pairs(*gaps))


def after_a_failed_refinement(A, **options):
    with warnings.catch_warnings(action="ignore"):
        F = supernodal.factorized(A, **options)
        F(random(A.shape[0]))
    assert F._slot.fallback is not None
    return F


@pytest.mark.parametrize("options", [{}, {"singular": "allow", "pivot_threshold": 1e-8}])
def test_strict_pivots_that_were_kept_call_no_matrix_singular(options):
    A = generate("interior:60")
    F, n = after_a_failed_refinement(A, **options), A.shape[0]
    K, by = A.sign(), 10 ** np.random.default_rng(1).uniform(-10, 10, n)
    K.data[K.tocoo().row == K.tocoo().col] *= 10
    F.refactor(scaled(K, by))
    assert F.inertia() == supernodal.ldl(K).inertia()
    assert_close(by * F(by * (K @ np.ones(n))), np.ones(n), 1e-10)


def test_a_loop_keeps_the_strict_pivots_that_its_solves_needed():
    A = generate("interior:40")
    F, b = after_a_failed_refinement(A), random(A.shape[0])
    for step in range(3):
        B = scaled(A, np.random.default_rng(step).uniform(0.9, 1.1, len(b)))
        F.refactor(B)
        x = F(b)
        assert np.max(abs(b - B @ x) / (abs(B) @ abs(x) + abs(b))) < 1e-12
        assert F._slot.fallback is None
        assert was_replayed(F) == (step > 0)


@pytest.mark.parametrize("kind", PROBLEMS)
def test_the_pattern_is_compared_and_not_its_address(kind):
    A = problem(kind)
    F, b = replaying(A), random(A.shape[0])
    A.indices[A.indptr[1] - 1] = A.shape[0] - 2
    with pytest.raises(ValueError, match="outside the analysed pattern"):
        F.refactor(A)
    for other in problem(kind).T, problem(kind).tocoo(), problem(kind).astype(complex):
        F = replaying(problem(kind))
        F.refactor(other)
        assert backward_error(other, F(b), b) < 4e-15
    with pytest.raises(ValueError, match="square"):
        whole = problem(kind)
        arrays = whole.data, whole.indices, whole.indptr
        replaying(whole).refactor(sp.csc_array(arrays, (A.shape[0] + 1, A.shape[0])))


@pytest.mark.parametrize("options", [{"shift": 0.5}, {"triangle": "lower"}])
def test_options_apply_to_a_replay(options):
    A, b = generate("poisson2d:8"), random(64)
    F = replaying(
        sp.csc_array(sp.tril(A)) if "triangle" in options else A, supernodal.cholesky, **options
    )
    assert backward_error(A + options.get("shift", 0) * sp.eye_array(64), F(b), b) < 4e-15


def test_a_given_order_stays():
    A, order = generate("convection2d:12"), np.random.default_rng(0).permutation(144)
    for sizes in ENGINES.values():
        with tuning(**sizes):
            assert np.array_equal(replaying(A, ordering=order).perm, order)


@pytest.mark.parametrize("name", ["tridiagonal:3000", "convection2d:30", "saddle3d:5"])
def test_solves_beside_replays_see_one_matrix_or_the_other(name):
    A = generate(name)
    F, b, stop, errors = replaying(A), random(A.shape[0]), threading.Event(), []

    def solve():
        while not stop.is_set():
            x = F(b)
            errors.append(min(backward_error(A, x, b), backward_error(A, 2 * x, b)))

    thread = threading.Thread(target=solve)
    thread.start()
    try:
        for k in range(10**6):
            F.refactor(A * (1 + k % 2))
            if len(errors) > 100 or not thread.is_alive():
                break
    finally:
        stop.set()
        thread.join()
    assert len(errors) > 100
    assert max(errors) < 4e-15


@engines
def test_pair_of_pivots_that_becomes_definite_gives_cholesky(engine):
    with tuning(**ENGINES[engine]):
        F = replaying(sp.csc_array([[0.001, 1], [1, 0.001]]))
        F.refactor(sp.csc_array([[1.3, 1], [1, 1.3]]))
    assert F.kind == "cholesky"
