"""How strictly LDL and LU choose their pivots: each rule is tried if the last let entries grow."""

import math
from functools import lru_cache
from typing import NamedTuple

from .. import _core

# The usual threshold: few delays, and growth that one step of refinement repairs.
DEFAULT_THRESHOLD = 0.01
# Choosing a better pivot within a front costs no fill, so we do unless this one is this good.
PREFERRED_THRESHOLD = 0.25
# Growth may cost the results that are not refined this share of their digits.
GROWTH_POWER = 1 / 3


class Rule(NamedTuple):
    threshold: float
    preferred: float
    is_rook: bool = False
    equilibrates: bool = False  # in place of the scaling that a matching gives
    is_bounded: bool = True  # it gives up when the growth passes the limit
    is_impatient: bool = False  # and when delayed pivots pile up
    ordering: str | None = None  # in place of the analysis's


USUAL = Rule(DEFAULT_THRESHOLD, PREFERRED_THRESHOLD)
# Around a ring, growth compounds in the rows and columns that close it. Folded into a band, the
# ring has none such, and partial pivoting's growth depends on the band's width alone.
BANDED = Rule(0.5, 1.0, ordering="envelope")
# Partial pivoting lets a column double at each step. Testing the pivot's row as well stops that.
ROOK = Rule(0.1, 0.5, is_rook=True)
# Nearer to 1, a large front would try most of its columns for each pivot.
STRICTEST = Rule(0.5, 0.5, is_rook=True, equilibrates=True, is_bounded=False)
_DEFAULT_RULES = (USUAL, ROOK, STRICTEST)


def growth_limit(eps: float) -> float:
    return math.pow(eps, -GROWTH_POWER)


@lru_cache(maxsize=64)
def search(rule: Rule, eps: float, null_tolerance: float) -> _core.Pivoting:
    limit = growth_limit(eps) if rule.is_bounded else math.inf
    return _core.Pivoting(
        rule.threshold, rule.preferred, null_tolerance, limit, rule.is_rook, rule.is_impatient
    )


def is_lax(threshold: float | None) -> bool:
    return threshold is not None and threshold < DEFAULT_THRESHOLD


def rules(threshold: float | None) -> tuple[Rule, ...]:
    """Whoever asks for a lax threshold wants the diagonal, and keeps it unless it overflows."""
    if threshold is None:
        return _DEFAULT_RULES
    return Rule(threshold, threshold, is_bounded=not is_lax(threshold)), ROOK, STRICTEST
