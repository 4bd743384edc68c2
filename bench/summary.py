"""The closing tables of a race, one for each group of problems."""

from .cache import Kind
from .phases import PHASES
from .report import heading, mean_ratio, show
from .runner import Result

BEST = "best peer"
GROUPS = {
    "Positive definite": (Kind.DEFINITE,),
    "Indefinite": (Kind.SYMMETRIC, Kind.HERMITIAN),
    "Unsymmetric": (Kind.GENERAL,),
}


def _show_rows(title: str, rows: list[Result]) -> None:
    heading(f"{title}: the {BEST} over ours (above 1, we win)", *PHASES.values(), "of DGEMM")
    for row in rows:
        if BEST in row["ratios"]:
            show(row["problem"], *row["ratios"][BEST].values(), f"{row['dgemm_share']:.0%}")
        else:
            show(row["problem"], "no comparison, and left out of the means")


def _means(rows: list[Result], peers: list[str]) -> Result:
    means = {}
    for name in (BEST, *peers):
        if ratios := [row["ratios"][name] for row in rows if name in row["ratios"]]:
            means[name] = {phase: mean_ratio(each[phase] for each in ratios) for phase in PHASES}
            show(f"geomean, {name}", *means[name].values(), f"({len(ratios)} rows)")
    return means


def _worst(rows: list[Result]) -> Result:
    worst = {}
    for phase, title in PHASES.items():
        if known := [row for row in rows if row["ratios"].get(BEST, {}).get(phase)]:
            row = min(known, key=lambda row: row["ratios"][BEST][phase])
            value, peer = row["ratios"][BEST][phase], row["best"][phase]
            worst[phase] = {"ratio": value, "problem": row["problem"], "peer": peer}
            show(f"worst, {title}", value, f"on {row['problem']}, against {peer}")
    return worst


def summarize(rows: list[Result], peers: list[str]) -> Result:
    """Print the tables, and return their figures."""
    means, worst = {}, {}
    for title, kinds in GROUPS.items():
        if group := [row for row in rows if row["kind"] in kinds]:
            _show_rows(title, group)
            means[title] = _means(group, peers)
            worst[title] = _worst(group)
    return {"geometric_means": means, "worst_ratios": worst}
