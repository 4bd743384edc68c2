"""Against SciPy's `factorized` on small matrices, where a fresh process would drown the work."""

from argparse import Namespace

import scipy.sparse.linalg

from .cache import Problem
from .measure import repeated, right_hand_side
from .report import failed, heading, mean_ratio, ratio, show
from .runner import Result, Runner
from .solvers.python import uncached_supernodal

ORDER_100 = (
    "poisson2d:10",
    "banded:100",
    "convection1d:100",
    "convection2d:10",
    "shifted1d:100",
    "shifted2d:10",
)
# The two take turns, since the machine's speed drifts within a second.
TURNS = 9
SECONDS_EACH = 0.02
ENOUGH_SECONDS = 2.0


def _first_solves(problems: list[Problem], threads: int) -> Result:
    supernodal = uncached_supernodal()
    results = {}
    for problem in problems:
        A = problem.load()
        b = right_hand_side(A)
        turns: list[list[float]] = []
        while len(turns) < TURNS and sum(map(sum, turns)) < ENOUGH_SECONDS:
            turns.append(
                [
                    min(repeated(lambda make=make, A=A, b=b: make(A)(b), SECONDS_EACH))
                    for make in (supernodal.factorized, scipy.sparse.linalg.factorized)
                ]
            )
        turns.sort(key=lambda turn: turn[1] / turn[0])
        results[problem.name] = turns[(len(turns) - 1) // 2]
    return results


def main(runner: Runner, arguments: Namespace) -> None:
    problems = [runner.problems[name] for name in (*ORDER_100, *arguments.problems)]
    results = runner.run(_first_solves, problems)
    if failed("small", results):
        return
    heading("Seconds to the first solve", "ours", "SciPy", "SciPy / ours")
    for name, (ours, theirs) in results.items():
        show(name, ours, theirs, ratio(theirs, ours))
        runner.record_row({"problem": name, "ours": ours, "scipy": theirs})
    show("geomean", "", "", mean_ratio(ratio(theirs, ours) for ours, theirs in results.values()))
