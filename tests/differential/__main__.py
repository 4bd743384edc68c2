"""Compare every result with SuperLU and dense LAPACK, for so many seconds.

Each round draws one case of each family from the next seed. The exit status is 1 on any failure.
"""

import argparse
import ast
import itertools
import sys
import time
from collections import defaultdict

from .families import FAMILIES
from .runner import CHECKS, ENGINES, run
from .trial import Tally


def option(text):
    name, _, value = text.partition("=")
    try:
        return name, ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return name, value


def parse():
    parser = argparse.ArgumentParser("python -m tests.differential", description=__doc__)
    add = parser.add_argument
    add("seconds", type=float, help="no round starts after this; 0 runs one")
    add("--seed", type=int, default=0, help="of the first round")
    add("--rounds", type=int, help="stop after so many, for counts that repeat")
    add("--family", action="append", choices=FAMILIES, metavar="F", help=", ".join(FAMILIES))
    add("--check", action="append", choices=CHECKS, metavar="C", help=", ".join(CHECKS))
    add("--option", action="append", type=option, default=[], help="name=value, for factorized")
    add("--engine", choices=ENGINES, help="in place of the one that the solver would choose")
    add("--show", type=int, default=1, help="failures to print for each family and check")
    return parser.parse_args()


def print_table(title, tallies):
    print(f"\n{title:16}{'cases':>8}{'comparisons':>13}{'undecided':>11}{'failures':>10}")
    for name, tally in tallies.items():
        counts = f"{tally.cases:8}{tally.comparisons:13}{tally.undecided:11}"
        print(f"{name:16}{counts}{len(tally.failures):10}")


def main():
    arguments = parse()
    families, checks = arguments.family or list(FAMILIES), arguments.check or list(CHECKS)
    by_family = {name: Tally() for name in [*families, "all"]}
    by_check = {name: Tally() for name in checks}
    shown = defaultdict(int)
    end = time.monotonic() + arguments.seconds
    for seed in itertools.islice(itertools.count(arguments.seed), arguments.rounds):
        for family in families:
            case = Tally()
            for check, tally in run(
                family, seed, checks, dict(arguments.option), arguments.engine
            ).items():
                by_check[check].add(tally)
                case.add(tally)
                if tally.failures and shown[family, check] < arguments.show:
                    shown[family, check] += 1
                    print(tally.failures[0], flush=True)
            case.cases = 1
            by_family[family].add(case)
            by_family["all"].add(case)
        if time.monotonic() >= end:
            break
    print_table("check", by_check)
    print_table("family", by_family)
    return bool(by_family["all"].failures)


if __name__ == "__main__":
    sys.exit(main())
