"""What each rank does is what the benchmark's model says, and is about its share."""

import numpy as np

import supernodal.mpi
from bench.distributed_model import Model
from bench.problems import generate
from supernodal._testing import tuning

from .common import SIZE, my_share


def check_beside_the_model():
    for problem, kind in (
        ("poisson3d:16", "cholesky"),
        ("convection3d:14", "lu"),
        ("poisson3d:12", "ldl"),
    ):
        A = generate(problem)
        with tuning(contribution_width=32):
            F = getattr(supernodal.mpi, kind)(my_share(A), ordering="nested-dissection")
            counts = Model(A, kind, "nested-dissection").run(SIZE)
        assert np.allclose(F.stats.rank_flops, counts.flops, rtol=1e-12)
        assert F.stats.rank_bytes_sent == tuple(counts.bytes)
        assert F.stats.rank_messages_sent == tuple(counts.messages)
        for shares in F.stats.rank_flops, F.stats.rank_factor_bytes:
            assert max(shares) < 1.35 * np.mean(shares)


def check_a_dense_front_is_spread():
    A = np.random.default_rng(0).standard_normal((400, 400))
    with tuning(contribution_width=32):
        stats = supernodal.mpi.lu(my_share(A)).stats
    assert max(stats.rank_flops) < 1.3 * np.mean(stats.rank_flops)
    assert max(stats.rank_factor_bytes) < 0.35 * A.nbytes
