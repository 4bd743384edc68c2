"""Takes one solver through the timed phases, the same way for all."""

from collections.abc import Callable
from itertools import cycle
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .cache import Problem
from .measure import PeakMemory, backward_error, repeated, right_hand_side, timed
from .problems import generate
from .runner import Result
from .solvers.base import Solver

PHASES = {
    "first": "first solve",
    "refactor": "refactor",
    "solve1": "1 column",
    "solve32": "32 columns",
    "memory": "memory",
}
TIMED_PHASES = tuple(phase for phase in PHASES if phase != "memory")
QUICK_SECONDS = 0.1  # A quicker first solve is too noisy to time only once.
FIRST_SOLVE_TRIES = 5
COLUMNS = 32
CHECKED_COLUMNS = [0, COLUMNS - 1]
WARM_UP_PROBLEM = "poisson3d:5"
VALUE_CHANGE = 0.9, 1.25


def _time_first_solve(solver: Solver, b: NDArray[Any]) -> tuple[Result, NDArray[Any]]:
    analysis, _ = timed(solver.analyze)
    factor, _ = timed(solver.factor)
    stats = solver.stats()  # Before the solve adds to the counts of I/O.
    solve, x = timed(lambda: solver.solve(b))
    times = {"analysis": analysis, "factor": factor, "solve1": solve}
    return {"first": sum(times.values()), **times, **stats}, x


def first_solve(
    solver_type: type[Solver], problem: Problem, A: sp.csc_array, threads: int, **options: Any
) -> tuple[Solver, Result]:
    """Analyse, factor and solve once, with the growth of memory through all three."""
    # Libraries load some of their code on first use, which belongs with the imports.
    tiny = generate(WARM_UP_PROBLEM).astype(A.dtype)
    warm_up = solver_type(tiny, problem.kind, threads)
    warm_up.analyze()
    warm_up.factor()
    warm_up.solve(right_hand_side(tiny))

    solver = solver_type(A, problem.kind, threads, **options)
    b = right_hand_side(A)
    memory = PeakMemory()
    times, x = _time_first_solve(solver, b)
    return solver, {
        "memory": memory.growth(),
        "entries": solver.entries(),  # Counting may take memory of its own.
        "error": backward_error(A, x, b),
        **times,
    }


def with_other_values(A: sp.csc_array) -> sp.csc_array:
    """D A D, of the same kind. A solver may notice a mere multiple, and only scale its factor."""
    by, entries, changed = (
        np.random.default_rng(0).uniform(*VALUE_CHANGE, A.shape[0]),
        A.tocoo(),
        A.copy(),
    )
    changed.data *= by[entries.row] * by[entries.col]
    return changed


def time_refactor(
    refactor: Callable[[Any], object], original: object, changed: object
) -> tuple[float, bool]:
    """The best time, and whether the factor was left with the changed values."""
    # Every call gets other values than the last, since a solver may skip the work otherwise.
    values = cycle([changed, original])
    # The first may set up what the later ones use.
    times = repeated(lambda: refactor(next(values)), least=2)
    return min(times), len(times) % 2 == 1


def all_phases(solver_type: type[Solver], problem: Problem, threads: int) -> Result:
    A = problem.load()
    b = right_hand_side(A)
    solver, result = first_solve(solver_type, problem, A, threads)

    # Memory stays that of the first try: the later ones find the heap already grown.
    for _ in range(FIRST_SOLVE_TRIES - 1 if result["first"] < QUICK_SECONDS else 0):
        solver.close()
        del solver  # Free it before the next is made.
        solver = solver_type(A, problem.kind, threads)
        times, _x = _time_first_solve(solver, b)
        if times["first"] < result["first"]:
            result |= times

    if solver.reuses_analysis:
        changed = with_other_values(A)
        values = solver.convert(A), solver.convert(changed)
        result["refactor"], is_changed = time_refactor(solver.refactor, *values)
        A = changed if is_changed else A
    else:
        result["refactor"] = result["factor"]

    B = np.asarray(right_hand_side(A, COLUMNS), order=solver.layout)
    kept: dict[str, NDArray[Any]] = {}
    result["solve1"] = min(repeated(lambda: kept.update(x=solver.solve(b))))
    result["solve32"] = min(repeated(lambda: kept.update(X=solver.solve(B))))
    result["error"] = max(
        result["error"],
        backward_error(A, kept["x"], b),
        backward_error(A, kept["X"][:, CHECKED_COLUMNS], B[:, CHECKED_COLUMNS]),
    )
    return result
