"""Matrices given by a function of their rows."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import supernodal
from bench.problems import generate

from ..support import any_matrix, assert_close, backward_error, dense, problem, random, rows_of


@given(any_matrix, st.sampled_from(["csr", "csc", "coo", "lil"]))
def test_rows_give_the_bits_of_the_matrix(A, layout):
    rows, A, b = rows_of(A, layout), A.tocsr(), random(A.shape[0], A.dtype)
    F = supernodal.factorized(rows)
    assert np.array_equal(F(b), supernodal.factorized(A)(b))
    assert np.array_equal(supernodal.spsolve(rows, b), F(b))
    assert supernodal.slogdet(rows) == supernodal.slogdet(A)
    F.refactor(rows_of(2 * A))
    assert backward_error(2 * A, F(b), b) < 20 * np.finfo(A.dtype).eps


def test_options_and_other_calls():
    A = problem("cholesky")
    n, b = A.shape[0], random(A.shape[0])
    F = supernodal.cholesky(rows_of(sp.tril(A)), triangle="lower", shift=1.0)
    assert backward_error(A + sp.eye_array(n), F(b), b) < 1e-15
    assert supernodal.analyze(rows_of(A)).nnz == supernodal.analyze(A).nnz
    assert_close(
        supernodal.schur(rows_of(A), [1, 2]).matrix, supernodal.schur(A, [1, 2]).matrix, 1e-14
    )
    assert_close(
        A @ dense(supernodal.spsolve(rows_of(A), sp.eye_array(n, 2, format="csc"))),
        np.eye(n, 2),
        1e-13,
    )
    with pytest.raises(ValueError, match="needs a symmetric"):
        supernodal.cholesky(rows_of(sp.tril(A)))
    assert supernodal.factorized(supernodal.Rows(0, None.__eq__)).shape == (0, 0)


def test_a_later_batch_may_be_complex():
    def rows(r):
        return (1j if r.start > 0 else 1) * sp.eye_array(len(r), 100, k=r.start)

    x = supernodal.spsolve(supernodal.Rows(100, rows), np.ones(100))
    assert (x[0], x[-1]) == (1, -1j)


@pytest.mark.slow
def test_limit_is_kept_while_the_rows_are_read():
    A, asked = generate("poisson3d:40").tocsr(), []

    def rows(r):
        asked.append(r.stop)
        return A[r.start : r.stop]

    with pytest.raises(MemoryError, match="at least"):
        supernodal.factorized(supernodal.Rows(A.shape[0], rows), memory_limit="1MB")
    assert max(asked) < A.shape[0] / 2
    F = supernodal.factorized(supernodal.Rows(A.shape[0], rows), memory_limit="40MB")
    assert F.stats["out_of_core"]
    assert backward_error(A, F(b := random(A.shape[0])), b) < 1e-15


@pytest.mark.parametrize(
    ("n", "rows", "error", "text"),
    [
        (-1, np.eye, ValueError, "between 0"),
        (3, np.eye(3), TypeError, "function"),
        (3, lambda r: np.eye(2, 3), ValueError, r"range\(0, 3\) has shape \(2, 3\)"),
        (3, lambda r: np.ones(3), ValueError, "expected a matrix"),
        (3, lambda r: np.full((3, 3), "a"), TypeError, "dtype"),
        (3, lambda r: np.full((3, 3), np.nan), ValueError, "NaN"),
        (3, lambda r: 1 / 0, ZeroDivisionError, "division"),
    ],
)
def test_bad_rows(n, rows, error, text):
    with pytest.raises(error, match=text):
        supernodal.factorized(supernodal.Rows(n, rows))
