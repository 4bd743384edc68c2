"""Factoring under a memory limit: against the plan, the in-memory run and MUMPS."""

import re
from argparse import Namespace
from fractions import Fraction
from pathlib import Path

import supernodal

from .cache import Kind, Problem
from .measure import GIGA, MB
from .phases import first_solve
from .problems import expand
from .race import installed
from .report import failed, heading, ratio, show
from .runner import Result, Runner
from .solvers.base import Solver
from .solvers.mumps import Mumps
from .solvers.python import Supernodal

MUMPS_CASE = "poisson3d:60=400MB"
CASES = (
    "poisson3d:70=192MB",
    "poisson3d:100=768MB",
    MUMPS_CASE,
    "convection3d:50=2/3",
    "shifted3d:50=2/3",
)
UNITS = {"MB": MB, "GB": GIGA}


def _parse(case: str) -> tuple[str, int | Fraction]:
    """The problem, and its limit in bytes or as a share of the factor's bytes."""
    name, _, limit = case.rpartition("=")
    if size := re.fullmatch(r"(\d+\.?\d*)(MB|GB)", limit):
        return name, int(float(size[1]) * UNITS[size[2]])
    if re.fullmatch(r"\d+/[1-9]\d*", limit):
        return name, Fraction(limit)
    raise ValueError(f"{case!r} is not problem=limit, with a limit such as 192MB, 2GB or 2/3")


def _open_file_bytes() -> int:
    """The size of this process's open files, which finds scratch files that have no name."""
    files = [path.stat() for path in Path("/proc/self/fd").iterdir() if path.is_file()]
    return sum({(file.st_dev, file.st_ino): file.st_size for file in files}.values())


def _factor(solver_type: type[Solver], problem: Problem, options: Result, threads: int) -> Result:
    before = _open_file_bytes()
    solver, result = first_solve(solver_type, problem, problem.load(), threads, **options)
    result["disk"] = _open_file_bytes() - before
    del solver  # Only now may its files go.
    return result


def _plan(problem: Problem, options: Result, threads: int) -> Result:
    A = problem.load()
    # An analysis cannot tell an indefinite matrix with a positive diagonal from a definite one.
    kind = "ldl" if problem.kind in (Kind.SYMMETRIC, Kind.HERMITIAN) else "auto"
    analysis = supernodal.analyze(A, kind, threads=threads, **options)
    return {
        "factor_bytes": analysis.nnz * A.dtype.itemsize,
        "peak_bytes": analysis.peak_bytes,
        "disk_bytes": analysis.disk_bytes,
    }


def _show_run(label: str, result: Result) -> None:
    if not failed(label, result):
        flops = result.get("stats", {}).get("flops")
        seconds = (result[phase] for phase in ("analysis", "factor", "solve1"))
        gflops = ratio(flops, result["factor"] * GIGA)
        show(label, *seconds, gflops, result["memory"] / MB, result["error"])


def _show_comparison(row: Result) -> None:
    paged, plan, limit = row["paged"], row["plan"], row["limit"]
    stats = paged["stats"]
    verdict = "held" if paged["memory"] <= limit else "EXCEEDED"
    print(
        f"  Factor {stats['factor_bytes'] / MB:.1f} MB, "
        f"{'on disk' if stats['out_of_core'] else 'in memory'}; limit {limit / MB:.1f} MB, "
        f"{verdict}; {stats['bytes_read']:.3g} bytes read + {stats['bytes_written']:.3g} written "
        f"= {stats['bytes_read'] + stats['bytes_written']:.3g} while factoring."
    )
    for other in ("in memory", Mumps.name):
        if other in row and "failure" not in row[other]:
            ratios = (
                ratio(paged[key], row[other][key]) for key in ("analysis", "factor", "solve1")
            )
            show(f"  paged / {other}", *ratios)
    if not failed("  prediction", plan):
        show("", "predicted", "measured", "ratio")
        for label, predicted, measured in (
            ("  peak MB", plan["peak_bytes"], paged["memory"]),
            ("  disk MB", plan["disk_bytes"], paged["disk"]),
        ):
            show(label, predicted / MB, measured / MB, ratio(predicted, measured))


def _run_case(
    runner: Runner, problem: Problem, limit: int | Fraction, mumps: bool, arguments: Namespace
) -> Result:
    heading(problem.name, "analysis s", "factor s", "solve s", "GFlop/s", "peak MB", "error")
    row: Result = {"problem": problem.name}

    def run(label: str, solver_type: type[Solver], options: Result) -> None:
        row[label] = runner.run(_factor, solver_type, problem, options)
        _show_run(label, row[label])

    if not arguments.skip_in_memory:
        run("in memory", Supernodal, {})
    if isinstance(limit, Fraction):
        # Only a factorization knows what pivoting adds; without one, the prediction must do.
        size = row.get("in memory", {}).get("stats") or runner.run(_plan, problem, {})
        if failed("factor size", size):
            return row | size
        limit = int(limit * size["factor_bytes"])
    options: Result = {"memory_limit": limit}
    if arguments.directory:
        options["directory"] = str(arguments.directory.resolve())
    run("paged", Supernodal, options)
    if mumps:
        run(Mumps.name, Mumps, {"out_of_core": True})
    row["limit"] = limit
    if "failure" not in row["paged"]:
        row["plan"] = runner.run(_plan, problem, options)
        _show_comparison(row)
    return row


def main(runner: Runner, arguments: Namespace) -> None:
    try:
        cases = [
            (name, limit, arguments.mumps or case == MUMPS_CASE)
            for case in arguments.cases or CASES
            for names, limit in [_parse(case)]
            for name in expand([names])
        ]
    except ValueError as error:
        raise SystemExit(str(error)) from None
    for name, limit, wants_mumps in cases:
        mumps = wants_mumps and bool(installed(runner, [Mumps.name]))
        runner.record_row(_run_case(runner, runner.problems[name], limit, mumps, arguments))
