"""Running the checks on the case that a family draws from a seed."""

import contextlib
import zlib

import numpy as np

from supernodal._testing import tuning
from tests import support

from . import results, solves
from .families import FAMILIES
from .reference import Reference
from .trial import Stop, Trial

ENGINES = {
    **support.ENGINES,
    "paged": {**support.ENGINES["panels"], "always_page_matrix": True, "most_matrix_bytes": 2000},
}
CHECKS = {
    check.__name__: check
    for check in (
        solves.solve,
        solves.columns,
        solves.unrefined,
        solves.spsolve,
        solves.single,
        solves.pickled,
        solves.refactor,
        solves.replayed,
        solves.pruned,
        solves.modify,
        solves.refusal,
        results.slogdet,
        results.inertia,
        results.condest,
        results.factors,
        results.inverse,
        results.schur,
        results.rank,
    )
}


def _generator(seed, *names):
    """A stream of its own for each check, so that one can be run alone."""
    return np.random.default_rng([seed, *(zlib.crc32(name.encode()) for name in names)])


def draw(family, seed):
    return FAMILIES[family](_generator(seed, family))


def run(family, seed, checks=CHECKS, options=None, engine=None):
    """A `Tally` for each check that applies.

    `options` go to every call that factors, so they must promise the default's accuracy. An
    `engine` is one of ENGINES, in place of the one that the solver would choose.
    """
    options = options or {}
    reference = Reference(draw(family, seed))
    flags = "".join(f' --option "{name}={value!r}"' for name, value in options.items())
    flags += f" --engine {engine}" if engine else ""
    tallies = {}
    for check in checks:
        trial = Trial(reference, _generator(seed, family, check), options)
        # References overflow on hopeless matrices. Calls of the solver are watched apart.
        with (
            contextlib.suppress(Stop),
            np.errstate(all="ignore"),
            tuning(**ENGINES.get(engine, {})),
        ):
            CHECKS[check](trial)
        tally = trial.tally
        command = f"python -m tests.differential 0 --seed {seed} --family {family} --check {check}"
        tally.failures = [f"{failure}  {command}{flags}" for failure in tally.failures]
        if tally.comparisons or tally.undecided:
            tallies[check] = tally
    return tallies
