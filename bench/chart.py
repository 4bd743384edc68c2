"""The race as a picture: one bar for each problem and phase, losses included."""

import json
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from .phases import PHASES
from .reuse import WARNING
from .runner import Result
from .summary import BEST

WIN, LOSS, NOTE = "#2166ac", "#d6604d", "#555555"
WIDTH_INCHES = 13.0
ROW_INCHES = 0.3
MARGIN_INCHES = 1.5
LEAST_SPAN = 2.0
LABEL_ROOM = 1.35  # Exponent that widens the logarithmic axis for the figures beside the bars.
PANEL_GAP = 0.06
DPI = 130


def _draw_phase(axes: Axes, rows: list[Result], phase: str) -> None:
    span = LEAST_SPAN
    for y, row in enumerate(rows):
        value = row["ratios"].get(BEST, {}).get(phase)
        if value is None:
            axes.text(1, y, " no result", va="center", color=NOTE, fontsize="small")
            continue
        span = max(span, value, 1 / value)
        wins = value >= 1
        outside, inside = ("left", "right") if wins else ("right", "left")
        axes.barh(y, value - 1, left=1, height=0.7, color=WIN if wins else LOSS)
        axes.text(value, y, f" {value:.2f} ", ha=outside, va="center", fontsize="small")
        peer = f" {row['best'][phase]} "
        axes.text(1, y, peer, ha=inside, va="center", color=NOTE, fontsize="x-small")
    axes.set_xscale("log", base=2)
    axes.set_xlim(span**-LABEL_ROOM / LABEL_ROOM, span**LABEL_ROOM * LABEL_ROOM)
    axes.xaxis.set_major_locator(LogLocator(base=2, numticks=4))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.xaxis.set_major_formatter("{x:.3g}")
    axes.axvline(1, color="black", linewidth=0.8)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.tick_params(axis="x", labelsize="small")
    axes.tick_params(axis="y", length=0)
    axes.set_title(PHASES[phase].capitalize())


def draw(results_paths: list[Path], picture_path: Path) -> None:
    races = [json.loads(path.read_text()) for path in results_paths]
    results = races[0]
    rows = [row for race in races for row in race["rows"] if "ratios" in row]
    if not rows:
        raise SystemExit("the files hold no results of a race")
    height = MARGIN_INCHES + ROW_INCHES * len(rows)
    figure = Figure(figsize=(WIDTH_INCHES, height), layout="constrained")
    panels = figure.subplots(1, len(PHASES), sharey=True, gridspec_kw={"wspace": PANEL_GAP})
    for axes, phase in zip(panels, PHASES, strict=True):
        _draw_phase(axes, rows, phase)
    panels[0].set_yticks(range(len(rows)), [row["problem"] for row in rows])
    panels[0].set_ylim(len(rows) - 0.5, -0.5)
    title = f"The best peer over supernodal: {results['threads']} threads, {results['processor']}"
    figure.suptitle(f"{title}\n{WARNING}" if any("reused" in race for race in races) else title)
    figure.supxlabel(
        "Ratio of time or memory, on each panel's own logarithmic scale. "
        "Right of 1 (blue), supernodal wins; left of 1 (red), the named peer does.",
        fontsize="medium",
    )
    figure.savefig(picture_path, dpi=DPI)
