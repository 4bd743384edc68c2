"""The time that programs on public packages spend in the solver, with and without the patch."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse.linalg as spla

import supernodal

from .problems.programs import PROGRAMS
from .report import failed, heading, mean_ratio, show
from .runner import Result, Runner

ENTRY_POINTS = "splu", "spsolve", "factorized"
ROUNDS = 2


class Clock:
    """Times the outermost calls of the solver, and of the factors that it returns."""

    def __init__(self) -> None:
        self.seconds, self.calls, self._is_running = 0.0, 0, False

    def around(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*arguments: Any, **keywords: Any) -> Any:
            if self._is_running:
                return function(*arguments, **keywords)
            self._is_running, started = True, perf_counter()
            try:
                result = function(*arguments, **keywords)
            finally:
                self.seconds += perf_counter() - started
                self.calls += 1
                self._is_running = False
            return _Timed(result, self) if callable(result) or hasattr(result, "solve") else result

        return timed

    def attach(self) -> None:
        functions = [getattr(spla, name) for name in ENTRY_POINTS]
        for name, module in list(sys.modules.items()):
            for key, value in list(getattr(module, "__dict__", {}).items()):
                if not name.startswith("supernodal") and any(value is f for f in functions):
                    setattr(module, key, self.around(value))


class _Timed:
    def __init__(self, factor: Any, clock: Clock) -> None:
        self._factor, self.solve = factor, clock.around(getattr(factor, "solve", factor))

    def __call__(self, b: Any) -> Any:
        return self.solve(b)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._factor, name)


def _run(name: str, is_patched: bool, threads: int) -> Result:
    warnings.simplefilter("ignore")
    try:
        program = PROGRAMS[name]()
    except ImportError as error:
        return {"failure": f"not run: {error}"}
    if is_patched:
        supernodal.install()
    clock = Clock()
    clock.attach()
    answer = float(np.linalg.norm(program()))
    return {"seconds": clock.seconds, "calls": clock.calls, "answer": answer}


def main(runner: Runner, arguments: Namespace) -> None:
    heading("Seconds in the solver", "calls", "SciPy", "patched", "ratio", "results differ")
    ratios = []
    for name in arguments.names or PROGRAMS:
        runs = [runner.run(_run, name, patched) for _ in range(ROUNDS) for patched in (False, True)]
        if any(failed(name, run) for run in runs):
            continue
        theirs, ours = (min(run["seconds"] for run in runs[k::2]) for k in range(2))
        gap = abs(runs[1]["answer"] / runs[0]["answer"] - 1)
        ratios.append(theirs / ours)
        show(name, runs[0]["calls"], theirs, ours, ratios[-1], gap)
        runner.record_row({"program": name, "scipy": theirs, "patched": ours, "gap": gap})
    show("geometric mean", None, None, None, mean_ratio(ratios))
