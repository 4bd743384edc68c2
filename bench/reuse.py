"""The peers' measurements from an earlier race, for quick comparisons during development."""

import json
from collections.abc import Collection
from pathlib import Path

from .cache import Problem
from .rounds import Rounds

WARNING = "The ratios are not from one run: the peers' figures are from an earlier race"


class EarlierRace:
    def __init__(self, path: Path, threads: int, output: Path | None) -> None:
        if output and output.resolve() == path.resolve():
            raise SystemExit(f"--json would overwrite {path}, which --reuse reads")
        try:
            race = json.loads(path.read_text())
            earlier_threads = race["threads"]
            self._rounds: dict[tuple[str, str, int], Rounds] = {
                (row["problem"], row["kind"], row["n"]): row["rounds"] for row in race["rows"]
            }
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise SystemExit(f"cannot read a race from {path}: {error!r}") from None
        if earlier_threads != threads:
            raise SystemExit(f"{path} was measured on {earlier_threads} threads, not {threads}")

    def rounds(self, problem: Problem, peers: Collection[str]) -> Rounds:
        """Of those of the peers that ran this problem, which may be none."""
        rounds = self._rounds.get((problem.name, problem.kind, problem.n), {})
        return {name: results for name, results in rounds.items() if name in peers}
