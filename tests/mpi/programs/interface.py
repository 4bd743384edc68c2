"""The public calls, as a user makes them."""

import copy
import time
from unittest import mock

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from mpi4py import MPI

import supernodal.mpi
from bench.problems import generate
from supernodal._testing import tuning
from supernodal.mpi import _analysis, _messages, _ranks

from ...support import PROBLEMS, TINY, assert_close, backward_error, problem, random, rows_of
from .common import (
    LAST,
    RANK,
    SIZE,
    SPLITS,
    WORLD,
    assert_same_on_all,
    assert_solves,
    everyones,
    my_share,
)


def check_kinds_and_members():
    for kind in PROBLEMS:
        A = problem(kind)
        alone = supernodal.factorized(A, method="multifrontal")
        with tuning(**TINY):
            F = supernodal.mpi.factorized(my_share(A))
            assert_solves(F, A, operations="NTH")
        assert (F.kind, F.shape, F.dtype) == (kind, A.shape, A.dtype)
        assert np.allclose(F.slogdet(), alone.slogdet())
        assert 0.5 < F.nnz / alone.nnz < 1.5
        assert F.stats.stored_entries >= F.nnz
        for name in "flops", "peak_bytes", "bytes_sent", "messages_sent", "factor_bytes":
            assert len(F.stats[f"rank_{name}"]) == SIZE
            assert min(F.stats[f"rank_{name}"]) > 0
        assert f"{SIZE} ranks" in repr(F)
        with pytest.raises(TypeError, match="cannot be pickled"):
            copy.deepcopy(F)


def check_the_bits_depend_on_nothing_but_the_ranks():
    A, b = problem("ldl"), random(problem("ldl").shape[0])
    results = set()
    with tuning(**TINY):
        for k, split in enumerate(SPLITS):
            # The callback holds each rank up in its turn, so messages come in other orders.
            delay = (lambda _: time.sleep(0.02)) if k % SIZE == RANK else False
            F = supernodal.mpi.ldl(my_share(A, split), threads=1 + k % 3, progress=delay)
            results.add(F(b).tobytes())
    assert len(results) == 1


def check_the_dissection_is_that_of_one_machine():
    A = generate("poisson3d:14")
    F = supernodal.mpi.cholesky(my_share(A), ordering="nested-dissection")
    alone = supernodal.cholesky(A, ordering="nested-dissection")
    assert (F.nnz, F.stats.flops) == (alone.nnz, alone.stats.flops)


def check_every_form_of_share():
    A = problem("cholesky")
    share = my_share(A)
    before = share.copy()
    forms = [share.asformat(name) for name in ("csr", "csc", "lil", "dok", "bsr")]
    for form in [share, *forms, share.toarray(), rows_of(share), share.astype(np.int64)]:
        assert_solves(supernodal.mpi.factorized(form), A)
    assert (share != before).nnz == 0
    assert_solves(supernodal.mpi.factorized(share.astype("fdD"[RANK])), A.astype(complex))
    assert_solves(supernodal.mpi.cholesky(my_share(sp.tril(A)), triangle="lower"), A)
    shifted = A + (1 + 2j) * sp.eye_array(A.shape[0])
    assert_solves(F := supernodal.mpi.factorized(share, shift=1 + 2j), shifted)
    assert F.kind == "ldl"


def check_subdomains():
    """Each rank has a stretch of a chain of springs, and its ends are shared."""
    n = 10 * SIZE + 1
    springs = np.column_stack([np.arange(n - 1), np.arange(1, n)])
    stiffness = np.tile([[1.1, -1], [-1, 1.1]], (n - 1, 1, 1))
    own = slice(10 * RANK, 10 * RANK + 10)
    F = supernodal.mpi.factorized(supernodal.Elements(n, springs[own], stiffness[own]))
    whole = supernodal.factorized(supernodal.Elements(n, springs, stiffness))
    assert_close(F(np.ones(n)), whole(np.ones(n)), 1e-14)


def check_right_hand_sides():
    A = problem("lu")
    n = A.shape[0]
    F, inverse = supernodal.mpi.lu(my_share(A)), np.linalg.inv(A.toarray())
    wide = random((n, 40), complex)
    for b in wide, np.asfortranarray(wide.real), wide.real[:, ::7], np.arange(n), wide[:, :0]:
        assert_close(F(b), inverse @ b, 1e-13)
    assert_close(F(list(range(n))), inverse @ np.arange(n), 1e-13)
    assert_close(F(sp.eye_array(n, 3)), inverse[:, :3], 1e-13)
    F._current.columns_at_once = 7
    assert_close(F(wide), inverse @ wide, 1e-13)
    assert not F(np.zeros(n)).any()
    b = wide.real[:, :2].copy()
    b[0, 0] = np.nan
    assert np.isnan(F(b)[:, 0]).any()
    assert_close(F(b)[:, 1], inverse @ b[:, 1], 1e-13)
    for cuts in [0, 5, 100, n], [0, 0, n, n]:
        own = slice(*cuts[RANK : RANK + 2])
        assert_close(F.solve_local(wide[own], "H"), (inverse.T @ wide)[own], 1e-13)
        assert_close(F.solve_local(list(b[own, 1])), (inverse @ b[:, 1])[own], 1e-13)


def check_in_scipys_iterations():
    A = problem("cholesky")
    b = random(A.shape[0])
    F = supernodal.mpi.cholesky(my_share(A), shift=0.1)
    for method in spla.cg, spla.gmres, spla.bicg:
        x, info = method(A, b, M=F, rtol=1e-12)
        assert info == 0
        assert backward_error(A, x, b) < 1e-11
    least = spla.eigsh(A, 2, sigma=-0.1, OPinv=F, v0=b)[0]
    assert_close(np.sort(least)[0], np.linalg.eigvalsh(A.toarray())[0], 1e-10)


def check_refactor_follows_the_values():
    A = sp.csr_array(problem("cholesky"))
    F = supernodal.mpi.factorized(my_share(A))
    unsymmetric = A.copy()
    unsymmetric.data = unsymmetric.data * np.random.default_rng(0).uniform(0.5, 1, A.nnz)
    hollow = sp.csr_array(unsymmetric - sp.diags_array(A.diagonal()) * 0.999)
    indefinite = A - 3.1 * sp.eye_array(A.shape[0])
    steps = (2 * A, "cholesky"), (indefinite, "ldl"), (unsymmetric, "lu"), (hollow, "lu")
    for B, kind in *steps, (sp.tril(A), "lu"), (A.astype(np.complex64), "cholesky"):
        F.refactor(my_share(B, "entries"))
        assert (F.kind, F.dtype) == (kind, B.dtype)
        assert_solves(F, B)


def check_refactor_keeps_a_scaling_just_while_it_suits():
    A = sp.csr_array(generate("saddle3d:4"))
    for unit, is_kept in (1.5, True), (1e6, False), (1e-6, False):
        F = supernodal.mpi.factorized(my_share(A))
        D = sp.diags_array(np.append(np.ones(A.shape[0] - 1), unit))
        analysis = _analysis.Analysis
        with mock.patch.object(
            analysis, "_by_matching", autospec=True, side_effect=analysis._by_matching
        ) as matching:
            F.refactor(my_share(D @ A @ D))
        assert matching.called != is_kept
        assert_solves(F, D @ A @ D)


def check_other_communicators():
    half = WORLD.Split(RANK % 2)
    A = problem("lu") * (1 + RANK % 2)
    # A message of the caller's that is under way must not be taken for one of ours.
    request = half.isend("mine", half.rank, tag=0)
    for comm in half, MPI.COMM_SELF:
        F = supernodal.mpi.factorized(A if comm.rank == 0 else None, comm)
        assert backward_error(A, F(b := random(A.shape[0])), b) < 1e-15
    assert half.recv(tag=0) == "mine"
    request.wait()
    half.Free()


def check_long_messages_go_in_pieces():
    A, counts = problem("lu"), []
    for size in _messages.PIECE_BYTES, 104:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(_messages, "PIECE_BYTES", size)
            patch.setattr(_ranks, "MERGED_BYTES", size)
            assert_solves(F := supernodal.mpi.lu(my_share(A, "first")), A)
        counts.append(sum(F.stats.rank_messages_sent))
    assert counts[1] > 5 * counts[0]


def check_a_rank_that_waits_leaves_its_core():
    F = supernodal.mpi.factorized(my_share(sp.eye_array(9)))
    if RANK == LAST:
        time.sleep(1)
    started = time.thread_time()
    F(np.ones(9))
    assert time.thread_time() - started < 0.3


def check_ranks_share_the_machine():
    threads = supernodal.mpi.factorized(my_share(problem("lu"))).stats.rank_threads
    alone = max(everyones(supernodal.factorized(generate("poisson3d:12")).stats.threads))
    assert sum(threads) <= max(SIZE, alone)
    assert_same_on_all(threads)
