"""Our solver against each installed peer, phase by phase."""

from argparse import Namespace
from collections.abc import Iterable
from statistics import median

from .cache import Kind, Problem
from .measure import GIGA, MB, dgemm_rate
from .phases import PHASES, all_phases
from .problems import SUITE
from .report import failed, heading, mean_ratio, ratio, show
from .runner import Result, Runner
from .solvers import OURS, SOLVERS
from .solvers.base import probe
from .solvers.python import SuperLU

Rounds = dict[str, list[Result]]

# SuperLU needs minutes to hours for the other rows of the suite.
SUPERLU_ROWS = (
    "poisson2d:100",
    "poisson2d:1000",
    "poisson3d:40",
    "banded:1000000",
    "convection2d:700",
)
SUPERLU_TIME_LIMIT = 300.0
SUPERLU_REPEAT_SECONDS = 5.0  # A slower first solve is measured in the first round only.
BEST = "best peer"


def installed(runner: Runner, peers: Iterable[str]) -> list[str]:
    """The peers that load. The others are named, with the reason."""
    probes = {name: runner.run(probe, SOLVERS[name]) for name in peers}
    missing = {name: result["failure"] for name, result in probes.items() if "failure" in result}
    for name, reason in missing.items():
        print(f"Missing peer {name}: {reason}")
    runner.record(missing=missing)
    return [name for name in probes if name not in missing]


def _enters(name: str, problem: Problem) -> bool:
    if name == SuperLU.name and problem.name in SUITE:
        return problem.name in SUPERLU_ROWS
    return problem.kind in SOLVERS[name].kinds


def _run_rounds(runner: Runner, problem: Problem, names: list[str], count: int) -> Rounds:
    rounds: Rounds = {name: [] for name in names}
    for _ in range(count):
        for name, results in rounds.items():
            is_superlu = name == SuperLU.name
            if results and "failure" in results[-1]:
                continue
            if results and is_superlu and results[-1]["first"] > SUPERLU_REPEAT_SECONDS:
                results.append(results[-1])
                continue
            result = runner.run(
                all_phases,
                SOLVERS[name],
                problem,
                environment=SOLVERS[name].environment,
                time_limit=SUPERLU_TIME_LIMIT if is_superlu else None,
            )
            results.append(result)
            if not failed(name, result):
                seconds = [result[phase] for phase in PHASES if phase != "memory"]
                rest = result["analysis"], float(result["entries"]), result["error"]
                show(name, *seconds, result["memory"] / MB, *rest)
    return rounds


def _median_ratios(peers: list[list[Result]], ours: list[Result]) -> dict[str, float | None]:
    """By phase, the median over rounds of the best of these peers over ours."""
    medians = {}
    for phase in PHASES:
        ratios = [
            ratio(min(peer[index][phase] for peer in peers), own[phase])
            for index, own in enumerate(ours)
        ]
        medians[phase] = median(filter(None, ratios)) if any(ratios) else None
    return medians


def _compare(rounds: Rounds, dgemm: float) -> Result:
    sound = {name: results for name, results in rounds.items() if "failure" not in results[-1]}
    ours = sound.pop(OURS, None)
    if ours is None:
        return {"ratios": {}}
    ratios = {name: _median_ratios([results], ours) for name, results in sound.items()}
    best = {}
    if sound:
        ratios[BEST] = _median_ratios(list(sound.values()), ours)
        for phase in PHASES:
            best[phase] = min((median(r[phase] for r in sound[n]), n) for n in sound)[1]
    for name, by_phase in ratios.items():
        show(f"  {name} / ours", *by_phase.values())
    if best:
        show(f"  {BEST}", *best.values())
    gflops = median(result["stats"]["flops"] / result["refactor"] for result in ours) / GIGA
    print(f"  We refactor at {gflops:.3g} GFlop/s, {gflops / dgemm:.0%} of DGEMM's rate.")
    return {"ratios": ratios, "best": best, "gflops": gflops, "dgemm_share": gflops / dgemm}


def _summarize(title: str, rows: list[Result], peers: list[str]) -> Result:
    heading(f"{title}: the {BEST} over ours (above 1, we win)", *PHASES.values(), "of DGEMM")
    for row in rows:
        if BEST in row["ratios"]:
            show(row["problem"], *row["ratios"][BEST].values(), f"{row['dgemm_share']:.0%}")
        else:
            show(row["problem"], "no comparison, and left out of the means")
    means = {}
    for name in (BEST, *peers):
        if ratios := [row["ratios"][name] for row in rows if name in row["ratios"]]:
            means[name] = {phase: mean_ratio(each[phase] for each in ratios) for phase in PHASES}
            show(f"geomean, {name}", *means[name].values(), f"({len(ratios)} rows)")
    return means


def main(runner: Runner, arguments: Namespace) -> None:
    peers = installed(runner, arguments.peers)
    dgemm = runner.run(dgemm_rate)["gflops"]
    runner.record(dgemm_gflops=dgemm)
    print(f"DGEMM on {runner.threads} threads: {dgemm:.3g} GFlop/s")

    groups: dict[str, list[Result]] = {"Positive definite": [], "Other": []}
    for name in arguments.problems or SUITE:
        problem = runner.problems[name]
        entrants = [peer for peer in peers if _enters(peer, problem)]
        skipped = "".join(f", without {peer}" for peer in peers if peer not in entrants)
        title = f"{problem.name} ({problem.kind}, n = {problem.n}{skipped}): seconds and MB"
        heading(title, *PHASES.values(), "analysis", "entries", "error")
        rounds = _run_rounds(runner, problem, [OURS, *entrants], arguments.rounds)
        row = {"problem": problem.name, "kind": problem.kind, "n": problem.n}
        row |= {**_compare(rounds, dgemm), "rounds": rounds}
        runner.record_row(row)
        groups["Positive definite" if problem.kind == Kind.DEFINITE else "Other"].append(row)
    means = {title: _summarize(title, rows, peers) for title, rows in groups.items() if rows}
    runner.record(geometric_means=means)
