"""Runs each measurement in a fresh process, and keeps the results of a run."""

import json
import os
import pickle
import platform
import signal
import subprocess
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from .cache import Cache
from .worker import Request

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
        # By thread count, which SciPy's BLAS reads as it loads.
        self._workers: dict[int, subprocess.Popen[bytes]] = {}
        self._results: Result = {
            "command": " ".join(["python -m bench", *sys.argv[1:]]),
            "processor": _processor(),
            "threads": threads,
            "rows": [],
        }

    def close(self) -> None:
        for worker in self._workers.values():
            worker.communicate()  # It ends when its input does.

    def _send(self, request: Request, threads: int) -> int:
        """The exit status of the process that carried out the request."""
        if threads not in self._workers:
            self._workers[threads] = subprocess.Popen(
                [sys.executable, "-m", f"{__package__}.worker"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env={**os.environ, **dict.fromkeys(THREAD_VARIABLES, str(threads))},
                cwd=PACKAGE_PARENT,
            )
        worker = self._workers[threads]
        assert worker.stdin and worker.stdout
        pickle.dump(request, worker.stdin)
        worker.stdin.flush()
        if status := worker.stdout.readline():
            return int(status)
        raise SystemExit(f"the worker process ended with status {worker.wait()}")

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
        call = pickle.dumps((job, (*arguments, threads)))
        reply, log = self.folder / "reply.json", self.folder / "errors.txt"
        status = self._send(Request(call, environment or {}, time_limit, reply, log), threads)
        if time_limit and status == -signal.SIGALRM:
            return {"failure": f"stopped after {time_limit:g} s"}
        if status != 0:
            last_line = log.read_text(errors="replace").strip().rpartition("\n")[2]
            return {"failure": f"{last_line} (exit status {status})".strip()}
        result: Result = json.loads(reply.read_text())
        return result

    def record(self, **entries: object) -> None:
        """Add to the JSON file at once, so that an interrupted run keeps what it has."""
        self._results.update(entries)
        if self._output:
            self._output.write_text(json.dumps(self._results, indent=1) + "\n")

    def record_row(self, row: Result) -> None:
        self.record(rows=[*self._results["rows"], row])
