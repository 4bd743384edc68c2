"""Schur complements, against dense NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import supernodal
from supernodal._testing import tuning

from .support import (
    any_matrix,
    assert_close,
    dense,
    eps,
    orderings,
    random,
    tunings,
)


@given(st.data(), any_matrix, tunings, st.booleans())
def test_schur(data, A, sizes, paged):
    n = A.shape[0]
    keep = np.array(data.draw(st.permutations(range(n)))[: data.draw(st.integers(0, n))], int)
    rest = np.setdiff1d(np.arange(n), keep)
    B = dense(A)
    inner = B[np.ix_(rest, rest)]
    if len(rest) and np.linalg.norm(B, 2) > 300 * np.linalg.svd(inner, compute_uv=False).min():
        keep, rest, inner = np.arange(n), rest[:0], inner[:0, :0]
    b = random((n, 2), A.dtype)
    coupling = np.linalg.solve(inner.T, B[np.ix_(keep, rest)].T).T
    tolerance = 1e5 * eps(A.dtype)
    with tuning(**sizes, always_page=paged):
        S = supernodal.schur(A, keep, ordering=data.draw(orderings(n)))
        expected = B[np.ix_(keep, keep)] - coupling @ B[np.ix_(rest, keep)]
        assert S.matrix.dtype == A.dtype
        assert_close(S.matrix, expected, tolerance)
        assert_close(S.condense(b), b[keep] - coupling @ b[rest], tolerance)
        x = np.linalg.solve(B, b)
        assert_close(S.expand(b, x[keep]), x, tolerance)


def test_schur_may_be_singular_but_the_rest_may_not():
    assert supernodal.schur([[1.0, 2.0], [2.0, 4.0]], [1]).matrix == [[0.0]]
    with pytest.raises(supernodal.SingularMatrixError):
        supernodal.schur([[0.0, 1.0], [1.0, 0.0]], [1])
    for keep in ([0, 0], [2], [0.5]):
        with pytest.raises(ValueError, match="keep"):
            supernodal.schur(np.eye(2), keep)
