"""The sum of the ranks' matrices, of which each keeps a block of rows."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from .. import _core, _errors
from .._core import Lines
from .._inputs.element_reader import ElementReader
from .._inputs.elements import Elements
from .._inputs.matrices import first_kind
from .._inputs.row_reader import RowReader
from .._inputs.rows import Rows
from .._inputs.sparse import EPSILON, compressed, floating, mirrored, plain, shifted_dtype
from .._options import DEFAULTS, Options
from .._runtime.running import SERIAL
from .._types import Array, Kind, KindOrAuto, MatrixLike, Sparse, Symmetry
from ._ranks import Ranks

# The size of an entry crosses as the first 16 bits of a double: its exponent, and four more.
DROPPED_BITS = np.uint64(48)


def _in_memory(A: MatrixLike) -> Sparse:
    if isinstance(A, Elements):
        return ElementReader(A, 0, None).summed(DEFAULTS, SERIAL, may_spool=False)
    if isinstance(A, Rows):
        return RowReader(A, DEFAULTS, SERIAL, None).gathered(may_spool=False)
    return compressed(A)


def _agreed_type(own: Sparse | None, ranks: Ranks, shift: complex) -> tuple[int, np.dtype[Any]]:
    shared = ranks.share(None if own is None else (own.shape[0], floating(own.dtype).str))
    given = {rank: each for rank, each in enumerate(shared) if each is not None}
    if not given:
        raise ValueError("A is None on every rank; at least one must give a matrix")
    first, (n, _) = next(iter(given.items()))
    for rank, (order, _) in given.items():
        if order != n:
            raise ValueError(
                f"the ranks disagree on the shape of A: rank {first} has {(n, n)}, "
                f"and rank {rank} has {(order, order)}; each passes a matrix of the whole shape"
            )
    return n, shifted_dtype(np.result_type(*(dtype for _, dtype in given.values())), shift)


def _lines(matrix: Sparse, dtype: np.dtype[Any], first_index: int = 0) -> Lines:
    indices = matrix.indices + first_index if first_index else matrix.indices
    arrays = map(plain, (matrix.indptr, indices, matrix.data), (np.int64, np.int32, dtype))
    return Lines(0, *arrays)


def _exchange(own: Lines, ranks: Ranks) -> list[Lines]:
    """From all n lines on each rank, what each has of this rank's."""
    n, messages = len(own.start) - 1, ranks.messages

    def part_for(rank: int) -> Lines:
        rows = ranks.rows(n, rank)
        start = own.start[rows.start : rows.stop + 1]
        entries = slice(start[0], start[-1])
        return Lines(rows.start, start - start[0], own.indices[entries], own.values[entries])

    parts = [part_for(rank) for rank in range(ranks.size)]
    mine = parts[ranks.rank]
    peers = [rank for rank in range(ranks.size) if rank != ranks.rank]
    starts = {peer: np.empty_like(mine.start) for peer in peers}
    for peer in peers:
        messages.post(0, True, peer, parts[peer].start)
        messages.post(0, False, peer, starts[peer])
    messages.flush()
    for peer in peers:
        count = starts[peer][-1]
        theirs = np.empty(count, np.int32), np.empty(count, own.values.dtype)
        for sent, received in zip(parts[peer][2:], theirs, strict=True):
            messages.post(0, True, peer, sent)
            messages.post(0, False, peer, received)
        parts[peer] = Lines(mine.first, starts[peer], *theirs)
    messages.flush()
    return parts


def as_sparse(lines: Lines, n: int) -> Sparse:
    # SciPy would widen the indices to suit.
    start = lines.start.astype(np.int32) if lines.start[-1] < 2**31 else lines.start
    return scipy.sparse.csr_array((lines.values, lines.indices, start), (len(start) - 1, n))


def magnitudes(values: Array) -> Array:
    """As the core takes them: the larger of the two parts."""
    if values.dtype.kind != "c":
        return np.abs(values)
    result: Array = np.maximum(np.abs(values.real), np.abs(values.imag))
    return result


class SpreadMatrix:
    """A + shift I. Making one is collective, and so is each method."""

    def __init__(self, A: MatrixLike | None, options: Options, ranks: Ranks) -> None:
        self.ranks = ranks
        own = None if A is None else _in_memory(A)
        self.n, self.dtype = _agreed_type(own, ranks, options.shift)
        self.rows = ranks.rows(self.n)
        if own is None:
            own = scipy.sparse.csr_array((self.n, self.n), dtype=self.dtype)
        own = mirrored(own, options.triangle) if options.triangle else own
        terms = _exchange(_lines(own.tocsr(), self.dtype), ranks)
        del own
        if options.shift:
            order = np.arange(self.rows.start, self.rows.stop, dtype=np.int32)
            shifts = np.full(len(order), options.shift, self.dtype)
            terms.append(Lines(self.rows.start, np.arange(len(order) + 1), order, shifts))
        self.lines = _core.sum_lines(terms, SERIAL)
        del terms
        self._check_finite()
        self.entries = sum(ranks.share(len(self.lines.values)))
        self.diagonal = np.zeros(self.n, self.dtype)
        self.diagonal[self.rows] = self.block.diagonal(self.rows.start)
        ranks.merge(self.diagonal)
        mirror = self.mirror()
        self.pattern = [self.lines[1:3]]  # of A, and of A^T if that differs
        if not all(map(np.array_equal, mirror[1:3], self.lines[1:3])):
            self.pattern.append(mirror[1:3])
        compared = _core.compare_lines(self.lines, mirror, self.diagonal, SERIAL)
        found = list(map(_core.Findings._make, ranks.share(tuple(compared))))
        self._verdict = _core.judge_symmetry(found, EPSILON[self.dtype])
        self._not_hermitian = next(
            (each.not_hermitian for each in found if each.not_hermitian), None
        )
        self.has_strong_diagonal = all(each.has_strong_diagonal for each in found)

    @cached_property
    def block(self) -> Sparse:
        return as_sparse(self.lines, self.n)

    @cached_property
    def transposed_block(self) -> Sparse:
        return as_sparse(self.mirror(), self.n)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in (*self.lines[1:], self.diagonal))

    def mirror(self) -> Lines:
        """This rank's rows of the transpose."""
        columns = _lines(self.block.tocsc(), self.dtype, self.rows.start)
        return _core.sum_lines(_exchange(columns, self.ranks), SERIAL)

    def first_kind(self, wanted: KindOrAuto) -> tuple[Kind, Symmetry]:
        if found := first_kind(wanted, self._verdict.symmetry, self._verdict.preferred):
            return found
        fault = _errors.asymmetry(wanted, self._not_hermitian or (0, 0), self.dtype.kind == "c")
        raise ValueError(f"{fault}; factorized() and lu() take any square matrix")

    def is_only_nearly(self, symmetry: Symmetry) -> bool:
        return symmetry in self._verdict.inexact

    def loses_imaginary_part(self, symmetry: Symmetry) -> bool:
        return symmetry in self._verdict.lossy

    def graph(self, with_sizes: bool) -> _core.Input:
        """The whole pattern, on every rank. The sizes are for a matching, which needs no more."""
        start = np.zeros(self.n + 1, np.int64)
        start[1:][self.rows] = np.diff(self.lines.start)
        start = np.cumsum(self.ranks.merge(start))
        own = slice(start[self.rows.start], start[self.rows.stop])
        indices = np.zeros(start[-1], np.int32)
        indices[own] = self.lines.indices
        self.ranks.merge(indices)
        real = np.finfo(self.dtype).dtype
        if not with_sizes:
            sizes = np.empty(0, real)
        else:
            exact = magnitudes(self.lines.values).astype(np.float64)
            coarse = np.zeros(len(indices), np.uint16)
            coarse[own] = np.maximum(exact.view(np.uint64) >> DROPPED_BITS, exact > 0)
            bits = self.ranks.merge(coarse).astype(np.uint64)
            bits <<= DROPPED_BITS
            sizes = bits.view(np.float64).astype(real, copy=False)
        held = start.nbytes + indices.nbytes + sizes.nbytes
        return _core.Input(start, indices, sizes, by_rows=True, copied_bytes=held)

    def _check_finite(self) -> None:
        if not (is_finite := np.isfinite(self.lines.values)).all():
            entry = int(np.argmin(is_finite))
            i = self.rows.start + int(np.searchsorted(self.lines.start, entry, "right")) - 1
            raise _errors.not_finite(i, self.lines.indices[entry])
