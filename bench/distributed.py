"""The distributed solver on real ranks, beside parallel MUMPS; and a simulation of more."""

import json
import os
import shutil
import subprocess
import sys
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from .distributed_model import Model
from .measure import MB, backward_error, right_hand_side
from .problems import generate, is_definite, label
from .report import failed, heading, show
from .runner import PACKAGE_PARENT, THREAD_VARIABLES, Result, Runner

PROBLEMS = "poisson3d:60", "elasticity3d:24", "convection3d:50", "saddle3d:35"
SIMULATED_RANKS = 16, 32, 64, 128, 256, 512, 1024
# A conda environment with mumps-mpi and its own mpiexec.
MUMPS_PREFIX = os.environ.get("SUPERNODAL_BENCH_MPI_PREFIX")
PHASES = "first", "refactor", "solve"


def launcher() -> list[str] | None:
    """The mpiexec beside this Python, or else the system's."""
    found = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    return [found] if found else None


def _launch(mpiexec: list[str], ranks: int, *command: object) -> Result:
    done = subprocess.run(
        [*mpiexec, "-n", str(ranks), *map(str, command)],
        cwd=PACKAGE_PARENT,
        env=os.environ | dict.fromkeys(THREAD_VARIABLES, "1"),
        capture_output=True,
        text=True,
    )
    if done.returncode != 0:
        return {"failure": done.stderr.strip()[-300:]}
    result: Result = json.loads(done.stdout.splitlines()[-1])
    return result


def _ours(path: Path, ranks: int, *words: str) -> Result:
    if (mpiexec := launcher()) is None:
        raise SystemExit("mpiexec is missing: pip install '.[mpi]'")
    module = f"{__package__}.distributed_rank"
    return _launch(mpiexec, ranks, sys.executable, "-m", "mpi4py", "-m", module, path, *words)


def _mumps(A: sp.csc_array, definite: bool, folder: Path, ranks: int, analysis: int) -> Result:
    program, matrix, solution = (folder / name for name in ("mumps", "matrix.bin", "x.bin"))
    if not program.exists():
        source, lib = Path(__file__).parent / "solvers" / "mumps_parallel.c", f"{MUMPS_PREFIX}/lib"
        flags = f"-I{MUMPS_PREFIX}/include", f"-L{lib}", f"-Wl,-rpath,{lib}", "-ldmumps", "-lmpi"
        subprocess.run(["cc", source, "-o", program, *flags], check=True)
    is_symmetric = abs(A - A.T).max() <= 1e-14 * abs(A).max()
    entries, b = sp.tril(A, format="coo") if is_symmetric else A.tocoo(), right_hand_side(A)
    sizes = np.array([A.shape[0], entries.nnz], np.int64)
    indices = (index.astype(np.int32) + 1 for index in (entries.row, entries.col))
    matrix.write_bytes(b"".join(each.tobytes() for each in (sizes, *indices, entries.data, b)))
    symmetry = 1 if definite else 2 if is_symmetric else 0
    command = program, matrix, symmetry, analysis, solution
    result = _launch([f"{MUMPS_PREFIX}/bin/mpiexec"], ranks, *command)
    if "failure" not in result:
        result["error"] = backward_error(A, np.fromfile(solution), b)
    return result


def _best(runs: list[Result]) -> Result:
    if failures := [run for run in runs if "failure" in run]:
        return failures[0]
    return runs[0] | {phase: min(run[phase] for run in runs) for phase in PHASES}


def _is_as_modelled(A: sp.csc_array, ranks: int, result: Result) -> str:
    stats = result["stats"]
    counts = Model(A, result["kind"]).run(ranks)
    modelled = {"flops": counts.flops, "bytes_sent": counts.bytes, "messages_sent": counts.messages}
    gap = max(
        np.max(np.abs(stats[f"rank_{name}"] - values) / np.maximum(values, 1))
        for name, values in modelled.items()
    )
    return "exactly" if gap < 1e-9 else f"to {gap:.1%}"


def _measure(runner: Runner, problem: str, arguments: Namespace) -> None:
    A, path = generate(problem), runner.folder / "matrix.npz"
    sp.save_npz(path, A, compressed=False)
    cores = len(os.sched_getaffinity(0))
    jobs: dict[str, tuple[int, Callable[[], Result]]] = {}
    jobs["without MPI"] = 1, partial(_ours, path, 1, "alone")
    # How much this machine slows a core while another works.
    jobs["two of those at once"] = 2, partial(_ours, path, 2, "alone")
    for ranks in arguments.ranks:
        jobs[f"{ranks} ranks"] = ranks, partial(_ours, path, ranks)
        for analysis, name in enumerate(("METIS", "ParMETIS"), 1):
            if MUMPS_PREFIX and 1 < ranks <= cores and A.dtype.kind == "f":
                job = partial(_mumps, A, is_definite(problem), runner.folder, ranks, analysis)
                jobs[f"MUMPS, {ranks}, {name}"] = ranks, job
    runs: dict[str, list[Result]] = {name: [] for name in jobs}
    for turn in range(arguments.rounds):
        for name, (ranks, job) in jobs.items():
            if turn == 0 or ranks <= cores:
                runs[name].append(job())
    memory = "MB", "of one", "refactored"
    heading(label(problem), *PHASES, *memory, "error", "most flops", "MB sent", "as modelled")
    alone = runs["without MPI"][0].get("peak")
    for name, (ranks, _) in jobs.items():
        result = _best(runs[name])
        runner.record_row({"problem": problem, "solver": name, **result})
        if failed(name, result):
            continue
        cells = [result[phase] if ranks <= cores else None for phase in PHASES]
        if "peak" in result and alone:
            cells += result["peak"] / MB, result["peak"] / alone, result["peak_with_refactor"] / MB
        else:
            cells += [None] * len(memory)
        cells.append(result["error"])
        if flops := result.get("stats", {}).get("rank_flops"):
            sent = max(result["stats"]["rank_bytes_sent"]) / MB
            cells += max(flops) / np.mean(flops), sent, _is_as_modelled(A, ranks, result)
        show(name, *cells)


def _simulate(runner: Runner, problem: str) -> None:
    model = Model(generate(problem), "cholesky" if is_definite(problem) else "lu")
    alone = model.run(1).seconds.max()
    heading(f"{label(problem)}, SIMULATED", "speed-up", "most flops", "MB sent", "messages")
    for ranks in SIMULATED_RANKS:
        counts = model.run(ranks)
        speed_up, imbalance = alone / counts.seconds.max(), counts.flops.max() / counts.flops.mean()
        show(f"{ranks} ranks", speed_up, imbalance, counts.bytes.max() / MB, counts.messages.max())
        runner.record_row({"problem": problem, "ranks": ranks, "simulated_speed_up": speed_up})


def main(runner: Runner, arguments: Namespace) -> None:
    print("Seconds are shown only if each rank has a core. The rest is for the largest rank.")
    for problem in (arguments.problems or PROBLEMS) if arguments.ranks else ():
        _measure(runner, problem, arguments)
    for problem in arguments.simulate:
        _simulate(runner, problem)
