"""Loops that never call `refactor`, and solves that want little of the factor."""

from argparse import Namespace
from itertools import cycle
from statistics import median

import numpy as np
import scipy.sparse as sp

import supernodal

from .cache import Problem
from .measure import PeakMemory, repeated, right_hand_side
from .report import failed, heading, show
from .runner import Result, Runner

REPEATED = ("poisson2d:300", "convection2d:300")
PRUNED = "poisson2d:1000"
BLOCK_ORDERS = (10_000, 100_000)
BLOCK = 4
TURNS = 7


def _repeated_spsolve(problem: Problem, threads: int) -> Result:
    A = problem.load()
    b, matrices = right_hand_side(A), cycle((1.25 * A, A))
    factor = supernodal.factorized(A)

    def rewritten() -> None:
        factor.refactor(next(matrices))
        factor.solve(b)

    ways = (lambda: supernodal.spsolve(next(matrices), b)), rewritten
    turns = [[min(repeated(way)) for way in ways] for _ in range(TURNS)]
    return {"ratio": median(ours / best for ours, best in turns)}


def _inverse_entry(problem: Problem, threads: int) -> Result:
    A = problem.load()
    n, b, factor = A.shape[0], right_hand_side(A), supernodal.factorized(A)
    ratios = []
    for i, j in np.random.default_rng(0).integers(n, size=(TURNS, 2)):
        unit = sp.csc_array(([1.0], ([j], [0])), (n, 1))
        pruned = min(repeated(lambda unit=unit, i=i: factor.solve(unit, rows=[i])))
        ratios.append(pruned / min(repeated(lambda: factor.solve(b))))
    return {"ratio": median(ratios)}


def _block_inverse(n: int, threads: int) -> Result:
    count = n // BLOCK
    blocks = np.random.default_rng(0).random((count, BLOCK, BLOCK)) + BLOCK * np.eye(BLOCK)
    A = sp.bsr_array((blocks, np.arange(count), np.arange(count + 1))).tocsc()
    identity, memory = sp.eye_array(n, format="csc"), PeakMemory()
    seconds = min(repeated(lambda: supernodal.spsolve(A, identity)))
    return {"seconds": seconds, "bytes": memory.growth()}


def main(runner: Runner, arguments: Namespace) -> None:
    def report(name: str, result: Result) -> None:
        if not failed(name, result):
            show(name, *result.values())
            runner.record_row({"problem": name, **result})

    heading("A repeated spsolve, over a refactor and solve")
    for name in REPEATED:
        report(name, runner.run(_repeated_spsolve, runner.problems[name]))
    heading("One entry of the inverse, over a whole solve")
    report(PRUNED, runner.run(_inverse_entry, runner.problems[PRUNED]))
    heading(f"The inverse of a matrix with {BLOCK} by {BLOCK} blocks", "seconds", "bytes")
    for n in BLOCK_ORDERS:
        report(f"order {n}", runner.run(_block_inverse, n))
