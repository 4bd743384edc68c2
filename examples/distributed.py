"""A 3-D Poisson problem on several processes: mpiexec -n 4 python examples/distributed.py [side]

Each rank builds only its own rows of the matrix, and holds only its own part of the vectors.
"""

import sys
import time

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI

import supernodal.mpi

comm = MPI.COMM_WORLD
side = int(sys.argv[1]) if len(sys.argv) > 1 else 40
n = side**3
mine = np.arange(n * comm.rank // comm.size, n * (comm.rank + 1) // comm.size)

rows, columns, values = [mine], [mine], [np.full(len(mine), 6.0)]
for stride in 1, side, side**2:
    for step in -1, 1:
        coordinate = mine // stride % side + step
        inside = mine[(coordinate >= 0) & (coordinate < side)]
        rows.append(inside)
        columns.append(inside + step * stride)
        values.append(np.full(len(inside), -1.0))
A = sp.csr_array((np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), (n, n))

started = time.perf_counter()
F = supernodal.mpi.factorized(A, comm)  # of the sum of all the ranks' A
my_x = F.solve_local(np.ones(len(mine)))
seconds = time.perf_counter() - started

x = np.concatenate(comm.allgather(my_x))
residual = comm.allreduce(np.abs((A @ x)[mine] - 1).max(initial=0), MPI.MAX)
if comm.rank == 0:
    print(f"{F}: solved in {seconds:.2f} s, backward error {residual / (12 * x.max() + 1):.1e}")
    for rank, size in enumerate(F.stats.rank_factor_bytes):
        print(
            f"rank {rank} holds {size / 1e6:.1f} MB, and did {F.stats.rank_flops[rank]:.2g} flops"
        )
