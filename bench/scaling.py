"""How our solver scales with threads and with size, and how it solves inside SciPy's loops."""

from argparse import Namespace
from statistics import median
from typing import Any

from numpy.typing import NDArray
from scipy.sparse import eye_array
from scipy.sparse.linalg import LinearOperator, cg, eigsh

import supernodal
from supernodal._testing import task_graph

from .cache import Problem
from .measure import repeated, right_hand_side, timed
from .orderings import analysis_figures
from .phases import all_phases
from .report import failed, heading, ratio, show
from .runner import Result, Runner
from .solvers.python import Supernodal

GRID_UNKNOWNS = 60**3
LARGE_UNKNOWNS = 10**6
GROWTH = 10
GROWING = {"banded": LARGE_UNKNOWNS, "poisson2d": LARGE_UNKNOWNS, "triangles": LARGE_UNKNOWNS // 2}
AWKWARD = ("star", "arrow", "components", "denserow")
DIMENSIONS = {"poisson2d": 2, "poisson3d": 3}
SIMULATED_CORES = (2, 16, 64)
CG_ITERATIONS = 20
CG_SHIFT = 0.5  # With the factored matrix itself, cg would end after one solve.
EIGSH_TOLERANCE = 1e-6


def _problem(runner: Runner, name: str, unknowns: float) -> Problem:
    return runner.problems[f"{name}:{round(unknowns ** (1 / DIMENSIONS.get(name, 1)))}"]


def _simulate(problem: Problem, threads: int) -> Result:
    analysis = supernodal.analyze(problem.load(), threads=threads)
    return {str(cores): task_graph(analysis, cores) for cores in SIMULATED_CORES}


def _time_solves(problem: Problem, threads: int) -> Result:
    """Median times. Between SciPy's calls its BLAS threads may spin, and compete with ours."""
    A = problem.load()
    b = right_hand_side(A)
    factor = supernodal.factorized(A, threads=threads)
    result = {"alone": median(repeated(lambda: factor.solve(b)))}
    times: list[float] = []

    def solve(vector: NDArray[Any]) -> NDArray[Any]:
        seconds, x = timed(lambda: factor.solve(vector))
        times.append(seconds)
        return x

    inverse = LinearOperator(A.shape, matvec=solve, dtype=A.dtype)
    cg(A + CG_SHIFT * eye_array(problem.n), b, M=inverse, rtol=0, maxiter=CG_ITERATIONS)
    result["cg"] = median(times)
    times.clear()
    eigsh(A, k=1, sigma=0, OPinv=inverse, v0=b, tol=EIGSH_TOLERANCE)
    result["eigsh"] = median(times)
    return result


def threads(runner: Runner, scale: float) -> None:
    problem = _problem(runner, "poisson3d", scale * GRID_UNKNOWNS)
    heading(f"Threads on {problem.name}", "refactor s", "speed-up")
    results = {}
    for count in sorted({1, runner.threads}):
        result = results[count] = runner.run(all_phases, Supernodal, problem, threads=count)
        if not failed(str(count), result):
            speed_up = ratio(results[1].get("refactor"), result["refactor"])
            show(str(count), result["refactor"], speed_up)
    runner.record_row({"part": "threads", "problem": problem.name, "results": results})


def size(runner: Runner, scale: float) -> None:
    columns = ("flops", "refactor", "first solve", "entries", "1 column", "memory")
    heading(f"Growth with {GROWTH} times the unknowns", *columns)
    for name, unknowns in GROWING.items():
        pair = [_problem(runner, name, scale * unknowns / divisor) for divisor in (GROWTH, 1)]
        results = [runner.run(all_phases, Supernodal, problem) for problem in pair]
        if not any(failed(name, result) for result in results):
            small, large = ({**result["stats"], **result} for result in results)
            keys = ("flops", "refactor", "first", "entries", "solve1", "memory")
            show(pair[1].name, *(ratio(large[key], small[key]) for key in keys))
        runner.record_row({"part": "size", "problem": pair[1].name, "results": results})


def analysis(runner: Runner, scale: float) -> None:
    heading("Seconds of analysis on awkward patterns", f"n / {GROWTH}", "n", "growth")
    for name in AWKWARD:
        pair = [_problem(runner, name, scale * LARGE_UNKNOWNS / divisor) for divisor in (GROWTH, 1)]
        results = [runner.run(analysis_figures, problem, "auto") for problem in pair]
        if not any(failed(name, result) for result in results):
            small, large = (result["analysis_seconds"] for result in results)
            show(pair[1].name, small, large, ratio(large, small))
        runner.record_row({"part": "analysis", "problem": pair[1].name, "results": results})


def simulation(runner: Runner, scale: float) -> None:
    problem = _problem(runner, "poisson3d", scale * GRID_UNKNOWNS)
    title = f"Simulation, not a measurement: the task graph of {problem.name}, in flops"
    heading(title, "speed-up", "work / path")
    graphs = runner.run(_simulate, problem)
    if not failed(problem.name, graphs):
        for cores, graph in graphs.items():
            bounds = (graph["simulated_time"], graph["critical_path"])
            show(f"{cores} simulated cores", *(ratio(graph["work"], bound) for bound in bounds))
    runner.record_row({"part": "simulation", "problem": problem.name, "results": graphs})


def iterative(runner: Runner, scale: float) -> None:
    columns = ("alone", "in cg", "in eigsh", "cg/alone", "eigsh/alone")
    heading("Seconds for one solve", *columns)
    for name in DIMENSIONS:
        problem = _problem(runner, name, scale * GRID_UNKNOWNS)
        times = runner.run(_time_solves, problem)
        if not failed(problem.name, times):
            alone, *inside = times.values()
            show(problem.name, alone, *inside, *(ratio(seconds, alone) for seconds in inside))
        runner.record_row({"part": "iterative", "problem": problem.name, "results": times})


def main(runner: Runner, arguments: Namespace) -> None:
    for part in (threads, size, analysis, simulation, iterative):
        if part.__name__ in arguments.parts:
            part(runner, arguments.scale)
