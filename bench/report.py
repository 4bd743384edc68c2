"""Tables printed a row at a time, and the arithmetic of their summaries."""

from collections.abc import Iterable
from statistics import geometric_mean

from .runner import Result

LABEL_WIDTH = 24
CELL_WIDTH = 11
WRONG_ANSWER = 1e-10  # A backward error above this is not a solution.


def _text(value: object) -> str:
    if value is None:
        return "-"
    if isinstance(value, float):
        return f"{value:.0f}" if 1e2 <= value < 1e5 else f"{value:.3g}"
    return str(value)


def show(label: str, *cells: object) -> None:
    line = "".join(f" {_text(cell):>{CELL_WIDTH}}" for cell in cells)
    print(f"{label:<{LABEL_WIDTH}}{line}", flush=True)


def heading(title: str, *columns: str) -> None:
    print(f"\n{title}", flush=True)
    if columns:
        show("", *columns)


def is_wrong(result: Result) -> bool:
    return bool(result.get("error", 0) > WRONG_ANSWER)


def failed(label: str, result: Result) -> bool:
    """Whether a job gave no result or a wrong answer. Says so, and marks the result, if it did."""
    if is_wrong(result):
        result["failure"] = f"wrong answer, with a backward error of {result['error']:.1e}"
    if "failure" in result:
        show(label, f"FAILED: {result['failure']}")
    return "failure" in result


def ratio(numerator: float | None, denominator: float | None) -> float | None:
    """None unless both were measured and are above zero."""
    return numerator / denominator if numerator and denominator else None


def mean_ratio(ratios: Iterable[float | None]) -> float | None:
    known = [value for value in ratios if value]
    return geometric_mean(known) if known else None
