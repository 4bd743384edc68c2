"""Factors that are made by columns: blocks, cores, and all that a Factor offers."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

import supernodal
from bench.problems import generate
from supernodal._testing import least_memory, tuning

from ..differential.runner import draw
from ..support import (
    DTYPES,
    ENGINES,
    assert_close,
    backward_error,
    dense,
    dtypes,
    eps,
    matrices,
    random,
    seeds,
    transformed,
)

by_columns = st.sampled_from([ENGINES["columns"], ENGINES["cores"]])


@st.composite
def reducible(draw):
    """Block triangular, with its rows and its columns shuffled apart."""
    dtype, rng = draw(dtypes), np.random.default_rng(draw(seeds))
    count = draw(st.integers(2, 6))
    blocks = [
        draw(matrices("lu", st.just(dtype), draw(st.sampled_from([1, 3, 14]))))
        for _ in range(count)
    ]
    A = sp.block_diag(blocks).toarray()
    n, block = len(A), np.repeat(np.arange(count), [each.shape[0] for each in blocks])
    A += (block[:, None] > block) * (rng.random((n, n)) < 0.15) * random((n, n), dtype) / 4
    return sp.csc_array(A[rng.permutation(n)][:, rng.permutation(n)])


def product(F):
    return dense(F.L @ F.U)[np.ix_(F.perm_r, F.perm_c)]


@given(reducible(), by_columns, st.sampled_from("NTH"), st.sampled_from(["csr", "csc"]))
def test_every_result_of_a_reducible_matrix(A, sizes, trans, layout):
    b, tolerance = random((A.shape[0], 3), A.dtype), 300 * eps(A.dtype)
    with tuning(**sizes):
        F = supernodal.lu(A.asformat(layout), refine=False)
        for G in F, pickle.loads(pickle.dumps(F)):
            assert np.array_equal(G(b, trans), F(b, trans))
            assert backward_error(transformed(A, trans), G(b, trans), b) < tolerance
            assert_close(product(G), A, tolerance)
            assert (sp.triu(G.L, 1).nnz, sp.tril(G.U, -1).nnz) == (0, 0)
            assert np.array_equal(G.L.diagonal(), np.ones(A.shape[0]))
            assert G.nnz == G.L.nnz + G.U.nnz
            assert G.slogdet() == pytest.approx(
                tuple(np.linalg.slogdet(dense(A))), abs=10 * tolerance
            )
    assert F.stats.method == "columns"


@given(st.sampled_from(["cholesky", "ldl", "symmetric"]).flatmap(matrices))
def test_every_result_of_a_symmetric_matrix(A):
    b, tolerance = random(A.shape[0], A.dtype), 1e3 * eps(A.dtype)
    with tuning(**ENGINES["columns"]):
        F = supernodal.factorized(A)
    assert F.stats.method == "columns"
    assert backward_error(A, F(b), b) < 20 * eps(A.dtype)
    is_hermitian = (A != A.conj().T).nnz == 0
    middle = F.D if F.kind == "ldl" else sp.eye_array(A.shape[0])
    assert_close(
        F.L @ middle @ (F.L.conj().T if is_hermitian else F.L.T), A[F.perm][:, F.perm], tolerance
    )
    assert_close(F.inverse_diagonal(), np.diag(np.linalg.inv(dense(A))), 30 * tolerance)
    if F.kind == "cholesky":
        assert_close(F.sqrt @ (F.sqrt.H @ b), A @ b, tolerance)
        assert_close(F.inv_sqrt.H @ (F.inv_sqrt @ b), F(b), tolerance)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("tridiagonal:5000", "columns"),
        ("banded:5000", "columns"),
        ("shifted1d:5000", "columns"),
        ("transport:8", "columns"),
        ("poisson2d:60", "auto"),
        ("convection3d:12", "auto"),
        ("saddle3d:8", "multifrontal"),
    ],
)
def test_the_engine_follows_the_flops_for_each_entry(name, method):
    assert supernodal.factorized(generate(name)).stats.method == method


def test_only_the_diagonal_blocks_fill():
    A = generate("transport:10")
    assert supernodal.lu(A).stats.stored_entries == A.nnz + A.shape[0]


def test_heavy_blocks_and_dense_ends_go_to_panels():
    grid, rng = generate("convection3d:9"), np.random.default_rng(0)
    ends_dense = sp.lil_array(generate("tridiagonal:3000"))
    hubs = rng.choice(3000, 80, replace=False)
    ends_dense[np.ix_(hubs, hubs)] += random((80, 80)) + 20 * np.eye(80)
    coupling = sp.random(3000, 729, 0.002, random_state=0)
    A = sp.block_array([[grid, None, None], [coupling, ends_dense, None], [None, coupling.T, grid]])
    A, b = sp.csc_array(A), random((A.shape[0], 20))
    one, many = (supernodal.lu(A, threads=threads) for threads in (1, 4))
    # Steps hold two indices beside each value, and panels hardly any.
    assert one.stats.method == "columns"
    assert one.stats.factor_bytes < 12 * one.stats.stored_entries
    for _ in range(3):
        for trans in "NT":
            assert np.array_equal(one(b, trans), many(b, trans))
            assert backward_error(transformed(A, trans), one(b, trans), b) < 4e-15
        A.data *= rng.uniform(0.95, 1.05, A.nnz)
        one.refactor(A)
        many.refactor(A)


def links(n, each, seed=0):
    """I - 0.85 P, for pages that link to a few others, and mostly to the popular ones."""
    rng = np.random.default_rng(seed)
    pages = np.repeat(np.arange(n), each)
    targets = (n * rng.random(len(pages)) ** 3).astype(int)
    P = sp.csc_array((np.full(len(pages), 1 / each), (targets, pages)), (n, n))
    return sp.csc_array(sp.eye_array(n) - 0.85 * P)


@pytest.mark.parametrize("layout", ["csr", "csc"])
@pytest.mark.parametrize(("n", "each"), [(1500, 2), (2000, 3), (12000, 3)])
def test_a_network_with_one_way_edges_is_ordered_by_its_own_pattern(n, each, layout):
    A, b = links(n, each).asformat(layout), random((n, 2))
    one, many = (supernodal.lu(A, threads=threads) for threads in (1, 3))
    both_ways = supernodal.analyze(A, method="multifrontal")
    assert one.stats.flops < both_ways.flops / 5
    assert one.stats.stored_entries < both_ways.nnz / 2
    assert supernodal.analyze(A).nnz >= one.stats.stored_entries
    for _ in range(3):
        for trans in "NT":
            assert np.array_equal(one(b, trans), many(b, trans))
            assert backward_error(transformed(A, trans), one(b, trans), b) < 4e-15
        A.data *= np.random.default_rng(n).uniform(0.95, 1.05, A.nnz)
        one.refactor(A)
        many.refactor(A)


@pytest.mark.parametrize("A", [links(6000, 3), generate("supply:2000")], ids=["links", "supply"])
def test_the_order_of_a_network_may_be_given_back(A):
    first, b = supernodal.analyze(A), random(A.shape[0])
    again = supernodal.analyze(A, ordering=first.perm)
    assert (again.flops, again.stats.ordering) == (pytest.approx(first.flops, rel=0.02), "given")
    assert backward_error(A, again.factorize(A)(b), b) < 4e-15


@pytest.mark.parametrize("layout", ["csr", "csc"])
@pytest.mark.parametrize("turn", [1, -1])
def test_a_given_order_with_the_blocks_in_turn_keeps_them_and_is_kept(layout, turn):
    mesh, network = generate("convection3d:9"), links(700, 3)
    A = sp.block_array([[mesh, None], [0.1 * sp.eye_array(700, 729), network]], format=layout)
    order = supernodal.analyze(A).perm
    assert np.array_equal(supernodal.lu(A, pivot_threshold=0).perm, order)
    blocks = connected_components(A, connection="strong")[1][order]
    order = np.concatenate(np.split(order, 1 + np.flatnonzero(np.diff(blocks)))[::turn])
    F = supernodal.lu(A, ordering=order, pivot_threshold=0)
    assert F.stats.method == "columns"
    assert np.array_equal(F.perm, order)
    assert sp.triu(F.L, 1).nnz == sp.tril(F.U, -1).nnz == 0
    assert abs(F.L @ F.U - A[order][:, order]).max() < 1e-13
    assert F.nnz == F.L.nnz + F.U.nnz


@pytest.mark.parametrize("seed", [6372, 6398, 20190, 20264])
def test_the_factors_multiply_back_beside_a_block_whose_u_has_a_vast_inverse(seed):
    A = draw("triangular", seed).A
    F = supernodal.lu(A)
    for each in F, pickle.loads(pickle.dumps(F)):
        assert sp.triu(each.L, 1).nnz == sp.tril(each.U, -1).nnz == 0
        product = (each.L @ each.U)[each.perm_r][:, each.perm_c]
        assert abs(product - A).max() < 20 * eps(A.dtype) * abs(A).max()


@pytest.mark.parametrize("layout", ["csr", "csc"])
def test_a_hub_is_not_copied_along_a_chain(layout):
    """Each state of a tree may fail, and thirty stages of repair lead back to the root."""
    stages, n = 30, 20_000
    tree = np.arange(stages + 1, n)
    sources = np.r_[:stages, stages + (tree - stages - 1) // 300, tree]
    targets = np.r_[1 : stages + 1, tree, 0 * tree]
    P = sp.csc_array((np.ones(len(sources)), (targets, sources)), (n, n))
    A = (sp.diags_array(P.sum(0) + 1) - P).asformat(layout)
    assert supernodal.lu(A).stats.stored_entries < 1.5 * A.nnz


def test_a_network_keeps_its_order_under_a_limit_of_its_peak():
    A = links(8000, 2)
    free = supernodal.analyze(A)
    bound = supernodal.analyze(A, memory_limit=free.peak_bytes)
    assert (bound.flops, bound.out_of_core) == (free.flops, False)


def test_an_order_that_a_lack_of_memory_chose_is_not_remembered(monkeypatch):
    A = links(8000, 3, seed=1)
    with monkeypatch.context() as patch:
        patch.setattr("supernodal._runtime.limits.ANSWER_SECONDS", -1)
        patch.setattr("supernodal._runtime.system.physical_memory", lambda: 5_000_000)
        cramped = supernodal.analyze(A)
    monkeypatch.setattr("supernodal._runtime.limits.ANSWER_SECONDS", -1)
    assert supernodal.analyze(A).flops < cramped.flops / 5


def test_a_mesh_with_one_way_edges_and_a_row_of_ones_is_still_dissected():
    up, same = sp.eye_array(18, k=1), sp.eye_array(18)
    moves = (up, same, same), (up.T, up, same), (same, up.T, up), (same, same, up.T)
    Q = sp.csr_array(sum(sp.kron(sp.kron(x, y), z) for x, y, z in moves))
    A = sp.vstack([sp.csr_array(Q.T - sp.diags_array(Q.sum(1)))[:-1], np.ones((1, 18**3))])
    assert supernodal.analyze(A).flops == supernodal.analyze(A, method="multifrontal").flops


@pytest.mark.parametrize("times", [1, 2, 4, 30])
def test_a_network_needs_no_higher_limit_than_its_fronts_do(times):
    A, b = links(3000, 3), random(3000)
    limit = times * least_memory(supernodal.analyze(A, method="multifrontal", memory_limit=1))
    assert supernodal.analyze(A, memory_limit=limit).peak_bytes <= limit
    assert backward_error(A, supernodal.lu(A, memory_limit=limit)(b), b) < 4e-15


def test_a_block_whose_pivoting_fills_goes_to_panels_by_itself():
    grid = generate("poisson3d:14") - 5.9 * sp.eye_array(14**3)
    sweep, coupling = sp.tril(generate("poisson2d:60")), sp.eye_array(3600, 14**3)
    A = sp.block_array([[grid, None], [coupling, sweep]], format="csc")
    b = random(A.shape[0])
    with tuning(column_flops=1e9):
        F, alone = (supernodal.lu(M, pivot_threshold=1) for M in (A, grid))
    assert (F.stats.method, alone.stats.method) == ("columns", "multifrontal")
    assert F.stats.delayed_pivots > 0
    assert backward_error(A, F(b), b) < 4e-15


@pytest.mark.parametrize("options", [{}, {"singular": "allow"}, {"pivot_threshold": 0}])
@pytest.mark.parametrize("part", [sp.tril, sp.triu])
@pytest.mark.parametrize("order", ["natural", "auto", "shuffled"])
def test_triangular_matrix_has_no_fill(order, part, options):
    A = sp.csc_array(part(generate("poisson3d:9")))
    if order == "shuffled":
        shuffle = np.random.default_rng(0).permutation(729)
        A, order = A[shuffle][:, shuffle], "auto"
    F, b = supernodal.splu(A, ordering=order, **options), random(729)
    assert (F.nnz, F.rank) == (A.nnz + 729, 729)
    assert order == "auto" or np.array_equal([F.perm_r, F.perm_c], [np.arange(729)] * 2)
    assert backward_error(A, F(b), b) < 4e-15


@pytest.mark.parametrize("ordering", ["natural", "auto"])
def test_triangular_matrix_has_the_rank_of_its_diagonal(ordering):
    A = sp.diags_array([np.ones(80), -3 * np.ones(79)], offsets=[0, -1], format="csc")
    assert supernodal.lu(A, singular="allow", ordering=ordering).rank == 80
    A = sp.diags_array([np.arange(9.0) - 4, 0.5 * np.ones(8)], offsets=[0, -1], format="csc")
    F = supernodal.lu(A, singular="allow", ordering=ordering)
    assert F.rank == 8
    assert np.abs(A @ F.null_space()).max() < 1e-15


def test_hessenberg_matrix_takes_no_dense_factorization():
    A = np.triu(random((300, 300)), -1) / 30 + 2 * np.eye(300)
    assert supernodal.lu(A).stats.flops < 2 * 300**2


def test_pivoting_that_fills_is_left_to_the_fronts():
    """Taking the dense row early would pass it on to every other."""
    n = 1500
    A = sp.lil_array(sp.diags_array([0.4, 1, 0.3], offsets=[-1, 0, 1], shape=(n, n)))
    A[-1, :], A[:, -1] = 3, 0.01
    A[-1, -1] = n
    b = random(n)
    for threshold in None, 1:
        F = supernodal.lu(A, pivot_threshold=threshold)
        assert F.stats.stored_entries < 20 * n
        assert backward_error(A, F(b), b) < 4e-15
    grid = generate("poisson3d:14") - 5.9 * sp.eye_array(14**3)  # its delays nearly double the fill
    with tuning(**ENGINES["columns"]):
        assert supernodal.ldl(grid, pivot_threshold=1).stats.method == "multifrontal"


@pytest.mark.parametrize("make", [supernodal.cholesky, supernodal.ldl, supernodal.lu])
def test_a_factor_that_does_not_fit_is_paged_in_panels(make):
    A, b = generate("banded:3000"), random(3000)
    with tuning(always_page=True):
        F = make(A)
        assert F.stats.out_of_core
        assert supernodal.analyze(A).out_of_core
    assert backward_error(A, F(b), b) < 4e-15


@pytest.mark.parametrize("dtype", DTYPES)
def test_an_entry_between_blocks_may_gain_its_mirror_image(dtype):
    A = np.array([[2, 0, 0], [1, 3, 0], [0, 1, 4]], dtype)
    F, b = supernodal.lu(A), np.ones(3, dtype)
    for B in A, A, A + A.T / 2, A.T, A:
        F.refactor(sp.csc_array(B))
        assert backward_error(B, F(b), b) < 4 * eps(dtype)


def test_a_row_of_ones_leaves_the_factor_linear():
    stored = []
    for n in 2000, 20000:
        Q = sp.diags_array([1.0, 0.9], offsets=[-1, 1], shape=(n, n))
        Q = sp.csr_array((Q - sp.diags_array(Q.sum(1))).T)
        F = supernodal.factorized(sp.vstack([Q[:-1], np.ones((1, n))]))
        assert F(np.eye(1, n, n - 1)[0])[:3] == pytest.approx([0.1, 0.09, 0.081], rel=1e-10)
        stored.append(F.stats.stored_entries / n)
    assert stored[1] < 2 * stored[0]
