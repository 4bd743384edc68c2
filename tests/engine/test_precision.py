"""Factors in single precision, against dense NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import supernodal
from bench.problems import generate
from supernodal._testing import tuning

from ..support import (
    assert_close,
    backward_error,
    doubles,
    factor,
    matrices,
    places,
    random,
    transformed,
    tunings,
)


@given(
    st.sampled_from(["cholesky", "ldl", "symmetric", "lu"]),
    st.data(),
    tunings,
    places,
    st.sampled_from([1e-200, 1, 1e200]),
    st.sampled_from("NTH"),
)
def test_single_precision_is_refined_to_double(kind, data, sizes, place, scale, trans):
    A = data.draw(matrices(kind, doubles))
    b = random((A.shape[0], 2), A.dtype)
    with tuning(**sizes):
        F = factor(A * scale, place, precision="single")
        assert backward_error(transformed(A, trans), F(b, trans) * scale, b) < 5e-15
        double = factor(A * scale, place, method="rlb")  # in panels too
        assert 2 * F.stats["factor_bytes"] <= 1.3 * double.stats["factor_bytes"] + 64


@pytest.mark.parametrize("condition", [1e6, 1e7, 1e12])
def test_single_precision_gives_way_to_double(condition):
    Q = np.linalg.qr(random((40, 40)))[0]
    A = (Q * np.geomspace(1, condition, 40)) @ Q.T
    b = random(40)
    assert backward_error(A, supernodal.factorized((A + A.T) / 2, precision="single")(b), b) < 5e-15


def test_single_precision_without_refinement_is_a_preconditioner():
    A = generate("poisson2d:20")
    b = random(400)
    x = supernodal.factorized(A, precision="single", refine=False)(b)
    assert x.dtype == np.float64
    assert 1e-10 < backward_error(A, x, b) < 1e-6


def test_single_precision_is_refined_whatever_the_units():
    A, x = np.array([[2, 1e8], [1e8, 2e16]]), np.array([1 / 3, 1e-8 / 7])
    assert_close(supernodal.factorized(A, precision="single")(A @ x) / x, np.ones(2), 1e-14)


@pytest.mark.parametrize("trans", "NTH")
@pytest.mark.parametrize("exact_columns", [1, 8])
@pytest.mark.parametrize("bands", [[0, 2, 0], [-1, 4, -1], [-1, 2, 0]])
def test_a_complex_step_is_refined_though_the_real_part_is_exact(bands, exact_columns, trans):
    n, step = 50, 1e-20
    K = sum(value * np.eye(n, k=offset) for offset, value in enumerate(bands, -1))
    direction = np.diag(random(n))
    x = np.zeros((n, 8))
    x[:, -exact_columns:] = 1
    F = supernodal.factorized(K + 1j * step * direction, precision="single")
    K, direction = transformed(K, trans), transformed(1j * direction, trans).imag
    assert_close(F.solve(K @ x, trans).imag / step, -np.linalg.solve(K, direction @ x), 1e-11)
