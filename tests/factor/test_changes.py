"""Updates and downdates, against dense NumPy."""

import pickle
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import supernodal
from bench.problems import generate
from supernodal._testing import tuning

from ..support import (
    METHODS,
    assert_close,
    backward_error,
    dense,
    eps,
    factor,
    matrices,
    orderings,
    places,
    random,
    seeds,
    tunings,
)


@given(
    st.data(), matrices("cholesky"), tunings, places, st.sampled_from(METHODS), st.booleans(), seeds
)
def test_update_and_downdate(data, A, sizes, place, method, fits, seed):
    n = A.shape[0]
    tolerance = 1e3 * eps(A.dtype)
    b = random(n, A.dtype)
    with tuning(**sizes):
        F = factor(A, place, method=method, ordering=data.draw(orderings(n)))
        columns = data.draw(st.lists(st.integers(0, n - 1), max_size=3))
        pattern = (
            dense(F.L)[np.argsort(F.perm)][:, columns] != 0
            if fits
            else random((n, len(columns)), seed=seed + 1) > 1
        )
        C = random((n, len(columns)), A.dtype, seed) * pattern
        for change, B in ((F.update, dense(A) + C @ C.conj().T), (F.downdate, dense(A))):
            change(sp.csc_array(C))
            for G in (F, pickle.loads(pickle.dumps(F))):
                assert_close(G.L, np.linalg.cholesky(B[np.ix_(G.perm, G.perm)]), tolerance)
                assert_close(G(b), np.linalg.solve(B, b), tolerance)
                assert G.slogdet()[1] == pytest.approx(np.linalg.slogdet(B)[1], abs=n * tolerance)
                assert G.stats["out_of_core"] or np.allclose(
                    G.inverse_diagonal(), np.linalg.inv(B).diagonal(), tolerance, 0
                )


def test_update_within_the_pattern_does_not_factor_again():
    A = generate("poisson2d:50")
    F = supernodal.cholesky(A)
    before = F.stats
    c = np.zeros(2500)
    c[[400, 401]] = 1, -1
    F.update(c)
    assert F.stats == before
    assert backward_error(A + np.outer(c, c), F(c), c) < 1e-15


@pytest.mark.parametrize("rows", [[400, 401], [0, 899]], ids=["in place", "anew"])
def test_failed_downdate_changes_nothing(rows):
    F = supernodal.cholesky(generate("poisson2d:30"))
    b = random(900)
    before = F(b)
    C = np.zeros((900, 2))
    C[rows] = [[0.1, 9], [0.1, 9]]
    with pytest.raises(supernodal.NotPositiveDefiniteError):
        F.downdate(C)
    with pytest.raises(ValueError, match="NaN"):
        F.update(C * np.nan)
    assert np.array_equal(F(b), before)


def test_downdate_that_cancels_warns():
    F = supernodal.cholesky([[2.0, 1.0], [1.0, 2.0]])
    F.update([1e6 / 3, 0])
    with pytest.warns(supernodal.AccuracyWarning, match="cancelled"):
        F.downdate([1e6 / 3, 0])


@given(st.integers(2, 6), st.floats(2, 16), seeds, st.booleans(), st.booleans())
def test_downdates_are_right_or_warn(steps, digits, seed, saved, fills):
    A, b = generate("poisson2d:6"), np.ones(36)
    c = np.zeros(36)
    c[[7, 30 if fills else 8]] = 1, random((), seed=seed)
    F = supernodal.cholesky(A)
    expected = F(b)
    sizes = np.logspace(0, digits / 2 - 1, steps)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for size in sizes:
            F.update(size * c)
        for size in sizes[::-1]:
            F = pickle.loads(pickle.dumps(F)) if saved else F
            F.downdate(size * c)
    assert not caught or digits > 6
    assert caught or np.abs(F(b) / expected - 1).max() < 1e-8
