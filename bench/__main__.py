"""Benchmarks of supernodal. With no command, runs the race."""

import os
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from contextlib import closing
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

from .problems import LISTS, expand
from .runner import Runner
from .solvers import PEERS
from .solvers.native import FOLDER_VARIABLE

SCALING_PARTS = ("threads", "size", "analysis", "simulation", "iterative")


def _count(text: str) -> int:
    if not text.isdigit() or int(text) < 1:
        raise ArgumentTypeError(f"{text!r} is not a whole number above zero")
    return int(text)


def _parse(words: list[str]) -> Namespace:
    common = ArgumentParser(add_help=False)
    common.add_argument("--threads", type=_count, default=2, help="for every solver (default 2)")
    common.add_argument("--json", type=Path, metavar="FILE", help="write the results here too")
    chosen = ArgumentParser(add_help=False, parents=[common])
    chosen.add_argument(
        "problems",
        nargs="*",
        help=f"name:size, a .npz file, a folder of them, or a list: {', '.join(LISTS)}",
    )

    parser = ArgumentParser(prog="python -m bench", description=__doc__)
    commands = parser.add_subparsers(dest="command")
    add = commands.add_parser

    race = add("race", parents=[chosen], help="against the peers, phase by phase")
    race.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS))
    race.add_argument("--rounds", type=_count, default=3, help="(default 3)")
    race.add_argument(
        "--reuse", type=Path, metavar="FILE", help="take the peers' figures from an earlier race"
    )

    add("small", parents=[chosen], help="against SciPy, in one warm process")

    add("loops", parents=[common], help="repeated spsolve, and pruned solves")

    programs = add(
        "programs", parents=[common], help="on public packages, with and without the patch"
    )
    programs.add_argument("names", nargs="*", help="(default all whose packages are installed)")

    schedules = add("schedules", parents=[chosen], help="the Cholesky schedules")
    schedules.add_argument("--ordering", default="auto", help="by name (default auto)")

    add("orderings", parents=[chosen], help="the orderings against METIS")

    features = add("features", parents=[chosen], help="selected inverse, update, single precision")
    features.add_argument("--rounds", type=_count, default=3, help="(default 3)")

    precondition = add("precondition", parents=[chosen], help="incomplete factors in cg and gmres")
    precondition.add_argument(
        "--skip", nargs="*", default=[], metavar="COLUMN", help="such as direct or PyAMG"
    )

    paging = add("paging", parents=[common], help="under a memory limit")
    paging.add_argument(
        "cases", nargs="*", metavar="problem=limit", help="192MB, 2GB, or 2/3 of the factor"
    )
    paging.add_argument("--skip-in-memory", action="store_true", help="for factors that do not fit")
    paging.add_argument("--mumps", action="store_true", help="MUMPS out of core on every problem")
    paging.add_argument("--directory", type=Path, help="for scratch files")

    scaling = add("scaling", parents=[common], help="with threads and size; inside cg and eigsh")
    scaling.add_argument("--parts", nargs="+", choices=SCALING_PARTS, default=SCALING_PARTS)
    scaling.add_argument("--scale", type=float, default=1.0, help="multiplies the unknowns")

    distributed = add("distributed", parents=[chosen], help="on ranks, real and simulated")
    distributed.add_argument("--ranks", nargs="*", type=_count, default=[1, 2, 4, 8])
    distributed.add_argument("--rounds", type=_count, default=3, help="(default 3)")
    distributed.add_argument("--simulate", nargs="*", default=["poisson3d:108"], metavar="PROBLEM")

    chart = add("chart", help="draw the JSON files of races")
    chart.add_argument("results", type=Path, nargs="+")
    chart.add_argument("picture", type=Path)

    if not words or words[0] not in (*commands.choices, "-h", "--help"):
        words = ["race", *words]
    arguments = parser.parse_args(words)
    try:
        arguments.problems = expand(getattr(arguments, "problems", ()))
    except ValueError as error:
        parser.error(str(error))
    return arguments


def main() -> None:
    arguments = _parse(sys.argv[1:])
    # Imported late, so that each command needs only its own dependencies.
    command = import_module(f".{arguments.command}", __package__)
    if arguments.command == "chart":
        command.draw(arguments.results, arguments.picture)
        return
    with TemporaryDirectory(prefix="bench-", dir=getattr(arguments, "directory", None)) as name:
        folder = Path(name).resolve()
        os.environ[FOLDER_VARIABLE] = str(folder)
        with closing(Runner(folder, arguments.threads, arguments.json)) as runner:
            command.main(runner, arguments)


if __name__ == "__main__":
    main()
