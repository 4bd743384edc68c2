"""The factors as SciPy sparse arrays: unscaled, and in the order that is reported."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from .. import _errors
from .._core import Context
from .._engine.factorization import Factorization, last_to_first
from .._inputs.sparse import as_scipy_gives
from .._types import COLUMNS, ROWS, Array, Sparse

# With more growth than this, the product of L and U is tried on a vector.
UNTRIED_GROWTH = 1e6
# Of eps^(2/3) times the norm of A, which is what growth may cost other results that are unrefined.
MOST_PRODUCT_ERROR = 4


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

    def __init__(self, factored: Factorization, as_lu: bool, is_quiet: bool = False) -> None:
        self._factored = factored
        self._as_lu, self._is_quiet = as_lu, is_quiet
        self._starts = factored.pair_starts()
        places = [factored.core.places(side) for side in (ROWS, COLUMNS)]
        self._renumber: Array | None = None
        if factored.outer_side == COLUMNS:
            self._renumber = last_to_first(factored.core.blocks())
        # The core postorders a given order. That only renumbers the factors, so it can be undone,
        # unless pivoting has moved a variable since.
        if factored.given is not None and len(self._starts) == 0:
            orders = [factored.outline().arrowheads().order(side) for side in (ROWS, COLUMNS)]
            if all(
                np.array_equal(_inverse(order), place)
                for order, place in zip(orders, places, strict=True)
            ):
                self._renumber = _inverse(places[COLUMNS][factored.given])
        self._places = places if self._renumber is None else [self._renumber[p] for p in places]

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
        lower = _tidy(lower, self._factored.dtype)
        if self._as_lu:
            return as_scipy_gives(lower)
        if self._factored.kind == "ldl":
            self._check_product(lower, self._finite_D, lower.T)
        return self._pin(lower) if self._factored.kind == "cholesky" else lower

    @cached_property
    def semidefinite_L(self) -> Sparse:
        """L sqrt(D), where D has no negative eigenvalue."""
        diagonal, j = self.D.diagonal().real, self._starts
        below = self.D.diagonal(-1)[j] / np.sqrt(diagonal[j])
        diagonal[j + 1] -= np.abs(below) ** 2
        return _tidy(
            self.L @ self._blocks(np.sqrt(diagonal), below, 0 * below), self._factored.dtype
        )

    @cached_property
    def U(self) -> Sparse:
        factored = self._factored
        upper = self._triangle(COLUMNS if factored.kind == "lu" else ROWS).T
        left = self._pair_factors[1] if len(self._starts) > 0 else self._finite_D
        upper = _tidy(
            left @ (upper.conj() if factored.summary.hermitian else upper), factored.dtype
        )
        if factored.kind != "cholesky":
            self._check_product(self.L, upper)
        return as_scipy_gives(self._pin(upper)) if self._as_lu else self._pin(upper)

    def _check_product(self, *factors: Sparse) -> None:
        """Growth is bounded in the scaled diagonal blocks. Otherwise it may still be vast."""
        if self._is_quiet:
            return
        factored, ones = self._factored, np.ones(self._factored.n)
        sums = ones
        for factor in factors:
            sums = abs(factor).T @ sums
        norm = factored.matrix.norm(ones, ones) or 1
        growth, most = sums.max(initial=0) / norm, factored.eps**-0.5
        if factored.summary.growth > most:  # it has been told of
            return
        if growth > most or (
            growth > UNTRIED_GROWTH
            and len(factors) == 2
            and self._error_of(*factors) > MOST_PRODUCT_ERROR * factored.eps ** (2 / 3) * norm
        ):
            _errors.warn(
                f"the factors' entries multiply to {growth:.0e} times those of A, so their product "
                "may not give A back accurately; solves use another form, and are not affected"
            )

    def _error_of(self, lower: Sparse, upper: Sparse) -> float:
        x = np.random.default_rng(0).choice([-1.0, 1.0], self._factored.n)
        product = lower @ (upper @ x[self.perm])
        return float(np.abs(product[self.perm_r] - self._factored.sparse() @ x).max())

    @cached_property
    def D(self) -> Sparse:
        return self._pin(self._finite_D)

    def _pin(self, factor: Sparse) -> Sparse:
        """A pinned variable's column has only its diagonal entry, which becomes infinite."""
        if self._factored.diagnosis.pinned is not None:
            factor = factor.copy()
            places = factor.indptr[self.perm_c[self._factored.diagnosis.pinned]]
            factor.data[places] = np.copysign(np.inf, factor.data[places].real)
        return factor

    @cached_property
    def _finite_D(self) -> Sparse:
        factored, j = self._factored, self._starts
        rows, columns = self._scale(ROWS), self._scale(COLUMNS)
        diagonal = factored.core.pivots() / rows / columns
        below = factored.core.couplings()[j] / rows[j] / rows[j + 1]
        if self._renumber is not None:
            diagonal = diagonal[_inverse(self._renumber)]
        return _tidy(
            self._blocks(diagonal, below, below.conj() if factored.summary.hermitian else below),
            factored.dtype,
        )

    def _scale(self, side: int) -> Array:
        scale = self._factored.core.scale(side)
        return scale if len(scale) else np.ones(self._factored.n)

    def _triangle(self, side: int) -> Sparse:
        """L or U^T, with a unit diagonal unless it is Cholesky's own."""
        factored = self._factored
        context = Context(factored.stats["threads"], None)
        values, rows, start = factored.core.triangle(side, factored.outer_side, context)
        values = values.astype(factored.dtype, copy=False)
        counts = np.diff(start)
        if factored.kind != "cholesky" or factored.is_single:
            values = values / self._scale(side)[rows]
        if factored.kind != "cholesky" or self._as_lu:
            values /= np.repeat(values[start[:-1]].real, counts)
            values[start[:-1]] = 1
        if self._renumber is not None:
            places = self._renumber[rows], np.repeat(self._renumber, counts)
            return scipy.sparse.csc_array((values, places), (factored.n, factored.n))
        if len(rows) <= np.iinfo(np.int32).max:
            start = start.astype(np.int32)
        return scipy.sparse.csc_array((values, rows, start), (factored.n, factored.n))

    def _blocks(self, diagonal: Array, below: Array, above: Array) -> Sparse:
        n, j = self._factored.n, self._starts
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
        exchange = np.arange(self._factored.n, dtype=np.int32)
        if len(j := self._starts) > 0:
            j = j[
                np.abs(self._factored.core.pivots()[j]) < np.abs(self._factored.core.couplings()[j])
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
