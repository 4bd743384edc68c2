"""The determinant and the inertia, against dense NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import supernodal
from supernodal._testing import tuning

from ..support import (
    any_matrix,
    dense,
    eps,
    factor,
    matrices,
    places,
    tunings,
)


@given(any_matrix, tunings, places)
def test_slogdet(A, sizes, place):
    sign, log = np.linalg.slogdet(dense(A))
    with tuning(**sizes):
        for found in (
            factor(A, place).slogdet(),
            supernodal.lu(A).slogdet(),
            supernodal.slogdet(A),
        ):
            assert (found[0].dtype, found[1].dtype) == (A.dtype, A.real.dtype)
            assert found == pytest.approx((sign, log), abs=1e4 * eps(A.dtype))


def test_slogdet_does_not_overflow():
    assert supernodal.slogdet(sp.eye_array(1001) * -1e300) == pytest.approx(
        (-1, 1001 * 300 * np.log(10))
    )
    assert supernodal.slogdet([[1.0, 2.0], [2.0, 4.0]]) == (0, -np.inf)


@given(st.sampled_from(["cholesky", "ldl"]).flatmap(matrices), tunings, places)
def test_inertia(A, sizes, place):
    eigenvalues = np.linalg.eigvalsh(dense(A))
    with tuning(**sizes):
        assert factor(A, place).inertia() == (np.sum(eigenvalues > 0), np.sum(eigenvalues < 0), 0)
