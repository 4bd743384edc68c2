"""Our solver against each installed peer, phase by phase."""

from argparse import Namespace
from collections.abc import Iterable
from statistics import median

from .cache import Problem
from .measure import GIGA, dgemm_rate
from .phases import PHASES
from .problems import SUITE
from .report import heading, ratio, show
from .reuse import WARNING, EarlierRace
from .rounds import Rounds, run_rounds, show_result
from .runner import Result, Runner
from .solvers import OURS, SOLVERS
from .solvers.base import probe
from .summary import BEST, summarize


def installed(runner: Runner, peers: Iterable[str]) -> list[str]:
    """The peers that load. The others are named, with the reason."""
    probes = {name: runner.run(probe, SOLVERS[name]) for name in peers}
    missing = {name: result["failure"] for name, result in probes.items() if "failure" in result}
    for name, reason in missing.items():
        print(f"Missing peer {name}: {reason}")
    runner.record(missing=missing)
    return [name for name in probes if name not in missing]


def _median_ratios(peers: list[list[Result]], ours: list[Result]) -> dict[str, float | None]:
    """By phase, the median over rounds of the best of these peers over ours."""
    medians = {}
    for phase in PHASES:
        # A peer that has fewer rounds than we do stands on those that it has.
        ratios = [
            ratio(min(peer[index % len(peer)][phase] for peer in peers), own[phase])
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


def _run_problem(
    runner: Runner, problem: Problem, peers: list[str], count: int, earlier: EarlierRace | None
) -> Rounds:
    reused = earlier.rounds(problem, peers) if earlier else {}
    entrants = [] if earlier else [peer for peer in peers if SOLVERS[peer].enters(problem)]
    absent = ", ".join(peer for peer in peers if peer not in (*entrants, *reused))
    without = f"; without {absent}" if absent else ""
    title = f"{problem.name} ({problem.kind}, n = {problem.n}{without}): seconds and MB"
    heading(title, *PHASES.values(), "analysis", "entries", "error")
    for name, results in reused.items():
        for result in results:
            show_result(f"{name} (reused)", result)
    return run_rounds(runner, problem, [OURS, *entrants], count) | reused


def main(runner: Runner, arguments: Namespace) -> None:
    earlier = None
    if arguments.reuse:
        earlier = EarlierRace(arguments.reuse, runner.threads, arguments.json)
        runner.record(reused=str(arguments.reuse))
        print(f"{WARNING}, {arguments.reuse}.")
    peers = arguments.peers if earlier else installed(runner, arguments.peers)
    dgemm = runner.run(dgemm_rate)["gflops"]
    runner.record(dgemm_gflops=dgemm)
    print(f"DGEMM on {runner.threads} threads: {dgemm:.3g} GFlop/s")

    rows = []
    for name in arguments.problems or SUITE:
        problem = runner.problems[name]
        rounds = _run_problem(runner, problem, peers, arguments.rounds, earlier)
        row = {"problem": problem.name, "kind": problem.kind, "n": problem.n}
        rows.append(row | _compare(rounds, dgemm) | {"rounds": rounds})
        runner.record_row(rows[-1])
    runner.record(**summarize(rows, peers))
    if earlier:
        print(f"\n{WARNING}, {arguments.reuse}.")
