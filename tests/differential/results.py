"""Checks of the results that no refinement repairs. They are held to normwise bounds."""

import numpy as np
import scipy.sparse as sp

import supernodal
from tests.support import dense, eps

from . import bounds
from .bounds import largest, norm, product
from .families import normal, pick
from .reference import Dense
from .solves import replayed_factor, right_hand_side
from .trial import observe

# An estimate may fall short of LAPACK's by this much, since each has its own luck.
CONDEST_SHORTFALL = 10
# The complement is dense, and a few variables show all that many would.
MOST_KEPT = 12


def _is_decidable(condition, dtype):
    return (
        bounds.is_well_conditioned(condition, dtype)
        and condition * bounds.unrefined(dtype) < bounds.FIRST_ORDER
    )


def _perturbation(reference):
    """The norm of the change in B that an unrefined result may be exact for."""
    return bounds.unrefined(reference.dtype) * reference.norm + bounds.underflow(reference.dtype)


def slogdet(trial):
    reference = trial.reference
    trial.only_if(_is_decidable(reference.condition, reference.dtype))
    exact_sign, exact_log, sensitivity = reference.slogdet()
    bound = product(_perturbation(reference), sensitivity)
    # The logs of the scales are rounded before they cancel.
    logs = np.abs(np.log([reference.rows, reference.columns])).sum() + abs(exact_log)
    bound += bounds.SLACK * eps(reference.dtype) * logs
    replayed = replayed_factor(trial) if reference.is_dense else trial.factor()
    for what, call in (
        ("replayed slogdet()", replayed.slogdet),
        ("slogdet(A)", lambda: supernodal.slogdet(trial.A, **trial.options)),
        ("F.slogdet()", lambda: supernodal.factorized(trial.A, **trial.options).slogdet()),
    ):
        sign, log = trial.call(what, call)
        # The error of the complex log, whose imaginary part is that of the sign's angle.
        error = np.log(complex(sign) * np.conj(exact_sign)) + (float(log) - exact_log)
        trial.compare(what, error, bound)


def inertia(trial):
    reference = trial.reference
    if not (reference.is_hermitian or reference.is_definite):
        return
    trial.only_if(_is_decidable(reference.condition, reference.dtype))
    values = reference.hermitian_eigenvalues if reference.is_dense else reference.case.eigenvalues
    exact = int(np.sum(values.real > 0)), int(np.sum(values.real < 0)), 0
    factor = trial.factor()
    kind = "ldl" if exact[1] else "cholesky"
    trial.require(factor.kind == kind, f"the kind is {factor.kind}, not {kind}")
    found = trial.call("inertia", factor.inertia)
    trial.expect(found == exact, f"the inertia is {found}, not {exact}")


def condest(trial):
    reference = trial.reference
    if not reference.is_dense:
        return
    trial.only_if(_is_decidable(reference.condition, reference.dtype))
    exact = np.linalg.norm(dense(reference.A), 1) * np.linalg.norm(reference.inverse, 1)
    found = trial.call("condest", trial.factor().condest)
    least = np.fmin(exact, reference.condition_estimate()) / CONDEST_SHORTFALL
    most = exact * (1 + 2 * reference.condition * bounds.unrefined(reference.dtype))
    trial.expect(least <= found <= most, f"condest is {found:.6g}, for {exact:.6g}")


def _products(factor, as_lu):
    """What the factors multiply to, in the caller's numbering, by each documented formula."""
    L = factor.L.astype(np.promote_types(factor.dtype, float))
    if as_lu or factor.kind == "lu":
        is_shaped = np.all(L.diagonal() == 1) and sp.tril(factor.U, -1).count_nonzero() == 0
        products, rows, columns = [L @ factor.U], factor.perm_r, factor.perm_c
    else:
        is_shaped, rows = True, np.argsort(factor.perm)
        products, columns = [L @ L.conj().T], rows
        if factor.kind == "ldl":
            products = [L @ factor.D @ L.conj().T, L @ factor.D @ L.T]
    is_shaped = is_shaped and sp.triu(L, 1).count_nonzero() == 0
    return is_shaped, [dense(M)[np.ix_(rows, columns)] for M in products]


def factors(trial):
    reference = trial.reference
    if not reference.is_dense:
        return
    make = pick(trial.rng, supernodal.factorized, supernodal.splu)
    factor = trial.factor(make)
    is_shaped, products = trial.call("L", lambda: _products(factor, make is supernodal.splu))
    trial.expect(is_shaped, "L or U is not triangular, or L of LU is not unit")
    A = dense(reference.A)
    sizes = abs(norm(A)) + abs(reference.norm) * np.outer(reference.rows, reference.columns)
    bound = bounds.unrefined(reference.dtype) * sizes
    error = min((np.abs(M - A) for M in products), key=lambda error: bounds.excess(error, bound))
    trial.compare(f"product of {make.__name__}'s {factor.kind} factors", error, bound)


def inverse(trial):
    reference = trial.reference
    if not reference.is_dense:
        return
    trial.only_if(_is_decidable(reference.condition, reference.dtype))
    factor = trial.factor()
    if factor.kind == "lu":
        return
    # An imaginary part that looks like rounding and has no symmetry is left out, with a warning.
    imaginary = reference.A.imag
    if imaginary.count_nonzero() and all(
        abs(imaginary + sign * imaginary.T).max() for sign in (1, -1)
    ):
        trial.only_if("imaginary part" not in str(observe(factor.inverse_diagonal)[1]))
    Z, scales = reference.balanced.inverse, np.outer(reference.columns, reference.rows)
    bound = product(norm(Z), _perturbation(reference), largest(Z))
    diagonal = trial.call("inverse_diagonal", factor.inverse_diagonal)
    trial.compare("inverse_diagonal", diagonal * scales.diagonal() - Z.diagonal(), bound)
    selected = dense(trial.call("selected_inverse", factor.selected_inverse))
    stored = trial.A.tocoo()
    trial.compare("selected_inverse", (selected * scales - Z)[stored.row, stored.col], bound)


def schur(trial):
    reference, rng = trial.reference, trial.rng
    if not reference.is_dense:
        return
    n, dtype, B = reference.n, reference.dtype, dense(reference.B)
    keep = rng.permutation(n)[: rng.integers(1, min(n - 1, MOST_KEPT) + 1)]
    rest = np.setdiff1d(np.arange(n), keep)
    block = Dense(B[np.ix_(rest, rest)])
    trial.only_if(np.isfinite(block.condition))
    Z = block.inverse
    # The block is perturbed by the rounding of the whole matrix.
    trial.only_if(_is_decidable(np.abs(norm(B)) * np.abs(norm(Z)), dtype))
    left, right = B[np.ix_(keep, rest)] @ Z, Z @ B[np.ix_(rest, keep)]
    left_gain, right_gain = 1 + norm(left), 1 + norm(right)
    change = _perturbation(reference)
    rows, columns = reference.rows, reference.columns

    S = trial.call("schur", lambda: supernodal.schur(trial.A, keep, **trial.options), False)
    exact = B[np.ix_(keep, keep)] - left @ B[np.ix_(rest, keep)]
    error = S.matrix / np.outer(rows[keep], columns[keep]) - exact
    trial.compare("schur's matrix", error, product(left_gain, change, right_gain))

    b = right_hand_side(trial)
    c = b / rows
    y = Z @ c[rest]
    given = bounds.unrefined(dtype) * largest(c)
    error = trial.call("condense", lambda: S.condense(b), False) / rows[keep]
    error = error - (c[keep] - left @ c[rest])
    trial.compare("condense", error, product(left_gain, product(change, largest(y)) + given))

    x_keep = (normal(rng, len(keep), pick(rng, float, dtype)) / columns[keep]).astype(dtype)
    exact = x_keep * columns[keep] * np.ones(1, B.dtype)
    exact = np.concatenate([y - right @ exact, exact])
    x = trial.call("expand", lambda: S.expand(b, x_keep), False) * columns
    bound = product(1 + norm(Z), product(change, largest(exact) + largest(y)) + given)
    trial.compare("expand", x[np.concatenate([rest, keep])] - exact, bound)


def rank(trial):
    reference, case = trial.reference, trial.reference.case
    n, dtype, nullity = reference.n, reference.dtype, case.nullity or 0
    if nullity:
        trial.only_if(reference.has_gap)
    elif case.is_triangular:
        # Its rank is full at any condition, but no solve can confirm that if they overflow.
        trial.only_if(reference.condition < np.sqrt(float(np.finfo(dtype).max)))
    else:
        trial.only_if(reference.is_well_conditioned)
    factor = trial.call(
        "singular='allow'",
        lambda: supernodal.factorized(trial.A, singular="allow", **trial.options),
        False,
    )
    basis = trial.call("null_space", factor.null_space, False)
    is_numerical = case.is_triangular and not nullity and factor.stats.method != "columns"
    if is_numerical:
        # Panels may pivot, so their rank may be as low as the singular values make it.
        nullity = n - max(factor.rank, np.linalg.matrix_rank(dense(reference.A).astype(dtype)))
    trial.require(
        factor.rank == n - nullity and basis.shape == (n, nullity),
        f"the nullity is {n - factor.rank}, with {basis.shape[1]} vectors, not {nullity}",
    )
    if not nullity:
        return
    A, basis = dense(reference.A), dense(basis)
    error = np.abs(basis.conj().T @ basis - np.eye(nullity))
    trial.compare("null space, orthonormality", error, bounds.stable(dtype, n))
    allowed = bounds.unrefined(dtype) * abs(norm(A))
    trial.compare("null space, residual", np.abs(A @ basis), allowed)
    # Against the solution that made b, since one that is huge would excuse any residual.
    solution = normal(trial.rng, n, dtype)
    b = (A @ solution).astype(dtype)
    x = trial.call("consistent solve", lambda: factor.solve(b), is_numerical)
    trial.compare("consistent solve", np.abs(b - A @ x), allowed * np.linalg.norm(solution))
