"""The rounds of one problem: who runs, how often, and with what result."""

from .cache import Problem
from .measure import MB
from .phases import TIMED_PHASES, all_phases
from .report import failed, is_wrong, show
from .runner import Result, Runner
from .solvers import OURS, SOLVERS
from .solvers.base import Solver

Rounds = dict[str, list[Result]]

OUTCLASSED = 5.0  # This many times slower than the best peer, noise cannot make a peer the best.


def show_result(name: str, result: Result) -> None:
    if not failed(name, result):
        seconds = [result[phase] for phase in TIMED_PHASES]
        rest = result["analysis"], float(result["entries"]), result["error"]
        label = f"{name} (fallback)" if result.get("fallback") else name
        show(label, *seconds, result["memory"] / MB, *rest)


def _measure(runner: Runner, solver: type[Solver], problem: Problem, fell_back: bool) -> Result:
    def run(variant: type[Solver]) -> Result:
        return runner.run(
            all_phases,
            variant,
            problem,
            environment=variant.environment,
            time_limit=variant.time_limit,
        )

    if solver.fallback is None:
        return run(solver)
    if not fell_back and not is_wrong(result := run(solver)):
        return result
    return run(solver.fallback) | {"fallback": True}


def _runs_once(name: str, rounds: Rounds) -> bool:
    """Whether the first round showed a peer to be too slow to be worth another."""
    if name == OURS:
        return False
    first = rounds[name][0]
    peers = [each[0] for peer, each in rounds.items() if peer != OURS and "failure" not in each[0]]
    return first["first"] > SOLVERS[name].repeat_limit or all(
        first[phase] > OUTCLASSED * min(peer[phase] for peer in peers) for phase in TIMED_PHASES
    )


def run_rounds(runner: Runner, problem: Problem, names: list[str], count: int) -> Rounds:
    """Each solver's results. They stop at a failure, or after one round for a slow peer."""
    rounds: Rounds = {name: [] for name in names}
    for _ in range(count):
        for name, results in rounds.items():
            if results and ("failure" in results[-1] or _runs_once(name, rounds)):
                continue
            fell_back = any("fallback" in result for result in results)
            results.append(_measure(runner, SOLVERS[name], problem, fell_back))
            show_result(name, results[-1])
    return rounds
