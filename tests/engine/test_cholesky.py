import platform

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import supernodal
from bench.problems import generate
from supernodal import _core
from supernodal._testing import instruction_set, tuning

from ..support import (
    DTYPES,
    METHODS,
    TINY,
    assert_close,
    backward_error,
    dense,
    eps,
    instruction_sets,
    matrices,
    orderings,
    random,
    transformed,
    tunings,
)

methods = st.sampled_from(METHODS)


@given(st.data(), matrices("cholesky"), methods, tunings, instruction_sets, st.integers(1, 4))
def test_factor_is_lapacks(data, A, method, sizes, instructions, threads):
    ordering = data.draw(orderings(A.shape[0]))
    with tuning(**sizes), instruction_set(instructions):
        F = supernodal.cholesky(A, ordering=ordering, method=method, threads=threads)
        assert F.L.dtype == A.dtype
        assert_close(F.L, np.linalg.cholesky(dense(A)[np.ix_(F.perm, F.perm)]), 50 * eps(A.dtype))
        assert F.nnz >= F.L.nnz
    if not isinstance(ordering, str):
        assert np.array_equal(F.perm, ordering)


@given(
    matrices("cholesky"),
    methods,
    tunings,
    instruction_sets,
    st.integers(0, 37),
    st.sampled_from("CF"),
)
def test_solution_is_lapacks(A, method, sizes, instructions, count, layout):
    b = np.asarray(random((A.shape[0], count), A.dtype), order=layout)
    with tuning(**sizes), instruction_set(instructions):
        F = supernodal.cholesky(A, method=method, threads=3)
        assert_close(F.solve(b), np.linalg.solve(dense(A), b), 200 * eps(A.dtype))
        assert_close(
            F.solve(b[:, :1], "T"), np.linalg.solve(dense(A).T, b[:, :1]), 200 * eps(A.dtype)
        )


@given(matrices("cholesky"), methods, tunings, st.sampled_from(["amd", "nested-dissection"]))
def test_same_bits_on_any_thread_count(A, method, sizes, ordering):
    b = random((A.shape[0], 3), A.dtype)
    with tuning(**sizes):
        one, *others = (
            supernodal.cholesky(A, method=method, ordering=ordering, threads=t) for t in (1, 2, 5)
        )
        for other in others:
            assert np.array_equal(one.L.data, other.L.data)
            assert np.array_equal(one(b), other(b))
            assert np.array_equal(one(b[:, 0]), other(b[:, 0]))


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_same_bits_with_the_real_block_sizes(method):
    A = generate("poisson3d:26")
    b = random((A.shape[0], 2))
    one, other = (supernodal.cholesky(A, method=method, threads=threads) for threads in (1, 3))
    assert backward_error(A, one(b), b) < 1e-15
    assert np.array_equal(one(b), other(b))
    assert np.array_equal(one(b[:, 0]), other(b[:, 0]))


@pytest.mark.parametrize("instructions", _core.instruction_sets())
@pytest.mark.parametrize("dtype", DTYPES)
def test_dense_matrix_wider_than_a_panel(dtype, instructions):
    G = random((333, 333), dtype)
    A = G @ G.conj().T + 333 * np.eye(333, dtype=dtype)
    b = random((333, 35), dtype)
    with instruction_set(instructions):
        F = supernodal.cholesky(A)
        assert backward_error(A, F(b), b) < 4 * eps(dtype)
        assert backward_error(A, F(b[:, 0]), b[:, 0]) < 4 * eps(dtype)


@given(st.data(), matrices("cholesky"), methods, tunings, st.integers(1, 4))
def test_bad_pivot_is_named_in_the_callers_numbering(data, A, method, sizes, threads):
    index = data.draw(st.integers(0, A.shape[0] - 1))
    B = dense(A)
    # Just under the value at which the matrix turns singular; every other minor stays positive.
    B[index, index] -= 1.001 / np.linalg.inv(B)[index, index].real
    order = np.r_[np.delete(np.arange(len(B)), index), index]
    with tuning(**sizes), pytest.raises(supernodal.NotPositiveDefiniteError) as caught:
        supernodal.cholesky(B.astype(A.dtype), method=method, threads=threads, ordering=order)
    assert caught.value.index == index


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_first_failure_does_not_depend_on_threads(method):
    A = generate("poisson3d:20") - 1.5 * sp.eye_array(8000)
    found = set()
    for threads in (1, 2, 4):
        with pytest.raises(supernodal.NotPositiveDefiniteError) as caught:
            supernodal.cholesky(A, method=method, threads=threads)
        found.add(caught.value.index)
    assert len(found) == 1


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_extreme_scale(scale):
    A = generate("poisson2d:12")
    b = random(144)
    assert_close(supernodal.cholesky(A * scale)(b) * scale, np.linalg.solve(dense(A), b), 1e-13)


@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
@pytest.mark.parametrize("trans", "NTH")
@pytest.mark.parametrize(("count", "layout"), [(1, "C"), (3, "C"), (3, "F"), (40, "C")])
def test_band_is_solved_in_the_result_and_not_in_b(dtype, trans, count, layout):
    n = 300
    below = sp.diags_array([random(n - 1, dtype), random(n - 2, dtype, 1)], offsets=[-1, -2])
    A = sp.csc_array(below + below.conj().T + 20 * sp.eye_array(n))
    b = np.asarray(random((n, count), dtype), order=layout)
    before = b.copy()
    with tuning(**TINY):
        x = supernodal.cholesky(A).solve(b, trans)
    assert backward_error(transformed(A, trans), x, b) < 1e-15
    assert np.array_equal(b, before)


def test_floating_point_mode_is_left_alone():
    supernodal.factorized(generate("poisson2d:30"))(np.eye(900, 1))
    assert np.float64(1e-308) / 1024 > 0


def decaying(n, rate):
    """Its inverse is rate^|i - j|."""
    diagonal = np.r_[1, np.full(n - 2, 1 + rate**2), 1]
    beside = np.full(n - 1, -rate)
    return sp.diags_array([beside, diagonal, beside], offsets=[-1, 0, 1]) / (1 - rate**2)


@pytest.mark.parametrize("make", [supernodal.cholesky, supernodal.ldl, supernodal.lu])
@pytest.mark.parametrize(("size_of_a", "size_of_b"), [(1, 1), (1, 1e-305), (1e305, 1)])
def test_solution_that_decays_into_subnormals(make, size_of_a, size_of_b):
    n = 5000
    x = make(decaying(n, 0.75) * size_of_a)(np.eye(n, 1)[:, 0] * size_of_b)
    exact = 0.75 ** np.arange(n) * (size_of_b / size_of_a)
    assert np.abs(x - exact).max() <= 1e-14 * exact[0] + 16 * np.finfo(float).smallest_subnormal
    if exact[0] == 1 and platform.machine() == "x86_64":
        assert not x[3000:].any()  # rounding alone would leave the least subnormal in every row


def test_subnormal_entry_of_b_is_kept():
    b = np.zeros(5000)
    b[[0, 7]] = 1, 1e-310
    assert np.array_equal(supernodal.factorized(sp.eye_array(5000))(b), b)
