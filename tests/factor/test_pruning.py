"""Solves for some rows, or with a sparse right-hand side."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import supernodal
from bench.problems import generate
from supernodal._testing import tuning

from ..support import (
    any_matrix,
    assert_close,
    block_diag,
    dense,
    dtypes,
    eps,
    matrices,
    random,
    seeds,
    transformed,
    tunings,
)


@given(st.data(), any_matrix, tunings, st.booleans(), st.booleans(), st.sampled_from("NTH"))
def test_rows_are_those_of_the_whole_solution(data, A, sizes, paged, refine, trans):
    n = A.shape[0]
    rows = data.draw(st.lists(st.integers(-n, n - 1), max_size=4))
    b = np.zeros((n, 2), data.draw(dtypes))
    b[data.draw(st.lists(st.integers(0, n - 1), max_size=2))] = random(2, b.dtype)
    exact = np.linalg.solve(dense(transformed(A, trans)), b)
    tolerance = 3e3 * eps(A.dtype) * np.abs(exact).max()
    with tuning(**sizes, always_page=paged):
        F = supernodal.factorized(A, refine=refine)
        for given_b, whole in (b, exact), (sp.csr_array(b), exact), (b[:, 0], exact[:, 0]):
            x = F.solve(given_b, trans, rows=rows)
            assert (x.shape, x.dtype) == (whole[rows].shape, np.promote_types(A.dtype, b.dtype))
            assert np.abs(x - whole[rows]).max(initial=0) <= tolerance
        assert np.abs(F.solve(sp.csc_array(b), trans) - exact).max() <= tolerance


@pytest.mark.slow
@pytest.mark.parametrize(("name", "refine"), [("poisson2d:150", True), ("convection2d:150", False)])
def test_little_of_a_paged_factor_is_read(name, refine):
    A = generate(name)
    with tuning(always_page=True):
        F = supernodal.factorized(A, ordering="nested-dissection", refine=refine)
    b = sp.csc_array(([1.0], ([77], [0])), (A.shape[0], 1))

    def read(*arguments, **keywords):
        before = F.stats.bytes_read
        return F.solve(*arguments, **keywords), F.stats.bytes_read - before

    (x, whole), (sparse, half), (entry, paths) = read(b.toarray()), read(b), read(b, rows=[380])
    assert entry == pytest.approx(x[[380]], rel=1e-12)
    assert_close(sparse, x, 1e-14)
    assert half < 0.65 * whole
    assert paths < 0.2 * whole


def test_a_solve_that_needs_its_check_is_whole():
    x, A = np.array([np.pi * 1e-14, np.e]), np.array([[1, 1], [1, 1e-28]])
    with tuning(column_flops=0):
        F = supernodal.ldl(block_diag([A] * 20), ordering="natural")
    assert F.solve(np.r_[A @ x, np.zeros(38)], rows=[0]) == pytest.approx(x[:1], rel=1e-12, abs=0)


def test_rows_are_read_as_numpy_reads_them():
    F, b = supernodal.factorized(generate("poisson2d:3")), random((9, 2))
    for rows in 3, -1, slice(1, None, 3), np.arange(9) % 2 == 0, [], [4, 4, 0], np.uint8([7]):
        assert np.array_equal(F.solve(b, rows=rows), F(b)[rows])
    for rows in [9], [-10], [0.5], [[1]], "1", [True], [2**40]:
        with pytest.raises(IndexError, match="rows"):
            F.solve(b, rows=rows)


@given(st.data(), dtypes, seeds, st.sampled_from([sp.csc_array, sp.csr_matrix]))
def test_sparse_solution_of_unconnected_parts(data, dtype, seed, container):
    kinds = st.sampled_from(["cholesky", "lu"]).flatmap(
        lambda kind: matrices(kind, st.just(dtype), 9)
    )
    A = sp.block_diag(data.draw(st.lists(kinds, min_size=1, max_size=5)), format="csr")
    order = np.random.default_rng(seed).permutation(A.shape[0])
    A = container(A[order][:, order])
    b = sp.random(A.shape[0], 7, data.draw(st.sampled_from([0, 0.1, 0.6])), random_state=seed)
    x = supernodal.spsolve(A, sp.csc_array(b, dtype=dtype))
    assert (type(x), x.dtype) == (container, dtype)
    assert_close(x, np.linalg.solve(dense(A), dense(b.astype(dtype))), 3e3 * eps(dtype))


def test_block_diagonal_inverse_takes_linear_memory():
    block, large = np.array([[4.0, 1, 0], [2, 5, 1], [1, 1, 6]]), generate("convection1d:150")
    A = sp.block_diag([sp.kron(sp.eye_array(33000), block), large], format="csc")
    n = A.shape[0]
    tracemalloc.start()
    try:
        x = supernodal.spsolve(A, sp.eye_array(n, format="csc"))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1200 * n
    assert x.nnz == 9 * 33000 + 150**2
    assert_close(x[-153:-150, -153:-150], np.linalg.inv(block), 1e-15)
    assert_close(x[-150:, -150:], np.linalg.inv(large.toarray()), 1e-12)


@pytest.mark.parametrize("precision", [None, "single"])
@pytest.mark.parametrize("other", [1e30, 1e300, np.nan, np.inf])
def test_one_sparse_column_does_not_spoil_another(other, precision):
    block = np.array([[3.0, 1], [2, 3]]) / 7
    b = sp.csc_array(([other, 1e-30], ([0, 2], [0, 1])), (4, 2))
    x = supernodal.spsolve(block_diag([block, block]), b, precision=precision)
    assert_close(dense(x)[2:, 1], np.linalg.solve(block, [1e-30, 0]), 1e-14)


def test_one_sparse_column_does_not_hide_that_another_is_inconsistent():
    A = block_diag([[[1.0]], [[1.0, -1], [-1, 1]]])
    b = sp.csc_array(([1e12, 1.0], ([0, 1], [0, 1])), (3, 2))
    with pytest.warns(supernodal.AccuracyWarning, match="inconsistent"):
        supernodal.spsolve(A, b, singular="allow")
