"""One rank of `bench distributed`: python -m bench.distributed_rank MATRIX.npz [alone]"""

import json
import sys

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI

import supernodal.mpi

from .measure import PeakMemory, backward_error, right_hand_side, timed

REFACTORS = 2


def main(path: str, is_alone: bool) -> None:
    comm = MPI.COMM_WORLD
    whole = sp.csr_array(sp.load_npz(path))
    b, n = right_hand_side(whole), whole.shape[0]
    is_mine = (np.arange(n) * comm.size // n == comm.rank) | is_alone
    A = sp.csr_array(sp.diags_array(is_mine.astype(float)) @ whole)
    A.sort_indices()
    factorized = supernodal.factorized if is_alone else supernodal.mpi.factorized
    factorized(sp.eye_array(200, format="csr"), threads=1)(np.ones(200))  # loads the code
    comm.Barrier()
    peak = PeakMemory()
    seconds, (F, x) = timed(lambda: (F := factorized(A, threads=1), F(b)))
    result = {"first": seconds, "peak": max(comm.allgather(peak.growth())), "kind": F.kind}
    result["refactor"] = min(timed(lambda: F.refactor(A))[0] for _ in range(REFACTORS))
    result["solve"] = min(timed(lambda: F(b))[0] for _ in range(REFACTORS))
    result["peak_with_refactor"] = max(comm.allgather(peak.growth()))
    if comm.rank == 0:
        print(json.dumps({**result, "error": backward_error(whole, x, b), "stats": F.stats}))


if __name__ == "__main__":
    main(sys.argv[1], len(sys.argv) > 2)
