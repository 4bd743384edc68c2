"""The factors as SciPy sparse arrays: unscaled, and in the order that is reported."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from ._running import context_for
from ._state import State
from ._types import COLUMNS, ROWS, Array, Sparse


def _inverse(permutation: Array) -> Array:
    inverse = np.empty_like(permutation)
    inverse[permutation] = np.arange(len(permutation))
    return inverse


def _tidy(matrix: Sparse, dtype: np.dtype[Any]) -> Sparse:
    result = scipy.sparse.csc_array(matrix, dtype=dtype)
    result.sum_duplicates()
    result.eliminate_zeros()
    return result


class Triangles:
    """With `as_lu`, every kind is presented as SuperLU's: Pr A Pc = L U, with a unit L."""

    def __init__(self, state: State, as_lu: bool) -> None:
        self._state = state
        self._as_lu = as_lu
        self._starts = state.pair_starts()
        places = [state.solver.places(side) for side in (ROWS, COLUMNS)]
        # The core postorders a given order. That only renumbers the factors, so it can be undone,
        # unless pivoting has moved a variable since.
        self._renumber: Array | None = None
        if state.given is not None and len(self._starts) == 0:
            orders = [state.outline().pattern.order(side) for side in (ROWS, COLUMNS)]
            if all(
                np.array_equal(_inverse(order), place)
                for order, place in zip(orders, places, strict=True)
            ):
                self._renumber = _inverse(places[COLUMNS][state.given])
                places = [self._renumber[place] for place in places]
        self._places = places

    @cached_property
    def perm(self) -> Array:
        return _inverse(self.perm_c)

    @cached_property
    def perm_c(self) -> Array:
        return self._places[COLUMNS].copy()

    @cached_property
    def perm_r(self) -> Array:
        result: Array = self._exchange[self._places[ROWS]]
        return result

    @cached_property
    def L(self) -> Sparse:
        lower = self._triangle(ROWS)
        if self._as_lu and len(self._starts) > 0:
            lower = lower[self._exchange][:, self._exchange] @ self._pair_factors[0]
        lower = _tidy(lower, self._state.dtype)
        return self._pin(lower) if self._state.kind == "cholesky" and not self._as_lu else lower

    @cached_property
    def semidefinite_L(self) -> Sparse:
        """L sqrt(D), where D has no negative eigenvalue."""
        diagonal, j = self.D.diagonal().real, self._starts
        below = self.D.diagonal(-1)[j] / np.sqrt(diagonal[j])
        diagonal[j + 1] -= np.abs(below) ** 2
        return _tidy(self.L @ self._blocks(np.sqrt(diagonal), below, 0 * below), self._state.dtype)

    @cached_property
    def U(self) -> Sparse:
        state = self._state
        upper = self._triangle(COLUMNS if state.kind == "lu" else ROWS).T
        left = self._pair_factors[1] if len(self._starts) > 0 else self._finite_D
        return self._pin(_tidy(left @ (upper.conj() if state.hermitian else upper), state.dtype))

    @cached_property
    def D(self) -> Sparse:
        return self._pin(self._finite_D)

    def _pin(self, factor: Sparse) -> Sparse:
        """A pinned variable's column has only its diagonal entry, which becomes infinite."""
        if self._state.pinned is not None:
            factor = factor.copy()
            places = factor.indptr[self.perm_c[self._state.pinned]]
            factor.data[places] = np.copysign(np.inf, factor.data[places].real)
        return factor

    @cached_property
    def _finite_D(self) -> Sparse:
        state, j = self._state, self._starts
        rows, columns = self._scale(ROWS), self._scale(COLUMNS)
        diagonal = state.solver.pivots() / rows / columns
        below = state.solver.couplings()[j] / rows[j] / rows[j + 1]
        if self._renumber is not None:
            diagonal = diagonal[_inverse(self._renumber)]
        return _tidy(
            self._blocks(diagonal, below, below.conj() if state.hermitian else below), state.dtype
        )

    def _scale(self, side: int) -> Array:
        scale = self._state.solver.scale(side)
        return scale if len(scale) else np.ones(self._state.n)

    def _triangle(self, side: int) -> Sparse:
        """L or U^T, with a unit diagonal unless it is Cholesky's own."""
        state = self._state
        values, rows, start = state.solver.triangle(side, context_for(state.stats["threads"]))
        values = values.astype(state.dtype, copy=False)
        counts = np.diff(start)
        if state.kind != "cholesky" or state.is_single:
            values = values / self._scale(side)[rows]
        if state.kind != "cholesky" or self._as_lu:
            values /= np.repeat(values[start[:-1]].real, counts)
            values[start[:-1]] = 1
        if self._renumber is not None:
            places = self._renumber[rows], np.repeat(self._renumber, counts)
            return scipy.sparse.csc_array((values, places), (state.n, state.n))
        if len(rows) <= np.iinfo(np.int32).max:
            start = start.astype(np.int32)
        return scipy.sparse.csc_array((values, rows, start), (state.n, state.n))

    def _blocks(self, diagonal: Array, below: Array, above: Array) -> Sparse:
        n, j = self._state.n, self._starts
        every = np.arange(n)
        places = (
            np.concatenate(parts, dtype=np.int32)
            for parts in ([every, j + 1, j], [every, j, j + 1])
        )
        return scipy.sparse.csc_array(
            (np.concatenate([diagonal, below, above]), tuple(places)), (n, n)
        )

    @cached_property
    def _exchange(self) -> Array:
        """The row exchanges of partial pivoting within each 2x2 pivot."""
        exchange = np.arange(self._state.n, dtype=np.int32)
        if len(j := self._starts) > 0:
            j = j[
                np.abs(self._state.solver.pivots()[j]) < np.abs(self._state.solver.couplings()[j])
            ]
            exchange[j], exchange[j + 1] = j + 1, j
        return exchange

    @cached_property
    def _pair_factors(self) -> tuple[Sparse, Sparse]:
        """The LU factors of D with its rows exchanged."""
        exchanged, j = self._finite_D[self._exchange], self._starts
        diagonal, above = exchanged.diagonal(), exchanged.diagonal(1)[j]
        multiplier = exchanged.diagonal(-1)[j] / diagonal[j]
        diagonal[j + 1] -= multiplier * above
        return self._blocks(np.ones(len(diagonal)), multiplier, 0 * above), self._blocks(
            diagonal, 0 * above, above
        )
