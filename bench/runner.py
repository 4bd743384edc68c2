"""Runs each measurement in a fresh process, and keeps the results of a run."""

import json
import os
import pickle
import platform
import subprocess
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from .cache import Cache

Result = dict[str, Any]

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "RAYON_NUM_THREADS",
)
PACKAGE_PARENT = Path(__file__).resolve().parent.parent


def _processor() -> str:
    for line in Path("/proc/cpuinfo").read_text().splitlines():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.machine()


class Runner:
    def __init__(self, folder: Path, threads: int, output: Path | None) -> None:
        self.folder = folder
        self.threads = threads
        self.problems = Cache(folder)
        self._output = output
        self._results: Result = {
            "command": " ".join(["python -m bench", *sys.argv[1:]]),
            "processor": _processor(),
            "threads": threads,
            "rows": [],
        }

    def run(
        self,
        job: Callable[..., Result],
        *arguments: object,
        threads: int | None = None,
        environment: Mapping[str, str] | None = None,
        time_limit: float | None = None,
    ) -> Result:
        """`job(*arguments, threads)` from a new process, or {"failure": the reason}."""
        threads = threads or self.threads
        variables = dict.fromkeys(THREAD_VARIABLES, str(threads))
        # A file, because native solvers write to the standard streams.
        reply = self.folder / "reply.json"
        try:
            process = subprocess.run(
                [sys.executable, "-m", f"{__package__}.worker", reply],
                input=pickle.dumps((job, (*arguments, threads))),
                env={**os.environ, **variables, **(environment or {})},
                cwd=PACKAGE_PARENT,
                capture_output=True,
                timeout=time_limit,
            )
        except subprocess.TimeoutExpired:
            return {"failure": f"stopped after {time_limit:g} s"}
        if process.returncode != 0:
            last_line = process.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            return {"failure": f"{last_line} (exit status {process.returncode})".strip()}
        result: Result = json.loads(reply.read_text())
        return result

    def record(self, **entries: object) -> None:
        """Add to the JSON file at once, so that an interrupted run keeps what it has."""
        self._results.update(entries)
        if self._output:
            self._output.write_text(json.dumps(self._results, indent=1) + "\n")

    def record_row(self, row: Result) -> None:
        self.record(rows=[*self._results["rows"], row])
