"""What is done with a factor besides solving, against the time to refactor it."""

from argparse import Namespace
from statistics import median

import scipy.sparse as sp

import supernodal

from .cache import Problem
from .measure import PeakMemory, backward_error, repeated, right_hand_side
from .report import failed, heading, show
from .runner import Result, Runner

PROBLEMS = ("poisson2d:1000", "poisson3d:60")
COLUMNS = ("inverse", "update", "single", "its memory", "its error")


def _measure(problem: Problem, precision: str | None, threads: int) -> Result:
    A = problem.load()
    b = right_hand_side(A)
    memory = PeakMemory()
    factor = supernodal.cholesky(A, precision=precision, threads=threads)
    x = factor.solve(b)
    result: Result = {"memory": memory.growth(), "error": backward_error(A, x, b)}
    result["refactor"] = min(repeated(lambda: factor.refactor(A)))
    if precision is None:
        result["inverse_diagonal"] = min(repeated(factor.inverse_diagonal))
        # An edge at the first variable to be eliminated, whose path climbs the whole tree.
        edge = A[:, [factor.perm[0]]].indices
        rows = [factor.perm[0], edge[edge != factor.perm[0]][0]]
        C = sp.csc_array(([1.0, -1.0], (rows, [0, 0])), (A.shape[0], 1))
        result["update"] = min(repeated(lambda: factor.update(C)))
    return result


def main(runner: Runner, arguments: Namespace) -> None:
    heading("Against a refactorization in full precision", *COLUMNS)
    for name in arguments.problems or PROBLEMS:
        problem = runner.problems[name]
        rounds = []
        for _ in range(arguments.rounds):
            full, single = (runner.run(_measure, problem, each) for each in (None, "single"))
            if not (failed(problem.name, full) or failed(problem.name, single)):
                seconds = full["inverse_diagonal"], full["update"], single["refactor"]
                ratios = [each / full["refactor"] for each in seconds]
                rounds.append([*ratios, single["memory"] / full["memory"], single["error"]])
        medians = [median(column) for column in zip(*rounds, strict=True)]
        show(problem.name, *medians)
        runner.record_row({"problem": problem.name, **dict(zip(COLUMNS, medians, strict=False))})
