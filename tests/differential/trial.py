"""One check of one case: calling the solver, and recording the verdicts."""

import warnings
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse.linalg import MatrixRankWarning

import supernodal

from . import bounds
from .families import pick

# How often a check takes another ordering or threshold than the default.
SHARE_WITH_OPTIONS = 0.25
# The ways in which the solver says that it has no good answer.
COMPLAINTS = (np.linalg.LinAlgError, supernodal.AccuracyWarning, MatrixRankWarning)


class Stop(Exception):
    """The check cannot go on. Its verdict is already recorded."""


@dataclass
class Tally:
    cases: int = 0
    comparisons: int = 0
    undecided: int = 0
    failures: list = field(default_factory=list)

    def add(self, other):
        self.cases += other.cases
        self.comparisons += other.comparisons
        self.undecided += other.undecided
        self.failures += other.failures


def observe(call):
    """The result of a call, or None, and all that it raised or warned of."""
    with warnings.catch_warnings(record=True) as caught, np.errstate(all="warn", under="ignore"):
        warnings.simplefilter("always")
        try:
            result, errors = call(), []
        except Exception as error:
            result, errors = None, [error]
    return result, errors + [warning.message for warning in caught]


class Trial:
    def __init__(self, reference, rng, options):
        self.reference, self.rng = reference, rng
        self.A = reference.A.copy()
        self.tally = Tally(cases=1)
        self.options = {**self._draw_options(), **options}

    def _draw_options(self):
        if self.rng.random() >= SHARE_WITH_OPTIONS:
            return {}
        natural = ["natural"] if self.reference.is_dense else []
        ordering = pick(self.rng, "amd", "nested-dissection", *natural)
        return pick(self.rng, {"ordering": ordering}, {"pivot_threshold": 1})

    def expect(self, holds, otherwise):
        self.tally.comparisons += 1
        if not holds:
            self.tally.failures.append(f"{otherwise} [{self.reference.case}; {self.options}]")
        return holds

    def require(self, holds, otherwise):
        if not self.expect(holds, otherwise):
            raise Stop

    def compare(self, what, error, bound):
        ratio, part = bounds.excess(error, bound)
        return self.expect(ratio <= 1, f"{what}: {part} part is off by {ratio:.2g} bounds")

    def only_if(self, decidable):
        if not decidable:
            self.tally.undecided += 1
            raise Stop

    def call(self, what, call, may_complain=None):
        """The result of a silent call. A complaint ends the check, with or without blame."""
        result, complaints = observe(call)
        if complaints and all(isinstance(complaint, COMPLAINTS) for complaint in complaints):
            if may_complain is None:
                may_complain = not self.reference.is_well_conditioned
            # An order that the caller fixed may leave no stable factorization to find.
            is_fixed = self.options.get("ordering") == "natural"
            self.only_if(not (may_complain or (is_fixed and self.reference.grows_in_natural_order)))
        said = "; ".join(f"{type(complaint).__name__}: {complaint}" for complaint in complaints)
        self.require(not complaints, f"{what}: {said}")
        return result

    def factor(self, make=supernodal.factorized):
        return self.call(make.__name__, lambda: make(self.A, **self.options))
