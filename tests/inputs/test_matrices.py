"""The table of inputs and errors, through every entry point."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import supernodal
from bench.problems import generate

from ..support import DTYPES, assert_close, backward_error, dense, random

A = sp.csc_array(generate("poisson2d:4"))
N = A.shape[0]
B = random(N)
X = np.linalg.solve(dense(A), B)


def by_refactor(matrix, **options):
    F = supernodal.factorized(A, **options)
    F.refactor(matrix)
    return F


def by_schur(matrix, **options):
    S = supernodal.schur(matrix, [0], **options)
    return lambda b: S.expand(b, np.linalg.solve(S.matrix, S.condense(b)))


# Each gives a function that solves.
FACTORS = {
    "factorized": supernodal.factorized,
    "cholesky": supernodal.cholesky,
    "ldl": supernodal.ldl,
    "lu": supernodal.lu,
    "splu": supernodal.splu,
    "analyze": lambda matrix, **options: supernodal.analyze(matrix, **options).factorize(matrix),
}
RAISING = {**FACTORS, "refactor": by_refactor, "schur": by_schur}
SOLVERS = {
    **RAISING,
    "spsolve": lambda matrix, **options: lambda b: supernodal.spsolve(matrix, b, **options),
}
ALL = {
    **SOLVERS,
    "slogdet": lambda matrix, **options: lambda _: supernodal.slogdet(matrix, **options),
}


def through(entry_points):
    return pytest.mark.parametrize("enter", entry_points.values(), ids=entry_points)


def with_arrays(data, indices, indptr, container=sp.csc_array):
    matrix = container(A)
    matrix.data, matrix.indices, matrix.indptr = data, indices, indptr
    return matrix


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def untidy():
    halves = np.concatenate(
        [np.r_[column[::-1] / 2, column / 2] for column in np.split(A.data, A.indptr[1:-1])]
    )
    rows = np.concatenate(
        [np.r_[column[::-1], column] for column in np.split(A.indices, A.indptr[1:-1])]
    )
    yield with_arrays(read_only(halves), read_only(rows), read_only(2 * A.indptr))
    yield with_arrays(A.data, A.indices.astype(np.int64), A.indptr.astype(np.int64), sp.csr_array)
    yield with_arrays(A.data.repeat(2)[::2], A.indices.repeat(2)[::2], A.indptr.repeat(2)[::2])
    yield with_arrays(np.r_[A.data, np.nan], np.r_[A.indices, 99].astype(np.int32), A.indptr)
    yield with_arrays(A.data.astype(">f8"), A.indices, A.indptr)
    coo = A.tocoo()
    yield sp.coo_array(
        (np.r_[coo.data, 1, -1, 0], (np.r_[coo.row, 0, 0, 3], np.r_[coo.col, 1, 1, 3]))
    )


@through(SOLVERS)
def test_every_format(enter):
    formats = [
        getattr(sp, f"{name}_{flavour}")(A)
        for name in ("csr", "csc", "coo", "bsr", "dia", "lil", "dok")
        for flavour in ("array", "matrix")
    ]
    for matrix in [*formats, A.tobsr((2, 2)), A.toarray(), A.toarray().tolist(), *untidy()]:
        before = pickle.dumps(matrix)
        assert_close(enter(matrix)(read_only(B)), X, 1e-14)
        assert pickle.dumps(matrix) == before


@through(FACTORS)
@pytest.mark.parametrize(
    ("given_dtype", "dtype"),
    [
        *zip(DTYPES, DTYPES, strict=True),
        (np.int8, np.float32),
        (np.int16, np.float32),
        (np.int32, np.float64),
        (np.int64, np.float64),
    ],
)
def test_dtype_of_the_matrix(enter, given_dtype, dtype):
    F = enter(A.astype(given_dtype))
    assert F.dtype == F(B.astype(np.float32)).dtype == dtype
    assert enter(np.eye(3, dtype=bool)).dtype == np.float32


@through(ALL)
def test_unsupported_dtype(enter):
    for matrix in (np.eye(N).astype(object), np.eye(N).astype(str)):
        with pytest.raises(TypeError, match="dtype"):
            enter(matrix)(B)


@through(SOLVERS)
@pytest.mark.parametrize("matrix_dtype", DTYPES)
def test_right_hand_sides(enter, matrix_dtype):
    solve = enter(A.astype(matrix_dtype))
    wide = random((2 * N, 6))
    cases = [
        wide[::2, ::2],
        wide[:N].T.copy().T,
        wide[N:][::-1],
        wide[:N, :0],
        np.broadcast_to(B[:, None], (N, 2)),
        B * 1e300,
        B.tolist(),
    ]
    cases += [random((N, 3), dtype) for dtype in DTYPES] + [np.arange(N), B > 0, B.astype(">f8")]
    for b in cases:
        if enter is by_schur and np.abs(b).max(initial=0) > 1e38:
            continue
        x = solve(b)
        b = np.asarray(b)
        assert x.dtype == np.result_type(matrix_dtype, b.dtype.newbyteorder("="))
        assert_close(
            x,
            np.linalg.solve(dense(A), b),
            1e3 * np.finfo(np.float32 if b.dtype.char in "fF" else matrix_dtype).eps,
        )


@through(FACTORS)
def test_sparse_right_hand_side(enter):
    b = sp.random(N, 40, 0.2, random_state=0)
    F = enter(A)
    assert_close(F(b), np.linalg.solve(dense(A), dense(b)), 1e-14)
    assert_close(F @ b.tocsr(), F(b), 0)


@through(FACTORS)
def test_orders_zero_and_one(enter):
    F = enter(sp.csc_array((0, 0)))
    assert (F(np.empty(0)).shape, F(np.empty((0, 2))).shape, F.nnz, F.L.shape) == (
        (0,),
        (0, 2),
        0,
        (0, 0),
    )
    assert (F.slogdet(), F.rank, pickle.loads(pickle.dumps(F)).shape) == ((1, 0), 0, (0, 0))
    assert enter([[4.0]])([2.0]) == [0.5]


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
def test_asymmetry_at_rounding_level(scale, dtype):
    noisy = dense(A) * (1 + 4e-16 * random((N, N), dtype)) * scale
    noisy[0, N - 1] = 1e-17 * scale
    assert supernodal.factorized(noisy).kind == "cholesky"
    assert_close(supernodal.ldl(noisy)(B) * scale, X, 1e-13)


def test_real_asymmetry():
    slight, penalty = dense(A), dense(A)
    slight[5, 6] *= 1 + 1e-11
    penalty[5], penalty[5, 5] = 0, 1e30
    for matrix in (slight, penalty, np.tril(dense(A)), np.triu(dense(A))):
        for container in (sp.csr_array, sp.csc_array):
            F = supernodal.factorized(container(matrix))
            assert F.kind == "lu"
            assert_close(F(matrix @ B), B, 1e-13)
            for make in (supernodal.cholesky, supernodal.ldl):
                with pytest.raises(ValueError, match=r"A\[\d+, \d+\] differs"):
                    make(container(matrix))
    with pytest.raises(ValueError, match=r"A\[6, 5\]|A\[5, 6\]"):
        supernodal.cholesky(slight)


@pytest.mark.parametrize("container", [sp.csr_array, sp.csc_array])
def test_rows_and_columns_are_told_apart(container):
    skew = sp.triu(A, 1) * 0.3
    for matrix in (A + 1j * (skew - skew.T), A + 1j * (skew + skew.T), A + skew, (A + skew)[::-1]):
        assert backward_error(matrix, supernodal.factorized(container(matrix))(B), B) < 1e-15


@pytest.mark.parametrize("value", [np.nan, np.inf, complex(0, -np.inf)])
def test_not_finite(value):
    matrix = dense(A).astype(type(value))
    matrix[5, 6] = value
    for container in (sp.csr_array, sp.csc_array):
        for enter in (*RAISING.values(), supernodal.slogdet):
            with pytest.raises(ValueError, match=r"A\[5, 6\]"):
                enter(container(matrix))
    with pytest.warns(sp.linalg.MatrixRankWarning):
        assert np.isnan(supernodal.spsolve(matrix, B)).all()


@through(FACTORS)
def test_nan_in_b_stays_in_its_column(enter):
    b = np.column_stack([B, B])
    b[3, 1] = np.nan
    x = enter(A)(b)
    assert_close(x[:, 0], X, 1e-14)
    assert np.isnan(x[:, 1]).all()


@through(ALL)
def test_bad_shapes(enter):
    for matrix in (A[:, :5], np.ones(N), np.ones((N, N, N)), 3.0):
        with pytest.raises(ValueError, match="square"):
            enter(matrix)(B)


@through(SOLVERS)
def test_wrong_length_of_b(enter):
    for b in (B[:-1], np.ones((N + 1, 2)), np.ones((N, 2, 2)), 1.0, sp.eye_array(N + 1)):
        with pytest.raises(ValueError, match=r"size|too deep|mismatch"):
            enter(A)(b)


@given(
    st.data(), st.sampled_from(list(ALL.values())), st.sampled_from(["csr", "csc", "bsr", "coo"])
)
def test_malformed_structure(data, enter, name):
    matrix = A.copy().asformat(name)
    field = data.draw(
        st.sampled_from(["row", "col", "data"] if name == "coo" else ["indices", "indptr", "data"])
    )
    array = getattr(matrix, field).copy()
    if field == "data" or data.draw(st.booleans()):
        array = array[: data.draw(st.integers(0, len(array) - 1))]
    else:
        array[data.draw(st.integers(0, len(array) - 1))] = data.draw(
            st.sampled_from([-1, -(2**31), 1000, 2**31 - 1])
        )
    setattr(matrix, field, array)
    with pytest.raises(ValueError, match=r"ind|row|col"):
        enter(matrix)(B)


def test_index_that_would_wrap_round():
    indices = A.indices.astype(np.int64)
    indices[2] += 2**32
    with pytest.raises(ValueError, match="out of range"):
        supernodal.factorized(with_arrays(A.data, indices, A.indptr))


@through(ALL)
def test_order_too_large(enter):
    with pytest.raises(ValueError, match=r"2\^31 - 1"):
        enter(sp.coo_array((2**31, 2**31)))(B)


@through(ALL)
@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"order": "amd"}, "ordering, method"),
        ({"ordering": "colamd"}, "'nested-dissection'"),
        ({"ordering": [0] * N}, "more than once"),
        ({"ordering": np.arange(N) + 1}, "out of range"),
        ({"ordering": np.arange(N - 1)}, "length"),
        ({"ordering": np.arange(N) * 1.0}, "integers"),
        ({"method": "fast"}, "'left-looking'"),
        ({"threads": 0}, "positive"),
        ({"threads": 1.5}, "integer"),
        ({"memory_limit": "lots"}, "512MB"),
        ({"memory_limit": -1}, "positive"),
        ({"precision": "half"}, "'single'"),
        ({"refine": "yes"}, "True or False"),
        ({"shift": np.nan}, "finite"),
        ({"pivot_threshold": 2}, "between 0 and 1"),
        ({"singular": "ignore"}, "'allow'"),
        ({"progress": "bar"}, "function"),
    ],
)
def test_bad_option(enter, options, text):
    with pytest.raises(ValueError, match=text):
        enter(A, **options)(B)


@through(SOLVERS)
def test_shift(enter):
    hollow = sp.csc_array(dense(A) - 4 * np.eye(N))
    assert_close(enter(hollow, shift=4)(B), X, 1e-14)


def test_shift_keeps_the_precision_and_applies_again():
    assert supernodal.factorized(A.astype(np.float32), shift=1.0).dtype == np.float32
    F = supernodal.factorized(A, shift=2j)
    F.refactor(3 * A)
    assert_close(F(B), np.linalg.solve(3 * dense(A) + 2j * np.eye(N), B), 1e-14)


def test_errors_survive_pickling():
    with pytest.raises(supernodal.NotPositiveDefiniteError) as caught:
        supernodal.cholesky(np.diag([1.0, -1.0]))
    assert pickle.loads(pickle.dumps(caught.value)).index == 1


def test_hopeless_order_is_refused_with_its_size():
    n = 2_000_000
    every = np.arange(n)
    arrow = sp.coo_array((np.ones(n), (every, 0 * every)), (n, n))
    with pytest.raises((MemoryError, OSError), match="16 TB"):
        supernodal.factorized(arrow + arrow.T + n * sp.eye_array(n), ordering="natural")


def test_double_b_keeps_all_the_range_of_a_single_factor():
    F = supernodal.factorized(np.diag([1e-25, 1e25]).astype(np.float32))
    assert_close(F(rhs=np.array([1e-25, 1e25])), np.ones(2), 1e-6)
