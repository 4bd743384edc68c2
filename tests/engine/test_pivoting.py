import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

import supernodal
from bench.problems import generate
from supernodal._testing import instruction_set, least_memory, tuning

from ..support import (
    DTYPES,
    TINY,
    any_matrix,
    assert_close,
    backward_error,
    dense,
    eps,
    instruction_sets,
    matrices,
    neumann,
    orderings,
    random,
    seeds,
    transformed,
    tunings,
)

indefinite = st.sampled_from(["ldl", "symmetric"]).flatmap(matrices)
thresholds = st.sampled_from([None, 0.1, 0.5, 1.0])
doubles = st.sampled_from([np.float64, np.complex128])


def assert_reproduces(B, *factors):
    """To the rounding of the product itself, entry by entry."""
    factors = [dense(factor) for factor in factors]
    bound = np.linalg.multi_dot([np.abs(factor) for factor in factors])
    assert np.all(
        np.abs(np.linalg.multi_dot(factors) - dense(B))
        <= 64 * eps(B.dtype) * bound.max(axis=1, keepdims=True)
    )


def assert_is_superlu(F, A):
    n = A.shape[0]
    Pr = sp.csc_array((np.ones(n, A.dtype), (F.perm_r, np.arange(n))))
    Pc = sp.csc_array((np.ones(n, A.dtype), (np.arange(n), F.perm_c)))
    assert sp.triu(F.L, 1).nnz == sp.tril(F.U, -1).nnz == 0
    assert np.all(F.L.diagonal() == 1)
    assert F.L.dtype == F.U.dtype == A.dtype
    assert_reproduces(Pr @ A @ Pc, F.L, F.U)


@given(
    st.data(),
    any_matrix,
    thresholds,
    tunings,
    instruction_sets,
    st.integers(1, 4),
    st.sampled_from("NTH"),
)
def test_every_matrix_is_solved(data, A, threshold, sizes, instructions, threads, trans):
    b = random((A.shape[0], data.draw(st.integers(1, 6))), A.dtype)
    make = data.draw(st.sampled_from([supernodal.factorized, supernodal.lu]))
    with tuning(**sizes), instruction_set(instructions):
        F = make(
            A, ordering=data.draw(orderings(A.shape[0])), pivot_threshold=threshold, threads=threads
        )
        x = F.solve(b, trans)
    assert x.dtype == A.dtype
    assert backward_error(transformed(A, trans), x, b) < 20 * eps(A.dtype)


@given(st.data(), indefinite, thresholds, tunings)
def test_ldl_reproduces_the_matrix(data, A, threshold, sizes):
    with tuning(**sizes):
        F = supernodal.ldl(A, ordering=data.draw(orderings(A.shape[0])), pivot_threshold=threshold)
        is_hermitian = (A != A.conj().T).nnz == 0
        assert sp.triu(F.L, 1).nnz == sp.triu(F.D, 2).nnz == 0
        assert F.nnz == F.L.nnz
        assert_reproduces(A[F.perm][:, F.perm], F.L, F.D, F.L.conj().T if is_hermitian else F.L.T)


@given(
    st.data(), any_matrix, thresholds, tunings, st.sampled_from([supernodal.splu, supernodal.lu])
)
def test_superlu_contract_for_every_kind(data, A, threshold, sizes, make):
    with tuning(**sizes):
        assert_is_superlu(
            make(A, ordering=data.draw(orderings(A.shape[0])), pivot_threshold=threshold), A
        )


@given(any_matrix, thresholds, tunings)
def test_same_bits_on_any_thread_count(A, threshold, sizes):
    b = random((A.shape[0], 2), A.dtype)
    with tuning(**sizes):
        one, other = (
            supernodal.factorized(A, pivot_threshold=threshold, ordering="natural", threads=t)
            for t in (1, 4)
        )
        assert np.array_equal(one(b), other(b))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["convection3d:24", "shifted3d:24", "saddle3d:16", "helmholtz3d:18"]
)
def test_same_bits_with_the_real_block_sizes(name):
    A = generate(name)
    b = random(A.shape[0], A.dtype)
    one, other = (supernodal.factorized(A, threads=threads)(b) for threads in (1, 3))
    assert backward_error(A, one, b) < 4e-15
    assert np.array_equal(one, other)


@given(st.sampled_from(["cholesky", "ldl", "symmetric", "lu"]), st.data(), seeds, tunings)
def test_wild_scaling_neither_warns_nor_hurts(kind, data, seed, sizes):
    A = data.draw(matrices(kind, doubles))
    rows, columns = 10.0 ** np.random.default_rng(seed).uniform(-30, 30, (2, A.shape[0]))
    columns = columns if kind == "lu" else rows
    x = random(A.shape[0], A.dtype)
    # Scaling can shrink all the asymmetry to rounding level, where it does not count.
    make = supernodal.lu if kind == "lu" else supernodal.factorized
    with tuning(**sizes):
        F = make(sp.diags_array(rows) @ A @ sp.diags_array(columns))
        assert_close(F(rows * (A @ x)) * columns, x, 1e-9)
    assert kind == "lu" or F.kind != "lu"


@pytest.mark.parametrize("make", [supernodal.ldl, supernodal.lu])
def test_variable_that_is_small_only_by_its_units(make):
    """No scaling can tell: the matrix is as balanced as it can be."""
    x = np.array([np.pi * 1e-14, np.e])
    A = np.array([[1, 1], [1, 1e-28]])
    assert make(A, ordering="natural")(A @ x) == pytest.approx(x, rel=1e-12, abs=0)


@given(st.data(), matrices("cholesky", doubles), seeds, tunings, st.sampled_from([0, 1e-12]))
def test_saddle_point(data, M, seed, sizes, corner):
    n = M.shape[0]
    m = data.draw(st.integers(1, n))
    B = np.eye(m, n) * 3 + random((m, n), M.dtype, seed) * (random((m, n), seed=seed + 1) > 1.5) / n
    A = sp.csc_array(np.block([[dense(M), B.conj().T], [B, -corner * np.eye(m)]]))
    b = random(n + m, M.dtype)
    with tuning(**sizes):
        F = supernodal.factorized(A, ordering=data.draw(orderings(n + m)))
        assert (F.kind, F.inertia()) == ("ldl", (n, m, 0))
        assert backward_error(A, F(b), b) < 4e-15


@pytest.mark.parametrize("make", [supernodal.ldl, supernodal.lu])
@pytest.mark.parametrize("dtype", DTYPES)
def test_delays_are_forced_and_counted(make, dtype):
    A = generate("shifted3d:9").astype(dtype) - 4 * sp.eye_array(729, dtype=dtype)
    b = random(729, dtype)
    with tuning(merge_growth=-1.0):
        F = make(A, pivot_threshold=1.0, refine=False)
    assert F.stats["delayed_pivots"] > 100
    assert backward_error(A, F(b), b) < 100 * eps(dtype)


def test_the_kind_is_chosen_by_the_values():
    A = generate("poisson2d:8")
    eye = sp.eye_array(64)
    skew = sp.triu(A, 1) * 0.1
    cases = {
        "cholesky": [A, A + 1j * (skew - skew.T)],
        "ldl": [-A, A - 1.1 * eye, A + 1j * eye],
        "lu": [A + skew, sp.tril(A)],
    }
    F = supernodal.factorized(A)
    for kind, group in [*cases.items(), *cases.items()]:
        for B in group:
            F.refactor(B)
            assert F.kind == supernodal.factorized(B).kind == kind
            assert backward_error(B, F(np.ones(64)), np.ones(64)) < 4e-15


def test_refactor_leaves_a_matching_behind_when_the_values_turn_symmetric():
    A = sp.csc_array(generate("poisson2d:6"))
    weak = A.copy()
    weak.data = random(A.nnz) * np.where(A.data > 0, 0, 1)
    F = supernodal.factorized(weak)
    for B, kind in [(A, "cholesky"), (weak, "lu"), (weak + weak.T, "ldl")]:
        F.refactor(B)
        assert F.kind == kind
        assert backward_error(B, F(np.ones(36)), np.ones(36)) < 4e-15


@pytest.mark.parametrize("n", range(1000, 1008))
def test_chain_of_pairs_is_not_one_dense_supernode(n):
    A, b = generate(f"hopping:{n}"), random(n)
    F = supernodal.ldl(A, method="multifrontal")
    assert F.stats["stored_entries"] < 30 * n
    assert backward_error(A, F(b), b) < 4e-15


def test_matching_is_the_heaviest_when_its_searches_are_scattered():
    """The entries are powers of two, whose coarse logarithms are exact."""
    A = sp.csr_array(generate("disordered:2000"))
    A.data = np.ldexp(np.sign(A.data), np.frexp(A.data**4)[1])
    with np.errstate(divide="ignore"):
        logs = np.log2(abs(dense(A)))
    pattern = supernodal.analyze(A)._structure.arrowheads
    best = logs[linear_sum_assignment(logs, maximize=True)].sum()
    assert logs[pattern.order(0), pattern.order(1)].sum() == best


def test_triangular_matrix_has_no_fill():
    A = sp.csc_array(sp.tril(sp.random(300, 300, 0.05, random_state=0)) + sp.eye_array(300))
    order = np.random.default_rng(0).permutation(300)
    assert supernodal.lu(A[order]).nnz == A.nnz + 300


@pytest.mark.parametrize("paged", [False, True])
@pytest.mark.parametrize("count", [31, 32, 33, 200])
def test_many_singletons_around_a_core(count, paged):
    n = count + 20
    A = np.triu(random((n, n))) / n + 2 * np.eye(n)
    A[count:, count:] += random((20, 20), seed=1)
    A = A[np.random.default_rng(0).permutation(n)]
    b = random(n)
    with tuning(**TINY, always_page=paged):
        for B in (A, A.T):
            F = pickle.loads(pickle.dumps(supernodal.lu(B, refine=False)))
            assert backward_error(B, F(b), b) < 4e-15
            assert F.nnz == F.L.nnz + F.U.nnz
            assert supernodal.slogdet(B) == pytest.approx(tuple(np.linalg.slogdet(B)))
        first, start, _ = supernodal.analyze(A)._structure.supernodes()
    assert list(first[:count]) == list(start[:count]) == list(range(count))


def test_nothing_but_singletons_at_the_least_limit():
    A, b = np.triu(random((40, 40))) / 40 + np.eye(40), random(40)
    with tuning(always_page=True):
        limit = least_memory(supernodal.analyze(A, memory_limit=1))
        assert backward_error(A, supernodal.lu(A, memory_limit=limit)(b), b) < 4e-15


def test_refinement_falls_back_on_stricter_pivoting():
    A = random((60, 60))
    A[np.diag_indices(60)] = 1e-30
    b = random(60, seed=1)
    with pytest.warns(supernodal.AccuracyWarning):
        plain, F = (
            supernodal.lu(A, pivot_threshold=0, ordering="natural", refine=refine)
            for refine in (False, True)
        )
    assert backward_error(A, plain(b), b) > 1e-6
    assert backward_error(A, F(b), b) < 4e-15


def test_without_refinement_the_map_is_linear():
    F = supernodal.factorized(generate("shifted3d:8"), refine=False)
    b = random(512)
    assert np.array_equal(F(4 * b), 4 * F(b))


@pytest.mark.parametrize(
    "A",
    [
        [[0.0]],
        [[2.0, 2.0], [2.0, 2.0]],
        [[49.0, 1.0], [49.0, 1.0]],
        [[1.0, 0.0], [1.0, 0.0]],
        [[0.0, 1.0, 1.0], [1.0, 0.0, 0.0], [1.0, 0.0, 0.0]],
        [[1j, 2j], [2, 4]],
    ],
)
def test_exactly_singular(A):
    with pytest.raises(
        supernodal.SingularMatrixError, match=r"^Factor is exactly singular"
    ) as caught:
        supernodal.factorized(A)
    assert isinstance(caught.value, RuntimeError | np.linalg.LinAlgError)
    assert 0 <= caught.value.index < len(A)


@pytest.mark.parametrize("make", [supernodal.factorized, supernodal.ldl, supernodal.lu])
@pytest.mark.parametrize("m", [11, 30, 101])
@pytest.mark.parametrize("scale", [1e-20, 3.0, 1e20])
def test_singular_to_rounding_warns(make, m, scale):
    A = neumann(m) * scale
    # Without this, rounding now and then leaves an exact zero, which raises instead.
    A.setdiag(A.diagonal() * (1 + np.finfo(float).eps * (np.arange(m * m) % 7 == 0)))
    with pytest.warns(supernodal.AccuracyWarning, match="singular to rounding") as caught:
        F = make(A)
    assert caught[0].filename == __file__
    b = A @ random(m * m)
    assert backward_error(A, F(b), b) < 1e-14


@pytest.mark.parametrize("make", [supernodal.factorized, supernodal.ldl, supernodal.lu])
@pytest.mark.parametrize("corner", [1e30, 1e-8])
def test_penalty_or_weak_support_does_not_warn(make, corner):
    A = neumann(20).tolil()
    A[0, 0] += corner
    b = random(400)
    assert backward_error(A.tocsr(), make(A)(b), b) < 4e-15


def test_solution_that_overflows_warns():
    A = sp.diags_array([np.ones(400), -100 * np.ones(399)], offsets=[0, 1])
    with pytest.warns(supernodal.AccuracyWarning):
        supernodal.factorized(A)(np.ones(400))


@given(
    st.integers(3, 12),
    st.integers(1, 2),
    seeds,
    st.sampled_from([supernodal.factorized, supernodal.ldl, supernodal.lu]),
)
def test_low_rank_is_never_silent(n, rank, seed, make):
    G = random((n, rank), seed=seed)
    with pytest.raises((supernodal.SingularMatrixError, supernodal.AccuracyWarning)):
        make(G @ G.T)
