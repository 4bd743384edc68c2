"""Past MPI's count of 2^31 bytes. It takes 5 GB on two ranks, so CI has only shorter pieces."""

import numpy as np

from supernodal.mpi._ranks import Ranks

from .common import RANK, WORLD

WORDS = 2**28 + 2**20 + 3


def check_a_message_and_a_merge():
    ranks = Ranks(WORLD)
    words = np.arange(WORDS) if RANK == 0 else np.zeros(WORDS, np.int64)
    with ranks.together():
        if RANK < 2:
            ranks.messages.post(0, RANK == 0, 1 - RANK, words)
        ranks.messages.flush()
        assert RANK > 1 or (words.sum(), words[-1]) == (WORDS * (WORDS - 1) // 2, WORDS - 1)
        words[WORDS // 2 :] *= RANK == 0
        assert ranks.merge(words).sum() == WORDS * (WORDS - 1) // 2
