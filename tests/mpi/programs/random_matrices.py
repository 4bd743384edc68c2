"""Every kind and scalar, with sizes so small that a matrix of order 40 crosses every boundary."""

import os

import numpy as np
import scipy.sparse as sp
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

import supernodal.mpi
from supernodal._testing import tuning

from ...support import any_matrix, dense, dtypes, eps, orderings, random, seeds, tunings
from .common import RANK, SIZE, SPLITS, assert_solves, everyones, my_share

EXAMPLES = 1000 if os.environ.get("HYPOTHESIS_PROFILE") == "thorough" else 60


@st.composite
def hollow_matrices(draw):
    """No entry stands out, and much of the diagonal is zero. So many pivots are delayed."""
    seed, n = draw(seeds), draw(st.integers(20, 70))
    rng = np.random.default_rng(seed)
    A = random((n, n), draw(dtypes), seed) * (
        rng.random((n, n)) < draw(st.sampled_from([0.1, 0.3]))
    )
    A += np.roll(np.eye(n), 1, axis=0)
    A = draw(st.sampled_from([A, A + A.T, A + A.conj().T]))
    np.fill_diagonal(A, A.diagonal() * (rng.random(n) < 0.5))
    assume(np.linalg.cond(A) < 500)
    return sp.csc_array(A)


@st.composite
def cases(draw):
    A = draw(st.one_of(any_matrix, hollow_matrices()))
    options = {
        "ordering": draw(orderings(A.shape[0])),
        "threads": draw(st.sampled_from([1, 1, 3])),
        "pivot_threshold": draw(st.sampled_from([None, None, 0.5, 1.0])),
        "refine": draw(st.booleans()),
    }
    sizes = draw(tunings.filter(bool)) | {
        "always_page": draw(st.sampled_from([False] * 3 + [True]))
    }
    return A, options, sizes, draw(st.sampled_from(SPLITS))


def drawn():
    found = []

    @settings(
        max_examples=EXAMPLES,
        derandomize=True,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
    @given(st.lists(st.booleans(), min_size=SIZE, max_size=SIZE), cases())
    def draw(_, case):  # the list makes the cases differ with the number of ranks
        found.append(case)

    draw()
    return found


def check_beside_numpy():
    delays = 0
    for A, options, sizes, split in everyones(drawn() if RANK == 0 else None)[0]:
        with tuning(**sizes), supernodal.mpi.factorized(my_share(A, split), **options) as F:
            assert_solves(F, A, 50 if options["refine"] else 2000, "NTH", (2,))
            sign, log = np.linalg.slogdet(dense(A))
            assert np.allclose(F.slogdet(), (sign, log), rtol=0, atol=1e4 * eps(A.dtype))
            if (A != A.conj().T).nnz == 0:
                values = np.linalg.eigvalsh(dense(A))
                assert F.inertia() == (np.sum(values > 0), np.sum(values < 0), 0)
            delays += F.stats.delayed_pivots
            F.refactor(my_share(-A, "entries"))
            assert_solves(F, -A, 50 if options["refine"] else 2000)
    assert delays > 0
    if RANK == 0:
        print(f"{delays} pivots were delayed")
