"""Incomplete factors in SciPy's cg and gmres: the time to a small residual, set-up included."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from .cache import Kind, Problem
from .measure import MB, PeakMemory, timed
from .report import heading, mean_ratio, ratio, show
from .runner import Result, Runner

PROBLEMS = (
    "poisson3d:60",
    "poisson3d:100",
    "elasticity3d:24",
    "elasticity3d:40",
    "tetrahedra:200000",
    "convection3d:60",
    "convection3d:100",
    "shifted3d:30",
    "helmholtz3d:30",
    "saddle3d:35",
    "stokes3d:11",
    "maxwell3d:15",
    "oseen2d:50",
)
TOLERANCE = 1e-8
MOST_CG_STEPS = 1000
MOST_GMRES_STEPS = 500
# Quicker problems are left out of the mean, and are timed so many times.
LEAST_SECONDS = 0.1
QUICK_ROUNDS = 3
# A peer is stopped at this many times the best other's time, but never this soon or this late.
HOPELESS_RATIO = 1.5
SECONDS = (2, 20)


def _ours(A: sp.csc_array, is_definite: bool, threads: int) -> Any:
    import supernodal  # Late, so that the peers' processes do not load it.

    return (supernodal.ichol if is_definite else supernodal.spilu)(A, threads=threads)


def _direct(A: sp.csc_array, _: bool, threads: int) -> Any:
    import supernodal

    return supernodal.factorized(A, threads=threads)


def _diagonal(A: sp.csc_array, *_: object) -> Any:
    diagonal = A.diagonal()
    inverse = 1 / np.where(diagonal == 0, 1, diagonal)
    return sla.LinearOperator(A.shape, lambda b: inverse * b, dtype=A.dtype)


def _scipy(A: sp.csc_array, *_: object) -> Any:
    return sla.LinearOperator(A.shape, sla.spilu(A).solve, dtype=A.dtype)


def _ilupp(definite: str, general: str, A: sp.csc_array, is_definite: bool, _: int) -> Any:
    import ilupp

    if A.dtype.kind == "c":
        raise TypeError("ilupp is for real matrices")
    return getattr(ilupp, f"{definite if is_definite else general}Preconditioner")(sp.csc_matrix(A))


def _pyamg(A: sp.csc_array, is_definite: bool, _: int) -> Any:
    import pyamg

    symmetry = "hermitian" if is_definite else "nonsymmetric"
    return pyamg.smoothed_aggregation_solver(A.tocsr(), symmetry=symmetry).aspreconditioner()


Maker = Callable[[sp.csc_array, bool, int], Any]
# The likeliest winners come first, so that the others can be stopped early.
PEERS: dict[str, Maker] = {
    "ilupp zero": partial(_ilupp, "IChol0", "ILU0"),
    "diagonal": _diagonal,
    "ilupp drop": partial(_ilupp, "ICholT", "ILUT"),
    "ilupp multi": partial(_ilupp, "ILUpp", "ILUpp"),
    "SciPy": _scipy,
}
MAKERS: dict[str, Maker] = {"ours": _ours, "direct": _direct, **PEERS, "PyAMG": _pyamg}
PACKAGES = {name: "ilupp" for name in PEERS if name.startswith("ilupp")} | {"PyAMG": "pyamg"}


class TooManyStepsError(Exception):
    pass


def iterate(A: sp.csc_array, b: Any, M: Any, is_definite: bool) -> tuple[Any, int]:
    """The solution, and the number of steps. gmres restarts after every 20."""
    most, steps = MOST_CG_STEPS if is_definite else MOST_GMRES_STEPS, 0

    def count(_: object) -> None:
        nonlocal steps
        if (steps := steps + 1) > most:
            raise TooManyStepsError(f"no convergence in {most} steps")

    solver = sla.cg if is_definite else partial(sla.gmres, callback_type="pr_norm")
    return solver(A, b, M=M, rtol=TOLERANCE, maxiter=most + 1, callback=count)[0], steps


def _once(name: str, A: sp.csc_array, b: Any, is_definite: bool, threads: int) -> Result:
    memory = PeakMemory()
    setup, M = timed(lambda: MAKERS[name](A, is_definite, threads))
    solve, (x, steps) = timed(
        lambda: (M(b), 0) if name == "direct" else iterate(A, b, M, is_definite)
    )
    # cg's own residual is updated, and may drift a little from the true one.
    if not (residual := np.linalg.norm(b - A @ x) / np.linalg.norm(b)) <= 2 * TOLERANCE:
        raise ArithmeticError(f"a relative residual of {residual:.0e}")
    return {"seconds": setup + solve, "setup": setup, "steps": steps, "memory": memory.growth()}


def _measure(name: str, problem: Problem, threads: int) -> Result:
    A = problem.load()
    b = A @ np.random.default_rng(0).standard_normal(problem.n)
    __import__(PACKAGES.get(name, "supernodal" if name in ("ours", "direct") else "scipy"))
    run = partial(_once, name, A, b, problem.kind == Kind.DEFINITE, threads)
    with np.errstate(all="ignore"):
        results = [run()]
        if results[0]["seconds"] < 5 * LEAST_SECONDS:
            results += [run() for _ in range(QUICK_ROUNDS - 1)]
    return min(results, key=lambda result: result["seconds"]) | {"memory": results[0]["memory"]}


def _best_peer(row: Result) -> float | None:
    return min(
        (row[name]["seconds"] for name in PEERS if "seconds" in row.get(name, {})), default=None
    )


def _cell(result: Result) -> str:
    if "failure" in result:
        return "stopped" if result["failure"].startswith("stopped") else "fails"
    return f"{result['seconds']:.3g}/{result['steps']}"


def main(runner: Runner, arguments: Namespace) -> None:
    names = [name for name in MAKERS if find_spec(PACKAGES.get(name, "scipy"))]
    names = [name for name in names if name not in arguments.skip]
    heading("Seconds/steps, and the best peer's time over ours", *names, "best peer", "our MB")
    rows = []
    for problem in (runner.problems[each] for each in arguments.problems or PROBLEMS):
        row: Result = {"problem": problem.name, "kind": problem.kind}
        for name in names:
            best = _best_peer(row) if name in PEERS else None
            limit = SECONDS[1] if best is None else max(SECONDS[0], HOPELESS_RATIO * best + 1)
            limit = None if name in ("ours", "direct") else limit
            row[name] = runner.run(_measure, name, problem, time_limit=limit)
        ours = row.get("ours", {})
        row["ratio"] = ratio(_best_peer(row), ours.get("seconds"))
        cells = (_cell(row[name]) for name in names)
        show(problem.name, *cells, row["ratio"], ratio(ours.get("memory"), MB))
        runner.record_row(row)
        rows.append(row)
    slow = [row["ratio"] for row in rows if row["ratio"] and _best_peer(row) > LEAST_SECONDS]
    solved = {name: sum("seconds" in row[name] for row in rows) for name in names}
    show("Converged in time", *solved.values())
    print(f"\nOn the {len(slow)} that take the best peer over {LEAST_SECONDS} s:", mean_ratio(slow))
