"""A sparse solution for a sparse right-hand side, at a cost that follows its entries.

Unconnected parts of a matrix do not affect one another. So a column of b is cut into a piece for
each part that it touches, and pieces in different parts share one dense column of a solve.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from .._factor import recovery
from .._factor.slot import Slot
from .._inputs import vectors
from .._types import Array, Sparse

# The parts that still have pieces get a factor of their own once they are under this share.
REMAINING_SHARE = 0.25


def _solved(slot: Slot, block: Array) -> Array:
    solve = partial(recovery.solve_pruned, slot, "N")
    return vectors.apply(solve, slot.summary.dtype, len(block), block)


def by_columns(slot: Slot, b: Sparse) -> Sparse:
    blocks = [scipy.sparse.csc_array(_solved(slot, block)) for _, block in vectors.dense_blocks(b)]
    return scipy.sparse.hstack(
        blocks or [scipy.sparse.csc_array(_solved(slot, b.toarray()))], "csc"
    )


def _units(matrix: Sparse, entries: Sparse, piece_of: Array) -> Array | None:
    """A power of two near the size of each piece's solution, lest one hide another's error.

    None if some are not finite, or so far from 1 that dividing by them might not be exact.
    """
    real = np.finfo(np.result_type(entries.dtype, np.float32))
    sizes = np.zeros(piece_of.max() + 1)
    with np.errstate(all="ignore"):
        rows = abs(matrix).astype(np.float64) @ np.ones(matrix.shape[0])
        np.maximum.at(sizes, piece_of, np.abs(entries.data) / rows[entries.row])
    exponents = np.frexp(sizes)[1]
    if not np.isfinite(sizes).all() or np.abs(exponents).max() > real.maxexp // 2:
        return None
    units: Array = np.ldexp(real.dtype.type(1), exponents)
    return units


def by_parts(slot: Slot, matrix: Sparse, b: Sparse, factor: Callable[[Sparse], Slot]) -> Sparse:
    """`slot` has the factor of the matrix, and `factor` makes that of some of its parts."""
    n, count = b.shape
    arrays = np.ones(len(matrix.indices), bool), matrix.indices, matrix.indptr
    parts, part = connected_components(scipy.sparse.csr_array(arrays, (n, n)), directed=False)
    # These judge or scale a column of b as a whole, and so must see the caller's own.
    is_whole = slot.options.precision or slot.current.diagnosis.has_null_pivots
    if parts <= 1 or b.nnz == 0 or is_whole:
        return by_columns(slot, b)
    entries = b.tocoo()
    pieces, piece_of = np.unique(
        part[entries.row].astype(np.int64) * count + entries.col, return_inverse=True
    )
    units = _units(matrix, entries, piece_of)
    if units is None:
        return by_columns(slot, b)
    first = np.searchsorted(pieces // count, np.arange(parts + 1))  # of each part's pieces
    turn = piece_of - first[part[entries.row]]
    turns = np.diff(first)[part]  # for each variable
    scaled = entries.data / units[piece_of]
    packed = scipy.sparse.csc_array((scaled, (entries.row, turn)), (n, turns.max()))
    held, done, found = np.arange(n), 0, []
    while done < packed.shape[1]:
        if (needed := turns[held] > done).mean() < REMAINING_SHARE and done > 0:
            held, packed = held[needed], packed[needed]
            slot = factor(matrix[held][:, held])
        end = min(done + vectors.block_width(len(held)), packed.shape[1])
        x = _solved(slot, packed[:, done:end].toarray())
        i, k = np.nonzero((x != 0) & (turns[held, None] > np.arange(done, end)))
        piece = first[part[held[i]]] + done + k
        found.append((x[i, k] * units[piece], held[i], pieces[piece] % count))
        done = end
    values, rows, columns = map(np.concatenate, zip(*found, strict=True))
    width = np.int32 if len(values) < 2**31 else np.int64
    return scipy.sparse.csc_array((values, (rows.astype(width), columns.astype(width))), b.shape)
