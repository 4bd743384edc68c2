"""The right answers, from LAPACK, SuperLU and residuals in extended precision."""

from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse as sp
import scipy.sparse.linalg

from tests.support import dense, eps, transformed

from . import bounds

# Partial pivoting that grows more than this gives way to complete pivoting.
MOST_GROWTH = 30
# Each step gains three digits or more on a well-conditioned matrix.
REFINEMENT_STEPS = 4


def extended(x):
    return x.astype(np.promote_types(x.dtype, np.longdouble))


def _order(swaps):
    order = np.arange(len(swaps))
    for i, j in enumerate(swaps):
        order[[i, j]] = order[[j, i]]
    return order


def _parity(swaps):
    return (-1) ** np.count_nonzero(swaps != np.arange(len(swaps)))


def _partial_pivoting(M):
    """The packed factors, the swaps, and the element growth."""
    (getrf,) = scipy.linalg.get_lapack_funcs(["getrf"], [M])
    packed, swaps, _ = getrf(M)
    return packed, swaps, np.abs(np.triu(packed)).max() / np.abs(M).max()


class Dense:
    """The inverse, determinant and condition number of an array in double precision."""

    def __init__(self, M):
        self.M, n = M, len(M)
        packed, row_swaps, growth = _partial_pivoting(M)
        column_swaps = np.arange(n)
        if not growth <= MOST_GROWTH:
            (getc2,) = scipy.linalg.get_lapack_funcs(["getc2"], [M])
            packed, row_swaps, column_swaps, _ = getc2(M)
        pivots = packed.diagonal()
        self.condition = np.inf
        if np.all(pivots != 0):
            self.inverse = np.empty_like(M)
            self.inverse[np.ix_(_order(column_swaps), _order(row_swaps))] = scipy.linalg.lu_solve(
                (packed, np.arange(n)), np.eye(n), check_finite=False
            )
            self.sign = np.prod(pivots / abs(pivots)) * _parity(row_swaps) * _parity(column_swaps)
            self.log = np.log(abs(pivots)).sum()
            if np.isfinite(self.inverse).all():
                self.condition = np.abs(bounds.norm(M)) * np.abs(bounds.norm(self.inverse))


class Reference:
    """For one case. B is its matrix with any grading undone: A = diag(rows) B diag(columns)."""

    def __init__(self, case):
        self.case, self.A = case, case.A
        self.n, self.dtype = case.A.shape[0], case.A.dtype
        self.is_dense = case.eigenvalues is None
        # Powers of two, so that B is exact.
        scales = case.scales or np.ones((2, self.n))
        self.rows, self.columns = (2 ** np.round(np.log2(scale)) for scale in scales)
        self.B = sp.csr_array(
            sp.diags_array(1 / self.rows) @ self.A @ sp.diags_array(1 / self.columns)
        )
        self.longest_row = int(max(np.diff(M.indptr).max() for M in (self.B, self.B.tocsc())))
        self.norm, self.given_norm = bounds.norm(self.B), bounds.norm(self.A)
        self.is_hermitian = (self.A.conj().T != self.A).nnz == 0

    @cached_property
    def balanced(self):
        return Dense(dense(self.B))

    @cached_property
    def condition(self):
        if self.case.nullity:
            return np.inf
        if self.is_dense:
            return self.balanced.condition
        sizes = np.abs(self.case.eigenvalues)
        return np.abs(self.norm) / sizes.min()

    @property
    def is_well_conditioned(self):
        return bounds.is_well_conditioned(self.condition, self.dtype)

    @cached_property
    def inverse(self):
        return self.balanced.inverse / np.outer(self.columns, self.rows)

    @cached_property
    def hermitian_eigenvalues(self):
        return scipy.linalg.eigvalsh((self.balanced.M + self.balanced.M.conj().T) / 2)

    @cached_property
    def is_definite(self):
        """Well conditioned, too, so that no rounding can put it in doubt."""
        return bool(
            (self.is_hermitian or self.case.is_assembled)
            and self.is_dense
            and self.is_well_conditioned
            and self.hermitian_eigenvalues[0] > 0
        )

    @cached_property
    def has_gap(self):
        """No singular value is small but those that the construction makes zero."""
        sizes = scipy.linalg.svdvals(dense(self.B))
        return bounds.is_well_conditioned(sizes[0] / sizes[-1 - self.case.nullity], self.dtype)

    @cached_property
    def grows_in_natural_order(self):
        M = dense(self.A)
        return not all(_partial_pivoting(side)[2] <= MOST_GROWTH for side in (M, M.T))

    @cached_property
    def superlu(self):
        try:
            return scipy.sparse.linalg.splu(sp.csc_array(self.A, copy=True))
        except RuntimeError:
            return None

    @cached_property
    def _extended(self):
        return {trans: transformed(extended(self.A), trans) for trans in "NTH"}

    @cached_property
    def _sizes(self):
        """Bounds on the entries of A and of its inverse, and on those of their transposes."""
        plain = [bounds.Split(abs(M.real), abs(M.imag)) for M in (self.A, self.inverse)]
        return plain, [bounds.Split(M.real.T, M.imag.T) for M in plain]

    def slogdet(self):
        """The sign, the log, and how far the complex log moves for a unit change in B's norm."""
        if not self.is_dense:
            values = self.case.eigenvalues
            sign = np.prod(values / abs(values))
            sign = sign if self.dtype.kind == "c" else np.sign(sign.real)
            return sign, np.log(abs(values)).sum(), np.sum(1 / abs(values)) * (1 + 1j)
        Z = self.balanced.inverse
        sensitivity = complex(abs(Z.real).max(axis=0).sum(), abs(Z.imag).max(axis=0).sum())
        log = self.balanced.log + np.log(self.rows).sum() + np.log(self.columns).sum()
        return self.balanced.sign, log, sensitivity

    def condition_estimate(self):
        """LAPACK's estimate of A's 1-norm condition number."""
        M = dense(self.A)
        (gecon,) = scipy.linalg.get_lapack_funcs(["gecon"], [M])
        return 1 / np.float64(gecon(_partial_pivoting(M)[0], np.linalg.norm(M, 1))[0])

    def residual(self, x, b, trans):
        return extended(b) - self._extended[trans] @ extended(x)

    def solution(self, b, trans, is_single):
        """The solution, and a bound on the error of a good solver in each of its components."""
        Z = transformed(self.inverse, trans)
        x = extended(Z @ b)
        for _ in range(REFINEMENT_STEPS):
            x = x + Z @ self.residual(x, b, trans).astype(Z.dtype)
        A, Z_sizes = self._sizes[trans != "N"]
        before, after = (self.rows, self.columns) if trans == "N" else (self.columns, self.rows)
        # A solver may scale as it likes, so what underflows is judged in either scaling.
        underflow = bounds.underflow(np.float32 if is_single else self.dtype)
        floor = underflow * np.maximum(1, np.abs(x).max() + 1 / after)
        terms = bounds.applied(A, bounds.parts(x)) + bounds.parts(b)
        allowed = (bounds.refined(self.dtype) + self.longest_row * eps(self.dtype)) * terms
        allowed += bounds.applied(A, floor.astype(complex))
        allowed += underflow * np.maximum(1, before)
        allowed += bounds.parts(self.residual(x, b, trans))  # the reference's own error
        if self.superlu is not None:
            # SuperLU's residual gives the envelope of its error, which is small in no component
            # by luck.
            theirs = bounds.parts(self.residual(self.superlu.solve(b, trans), b, trans))
            allowed += bounds.TIMES_SCIPY * np.where(np.isfinite(theirs), theirs, 0)
        if not self.case.is_m_matrix:
            # Pivoting mixes large components into equations of tiny ones. What a step of
            # refinement leaves of that is of second order, but normwise. From a factor in single
            # precision, a step gains too little to count on more than a stable solve.
            mixed = bounds.product(self.norm, bounds.largest(after * x))
            left = bounds.stable(self.dtype, 0) if is_single else bounds.unrefined(self.dtype) ** 2
            allowed += left * before * mixed
        bound = bounds.applied(Z_sizes, allowed)
        # Multipliers turn the error of each part into the other, as far as they are complex.
        turn = min(1, self.norm.imag / self.norm.real)
        return x, bound + turn * (bound.imag + 1j * bound.real)
