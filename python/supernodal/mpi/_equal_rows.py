"""Two equal rows make a matrix singular, whatever rounding makes of its pivots."""

import numpy as np

from .._types import Array
from ._matrix import SpreadMatrix

MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio


def _scrambled(words: Array) -> Array:
    for _ in range(2):
        words = (words ^ words >> np.uint64(32)) * MULTIPLIER
    return words


def equal_rows(matrix: SpreadMatrix) -> tuple[int, int] | None:
    """Collective. They may differ by a sign and a power of two."""
    block = matrix.block.astype(complex, copy=True)
    block.eliminate_zeros()
    lengths = np.diff(block.indptr)
    start = block.indptr[:-1][lengths > 0]
    first = block.data[start]
    part = np.where(first.real != 0, first.real, first.imag)
    unit = np.copysign(np.ldexp(0.5, np.frexp(part)[1]), part)
    with np.errstate(all="ignore"):
        parts = block.data.view(float).reshape(-1, 2)
        parts /= np.repeat(unit, lengths[lengths > 0])[:, None]
    parts += 0.0  # turns -0 into 0
    words = _scrambled(block.indices.astype(np.uint64))
    for bits in parts.view(np.uint64).T:
        words = _scrambled(words + bits)
    hashes = np.zeros(matrix.n, np.uint64)
    hashes[matrix.rows][lengths > 0] = np.add.reduceat(words, start) | np.uint64(1)
    order = np.argsort(matrix.ranks.merge(hashes), kind="stable")
    order = order[hashes[order] != 0]
    if len(matches := np.flatnonzero(np.diff(hashes[order]) == 0)) == 0:
        return None
    i, j = (int(row) for row in order[matches[0] : matches[0] + 2])
    own = [k - matrix.rows.start for k in (i, j) if matrix.rows.start <= k < matrix.rows.stop]
    entries = [slice(*block.indptr[k : k + 2]) for k in own]
    texts = [block.indices[e].astype(np.int32).tobytes() + block.data[e].tobytes() for e in entries]
    one, other = (text for each in matrix.ranks.share(texts) for text in each)
    return (i, j) if one == other else None
