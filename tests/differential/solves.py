"""Checks of solutions, by every way to one."""

import pickle

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import MatrixRankWarning

import supernodal
from tests.support import eps

from . import bounds
from .families import normal, pick
from .trial import observe

# The loss that downdates may hide, as a power of eps: the solver warns at half of the digits.
SILENT_DOWNDATE_POWER = 1 / 2
# Updates up to this many times a diagonal entry cancel too little to warn of.
MILD_UPDATE = 10


def right_hand_side(trial, trans="N"):
    """A unit vector has the small components, and a real one the small imaginary parts."""
    rng, reference = trial.rng, trial.reference
    n, dtype = reference.n, reference.dtype
    unit = np.eye(1, n, pick(rng, 0, n - 1, rng.integers(n)))[0]
    b = pick(rng, unit, unit, np.ones(n), rng.standard_normal(n), normal(rng, n, dtype))
    return (b * (reference.rows if trans == "N" else reference.columns)).astype(dtype)


def judge(trial, what, x, b, trans="N"):
    reference = trial.reference
    dtype = reference.dtype
    trial.require(x.shape == b.shape and x.dtype == dtype, f"{what}: {x.dtype} of shape {x.shape}")
    # The solution of an ill-conditioned system may be too large for any solver.
    trial.only_if(reference.is_well_conditioned or np.isfinite(x).all())
    residual = reference.residual(x, b, trans)
    if not trial.options.get("refine", True):
        _judge_unrefined(trial, what, x, b, trans, residual)
        return
    size = np.abs(reference.given_norm) * np.abs(x).astype(float).max() + np.abs(b).max()
    limit = bounds.converged if reference.case.is_m_matrix else bounds.stable
    allowed = limit(dtype, reference.longest_row) * size
    if trial.compare(f"{what}, residual", np.abs(residual), allowed) and reference.is_dense:
        if reference.is_well_conditioned:
            is_single = trial.options.get("precision") == "single"
            exact, bound = reference.solution(b, trans, is_single)
            trial.compare(f"{what}, component", x - exact, bound)
        else:
            trial.tally.undecided += 1


def _judge_unrefined(trial, what, x, b, trans, residual):
    """Normwise, in the caller's scaling or without the grading, whichever is kinder."""
    reference = trial.reference
    before, after = (reference.rows, reference.columns)[:: 1 if trans == "N" else -1]

    def bound(norm, x, b):
        terms = bounds.product(norm, bounds.largest(x)) + bounds.largest(b)
        return bounds.unrefined(reference.dtype) * terms + bounds.underflow(reference.dtype)

    as_given = bound(reference.given_norm, x, b)
    trial.compare(
        f"{what}, residual",
        residual,
        as_given + before * bound(reference.norm, after * x, b / before),
    )


def _judge_fill(trial, factor, before):
    """A solve that mistakes rounding for failure factors again, and a dense row then fills."""
    most = bounds.TIMES_SCIPY * before
    if factor.nnz > most and trial.reference.is_well_conditioned and trial.reference.superlu:
        most = bounds.TIMES_SCIPY * max(before, trial.reference.superlu.nnz)
        trial.expect(factor.nnz <= most, f"solving took the factor from {before} to {factor.nnz}")


def _solve_with(trial, what, factor, transposes):
    before = factor.nnz
    for trans in transposes:
        b = right_hand_side(trial, trans)
        x = trial.call(f"{what} {trans}", lambda b=b, trans=trans: factor.solve(b, trans))
        judge(trial, f"{what} {trans}", x, b, trans)
    _judge_fill(trial, factor, before)


def solve(trial):
    _solve_with(trial, "solve", trial.factor(), trial.rng.permutation(list("NTH")))


def columns(trial):
    """Each column has its own size, so none may be judged by another's residual."""
    factor = trial.factor(pick(trial.rng, supernodal.splu, supernodal.lu))
    trans = pick(trial.rng, *"NTH")
    b = np.column_stack([right_hand_side(trial, trans) * size for size in (1, 2**-20, 2**10)])
    before = factor.nnz
    x = trial.call("solve", lambda: factor.solve(b, trans))
    _judge_fill(trial, factor, before)
    for k in range(b.shape[1]):
        judge(trial, f"column {k} {trans}", x[:, k], b[:, k].copy(), trans)


def unrefined(trial):
    trial.options["refine"] = False
    _solve_with(trial, "unrefined", trial.factor(), trial.rng.permutation(list("NTH")))


def spsolve(trial):
    b = right_hand_side(trial)
    x = trial.call("spsolve", lambda: supernodal.spsolve(trial.A, b, **trial.options))
    judge(trial, "spsolve", x, b)


def single(trial):
    if np.finfo(trial.A.dtype).bits == 64:
        trial.options["precision"] = "single"
        _solve_with(trial, "single", trial.factor(), pick(trial.rng, *"NTH"))


def pickled(trial):
    factor = trial.factor()
    copy = trial.call("pickle", lambda: pickle.loads(pickle.dumps(factor)))
    _solve_with(trial, "pickled", copy, pick(trial.rng, *"NTH"))


def refactor(trial):
    """From a matrix that leaves another kind, another scaling or other pivots behind."""
    A, n = trial.A, trial.reference.n
    other = A.copy()
    # Random values would make the factor of a large matrix dense.
    if trial.reference.is_dense and trial.rng.random() < 0.5:
        other.data = normal(trial.rng, A.nnz, A.dtype).astype(A.dtype)
    else:
        other.data[:] = -1
        other = other + other.T
        other = type(A)(other + sp.diags_array(4.0 * n * np.ones(n))).astype(A.dtype)
    factor, _ = observe(lambda: supernodal.factorized(other, **trial.options))
    trial.only_if(factor is not None)
    trial.call("refactor", lambda: factor.refactor(A))
    _solve_with(trial, "refactored", factor, pick(trial.rng, *"NTH"))


def replayed_factor(trial):
    """Refactored from nearby values on the same pattern, whose pivots may only just hold."""
    A, rng, n = trial.A, trial.rng, trial.reference.n
    entries = A.tocoo()
    low, high = np.sort([entries.row, entries.col], axis=0).astype(np.int64)
    # Mirror images change alike, which keeps the symmetry.
    _, pair = np.unique(low * n + high, return_inverse=True)
    change = pick(rng, 1e-6, 1e-2, 0.3, 2) * rng.uniform(-1, 1, A.nnz)[pair]
    units = pick(rng, 1, 1, 2, 30) ** rng.uniform(-1, 1, n)
    other = A.copy()
    other.data = (entries.data * np.exp(change) * units[low] * units[high]).astype(A.dtype)
    make = pick(rng, supernodal.factorized, supernodal.splu)
    factor, _ = observe(lambda: make(other, **trial.options))
    trial.only_if(factor is not None)
    # The second refactor takes another way than the first.
    if rng.random() < 0.5:
        observe(lambda: factor.refactor(other))
    trial.call("refactor", lambda: factor.refactor(A))
    return factor


def replayed(trial):
    _solve_with(trial, "replayed", replayed_factor(trial), pick(trial.rng, *"NTH"))


def pruned(trial):
    factor, trans = trial.factor(), pick(trial.rng, *"NTH")
    b = right_hand_side(trial, trans)
    rows = trial.rng.permutation(len(b))
    x = np.empty_like(b)
    for part in np.split(rows, [1, 3]):
        sparse = sp.csc_array(b[:, None])
        x[part] = trial.call("solve", lambda p=part, s=sparse: factor.solve(s, trans, rows=p))[:, 0]
    # The parts are rounded apart, so only their distance from the solution says anything.
    trial.only_if(trial.reference.is_dense and trial.reference.is_well_conditioned)
    exact, bound = trial.reference.solution(b, trans, False)
    trial.compare(f"pruned {trans}, component", x - exact, bound)


def modify(trial):
    """Updates, then the downdates of some or all of them, in any order."""
    reference, rng = trial.reference, trial.rng
    if not reference.is_definite:
        return
    n, dtype = reference.n, reference.dtype
    factor = trial.factor(supernodal.cholesky)
    # Up to where the last of A's digits go, in steps of which none need be alarming.
    peak = pick(rng, MILD_UPDATE, eps(dtype) ** -rng.uniform(0.2, 1))
    entry = np.unique(rng.choice(np.column_stack(trial.A.nonzero())))
    steps = []
    for size in peak ** np.linspace(0, 1, rng.integers(2, 6)):
        c = np.zeros(n, dtype)
        where = pick(rng, entry, entry, entry, rng.integers(n, size=2))
        direction = normal(rng, len(where), dtype)
        c[where] = direction / abs(direction).max() * np.sqrt(size * trial.A.diagonal()[where].real)
        steps.append(c)
        trial.call("update", lambda c=c: factor.update(c), peak > MILD_UPDATE)
    kept = pick(rng, 0, 0, 1, len(steps))
    undone = steps[kept:]
    for k in pick(rng, range(len(undone))[::-1], rng.permutation(len(undone))):
        trial.call("downdate", lambda k=k: factor.downdate(undone[k]), peak > MILD_UPDATE)
    b = right_hand_side(trial)
    x = trial.call("solve", lambda: factor.solve(b), peak > MILD_UPDATE)
    C = np.array(steps[:kept], complex).reshape(kept, n).T / reference.rows[:, None]
    M = reference.balanced.M + C @ C.conj().T
    x, b = x * reference.columns, b / reference.rows
    allowed = bounds.unrefined(dtype)
    if peak > MILD_UPDATE and undone:
        allowed = bounds.SLACK * eps(dtype) ** SILENT_DOWNDATE_POWER
    size = abs(bounds.norm(M)) * np.abs(x).max() + np.abs(b).max()
    trial.compare(f"after updates to {peak:.1e}, residual", np.abs(b - M @ x), allowed * size)


def refusal(trial):
    """Code written for SciPy takes the error as its sign to fall back."""
    if not trial.reference.case.has_equal_rows:
        return
    A, options = trial.A, trial.options
    scipy_does = "as SuperLU does" if trial.reference.superlu is None else "nor does SuperLU"
    for make in (supernodal.factorized, supernodal.splu):
        _, said = observe(lambda make=make: make(A, **options))
        trial.expect(
            any(isinstance(error, supernodal.SingularMatrixError) for error in said),
            f"{make.__name__} does not raise for equal rows, {scipy_does}",
        )
    x, said = observe(lambda: supernodal.spsolve(A, right_hand_side(trial), **options))
    trial.expect(
        [type(warning) for warning in said] == [MatrixRankWarning] and np.isnan(x).all(),
        "spsolve does not give NaN and a MatrixRankWarning for equal rows",
    )
    result, _ = observe(lambda: supernodal.slogdet(A, **options))
    trial.expect(result == (0, -np.inf), f"slogdet is {result} for equal rows")
