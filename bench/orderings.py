"""The orderings against METIS, in flops and in time."""

from argparse import Namespace

from .cache import Problem
from .measure import repeated
from .phases import WARM_UP_PROBLEM
from .problems import SUITE, generate, is_definite
from .report import failed, heading, mean_ratio, ratio, show
from .runner import Result, Runner
from .solvers.python import uncached_supernodal

REFERENCE = "metis"
ORDERINGS = (REFERENCE, "amd", "nested-dissection")
FIGURES = ("flops", "ordering_seconds")


def analysis_figures(problem: Problem, ordering: str, threads: int) -> Result:
    """The figures of the quickest of a few analyses."""
    supernodal = uncached_supernodal()
    supernodal.analyze(generate(WARM_UP_PROBLEM), ordering=ordering, threads=threads)
    A = problem.load()
    runs = []

    def analyze() -> None:
        analysis = supernodal.analyze(A, ordering=ordering, threads=threads)
        runs.append({**analysis.stats, "flops": float(analysis.flops), "entries": analysis.nnz})

    repeated(analyze)
    return min(runs, key=lambda run: run["analysis_seconds"])


def main(runner: Runner, arguments: Namespace) -> None:
    columns = ("flops", "seconds", "flops/METIS", "time/METIS")
    ratios: dict[str, list[Result]] = {ordering: [] for ordering in ORDERINGS}
    for name in arguments.problems or filter(is_definite, SUITE):
        problem = runner.problems[name]
        heading(problem.name, *columns)
        results: Result = {}
        for ordering in ORDERINGS:
            result = results[ordering] = runner.run(analysis_figures, problem, ordering)
            if not failed(ordering, result):
                relative = {key: ratio(result[key], results[REFERENCE].get(key)) for key in FIGURES}
                ratios[ordering].append(relative)
                show(ordering, *(result[key] for key in FIGURES), *relative.values())
        runner.record_row({"problem": problem.name, **results})

    heading("Geometric means", *columns[len(FIGURES) :])
    means = {}
    for ordering, rows in ratios.items():
        means[ordering] = {key: mean_ratio(row[key] for row in rows) for key in FIGURES}
        show(ordering, *means[ordering].values())
    runner.record(geometric_means=means)
