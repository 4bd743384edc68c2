"""The Cholesky schedules against each other, with and without partition refinement."""

from argparse import Namespace

from supernodal._testing import tuning

from .cache import Problem
from .measure import backward_error, right_hand_side
from .phases import time_refactor, with_other_values
from .problems import SUITE, is_definite
from .report import failed, heading, show
from .runner import Result, Runner
from .solvers.python import uncached_supernodal

METHODS = ("left-looking", "rl", "rlb", "multifrontal", "auto")


def _time_methods(problem: Problem, ordering: str, refinement: bool, threads: int) -> Result:
    supernodal = uncached_supernodal()
    A = problem.load()
    changed = with_other_values(A)
    b = right_hand_side(A)
    results: Result = {}
    for method in METHODS:
        # The ordering goes by name: an array would be kept as given, and so never refined.
        try:
            with tuning(partition_refinement=refinement):
                factor = supernodal.factorized(A, ordering=ordering, method=method, threads=threads)
        except ValueError as error:
            results[method] = {"failure": str(error)}
            continue
        seconds, is_changed = time_refactor(factor.refactor, A, changed)
        results[method] = {
            "refactor": seconds,
            "error": backward_error(changed if is_changed else A, factor.solve(b), b),
            "stats": dict(factor.stats),
        }
        del factor  # Free it before the next is made.
    return results


def main(runner: Runner, arguments: Namespace) -> None:
    heading("Seconds to refactor, with (+) and without (-) partition refinement", *METHODS)
    for name in arguments.problems or filter(is_definite, SUITE):
        problem = runner.problems[name]
        for refinement in (True, False):
            label = f"{problem.name} {'+' if refinement else '-'}"
            results = runner.run(_time_methods, problem, arguments.ordering, refinement)
            if not failed(label, results):
                seconds = [
                    None if failed(f"{label} {method}", result) else result["refactor"]
                    for method, result in results.items()
                ]
                show(label, *seconds)
            runner.record_row({"problem": problem.name, "refinement": refinement, **results})
