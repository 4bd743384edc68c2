"""The quick, seeded form. Each failure comes with the command that reproduces it."""

import os

import numpy as np
import pytest

import supernodal

from .families import FAMILIES
from .reference import Dense
from .runner import CHECKS, run
from .trial import Tally

# Sanitizers make each case several times slower.
THINNING = 4 if os.environ.get("HYPOTHESIS_PROFILE") == "sanitized" else 1
SEEDS = 4
# Faults that only a few cases in a hundred show get more seeds, for their own checks alone.
MORE_SEEDS = 36
RARE = {
    "circulant": ["slogdet", "factors"],
    "growth": ["unrefined"],
    "drifting": ["spsolve"],
    "markov": ["rank"],
    "equal_rows": ["rank"],
    "assembled": ["modify"],
    "large_bordered": ["spsolve"],
}


def tally(family, seeds, checks=CHECKS, engine=None):
    total = Tally()
    for seed in seeds:
        for part in run(family, seed, checks, engine=engine).values():
            total.add(part)
    return total


def assert_passed(total):
    assert not total.failures, "\n".join(total.failures)
    assert total.comparisons


@pytest.mark.parametrize("family", FAMILIES)
def test_every_result(family):
    assert_passed(tally(family, range(SEEDS // THINNING)))


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["panels", "cores"])
@pytest.mark.parametrize("family", FAMILIES)
def test_every_result_by_the_other_engines(family, engine):
    assert_passed(tally(family, range(max(1, SEEDS // THINNING // 2)), engine=engine))


@pytest.mark.parametrize(
    ("seed", "check", "engine"),
    [(5035, "factors", None), (5410, "factors", None), (5051, "rank", "panels")],
)
def test_triangular_matrices_with_vast_inverses(seed, check, engine):
    assert_passed(tally("triangular", [seed], [check], engine))


@pytest.mark.parametrize(("seed", "engine"), [(9092, None), (12159, "cores")])
def test_a_null_pivot_moves_again_when_the_scaling_is_given_up(seed, engine):
    assert_passed(tally("equal_rows", [seed], ["rank"], engine))


@pytest.mark.parametrize(
    ("seed", "check"), [(12539, "spsolve"), (12539, "pruned"), (12403, "solve"), (12382, "schur")]
)
def test_partial_pivoting_on_graded_chains(seed, check):
    assert_passed(tally("graded", [seed], [check], "cores"))


def test_small_variables_of_a_stable_solve_in_single_precision():
    assert_passed(tally("circulant", [9497], ["solve"]))


def test_schur_of_a_chain_with_graded_rows():
    assert_passed(tally("graded", [31032], ["schur"]))


@pytest.mark.slow
@pytest.mark.parametrize("family", RARE)
def test_rare_faults(family):
    assert_passed(tally(family, range(SEEDS, SEEDS + MORE_SEEDS // THINNING), RARE[family]))


def test_the_reference_withstands_growth():
    n = 80
    M = np.eye(n) - np.tril(np.ones((n, n)), -1)
    M[:, -1] = np.linspace(0.5, 1, n)
    assert np.abs(M @ Dense(M).inverse - np.eye(n)).max() < 1e-12


@pytest.mark.parametrize(
    ("family", "spoil"),
    [
        ("complex_step", lambda x: x.real.astype(x.dtype)),
        ("one_way", lambda x: x * (abs(x) > np.finfo(x.dtype).eps * abs(x).max())),
    ],
)
def test_the_judge_sees_errors_that_no_norm_shows(monkeypatch, family, spoil):
    solve = supernodal.Factor.solve
    monkeypatch.setattr(supernodal.Factor, "solve", lambda *given: spoil(solve(*given)))
    monkeypatch.setattr(supernodal, "factorized", supernodal.lu)
    failures = tally(family, range(2 * SEEDS), ["solve"]).failures
    assert any("component" in failure for failure in failures)
