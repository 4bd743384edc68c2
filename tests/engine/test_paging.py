"""Factoring within a memory limit."""

import copy
import os
import re

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import supernodal
from bench.problems import generate
from supernodal._testing import file_fault, least_memory, tuning

from ..support import (
    METHODS,
    TINY,
    any_matrix,
    assert_close,
    backward_error,
    eps,
    on_linux,
    problem,
    random,
    run_python,
    tunings,
)

LARGE = ["poisson3d:28", "shifted3d:28", "convection3d:26"]


def least(A, **options):
    return least_memory(supernodal.analyze(A, memory_limit=1, **options))


@given(
    any_matrix,
    st.sampled_from(METHODS),
    tunings,
    st.sampled_from([0, 500, 3000, 20_000, 10**6]),
    st.integers(1, 3),
    st.sampled_from("NH"),
)
def test_any_limit_gives_the_answer_of_memory(A, method, sizes, spare, threads, trans):
    b = random((A.shape[0], 3), A.dtype)
    make = supernodal.factorized
    with tuning(**sizes):
        expected = make(A, method=method).solve(b, trans)
        kind = make(A).kind
        with tuning(always_page=True):
            options = {
                "method": method,
                "threads": threads,
                "memory_limit": least(A, kind=kind, method=method) + spare,
            }
            F = supernodal.analyze(A, kind, **options).factorize(A)
            assert F.stats["out_of_core"]
            assert_close(F.solve(b, trans), expected, 1e4 * eps(A.dtype))
            if trans == "N" and (A.diagonal().real > 0).all() == (kind == "cholesky"):
                options["memory_limit"] += 10**4
                assert_close(
                    supernodal.spsolve(A, b, refine=False, **options).reshape(b.shape),
                    expected,
                    1e5 * eps(A.dtype),
                )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("spare", [0, 100_000])
def test_many_windows(method, spare):
    A = generate("poisson3d:14")
    b = random((A.shape[0], 2))
    with tuning(**TINY, always_page=True):
        limit = least(A, method=method) + spare
        one, other = (
            supernodal.factorized(A, method=method, memory_limit=limit, threads=t) for t in (1, 3)
        )
        assert one.stats["bytes_read"] > 0
        assert backward_error(A, one(b), b) < 1e-15
        assert np.array_equal(one(b), other(b))


@pytest.mark.slow
@pytest.mark.parametrize("name", LARGE)
def test_the_least_limit_is_reported_and_does(name):
    A = generate(name)
    b = random(A.shape[0])
    kind = supernodal.factorized(A).kind
    make = getattr(supernodal, kind)
    with pytest.raises(MemoryError, match="at least") as caught:
        make(A, memory_limit="1MB")
    needed = int(re.search(r"(\d+) bytes", str(caught.value))[1])
    with pytest.raises(MemoryError):
        make(A, memory_limit=needed - 1)
    F = make(A, memory_limit=needed)
    assert F.stats["out_of_core"]
    assert backward_error(A, F(b), b) < 4e-15


@pytest.mark.slow
@on_linux
@pytest.mark.skipif("LD_PRELOAD" in os.environ, reason="a sanitizer takes memory of its own")
@pytest.mark.parametrize(
    ("name", "limit", "paged"),
    [
        ("poisson3d:40", 45e6, True),
        ("poisson3d:40", 1e9, False),
        ("poisson2d:400", 60e6, True),
        ("convection3d:34", 90e6, True),
        ("shifted3d:36", 70e6, True),
    ],
)
def test_limit_and_prediction_hold(name, limit, paged):
    grown, predicted, is_paged = run_python(f"""
        import numpy as np, supernodal
        from bench.measure import PeakMemory
        from bench.problems import generate
        A = generate({name!r})
        b = np.ones(A.shape[0])
        peak = PeakMemory()
        F = supernodal.factorized(A, memory_limit={limit})
        F(b)
        print(peak.growth() - b.nbytes)
        print(supernodal.analyze(A, memory_limit={limit}).peak_bytes, F.stats["out_of_core"])
    """).split()
    assert is_paged == str(paged)
    assert int(grown) <= limit
    assert int(grown) <= int(predicted) or not name.startswith("poisson")


@pytest.mark.slow
@on_linux
@pytest.mark.skipif("LD_PRELOAD" in os.environ, reason="a sanitizer takes memory of its own")
@pytest.mark.parametrize("name", ["poisson3d:50", "triangles:200000"])
@pytest.mark.parametrize("threads", [2, 16])
def test_the_least_limit_holds_what_threads_have_freed(name, threads):
    limit = least(generate(name), threads=threads)
    grown = run_python(f"""
        import supernodal
        from bench.measure import PeakMemory
        from bench.problems import generate
        A = generate({name!r})
        peak = PeakMemory()
        supernodal.factorized(A, memory_limit={limit}, threads={threads})
        print(peak.growth())
    """)
    assert int(grown) <= limit


@pytest.mark.slow
@on_linux
@pytest.mark.skipif("LD_PRELOAD" in os.environ, reason="a sanitizer takes memory of its own")
def test_refactor_near_the_limit_takes_no_more_than_the_first_time():
    """The earlier factor's pages must not lie idle under the stack of fronts."""
    first, second = run_python("""
        import supernodal
        from bench.measure import PeakMemory
        from bench.problems import generate
        A = generate("convection3d:32")
        limit = 1.3 * supernodal.analyze(A, threads=1).peak_bytes
        peak = PeakMemory()
        F = supernodal.factorized(A, memory_limit=limit, threads=1)
        assert not F.stats["out_of_core"]
        print(peak.growth())
        F.refactor(A)
        print(peak.growth())
    """).split()
    assert int(second) < 1.08 * int(first)


@pytest.mark.slow
@on_linux
@pytest.mark.skipif("LD_PRELOAD" in os.environ, reason="a sanitizer takes memory of its own")
@pytest.mark.parametrize(("times", "has_room"), [(1.1, False), (3, True)])
def test_the_limit_holds_when_a_solve_factors_again(times, has_room):
    limit = int(times * least(generate("interior:200")))
    grown, said = run_python(f"""
        import warnings, numpy as np, supernodal
        from bench.measure import PeakMemory, right_hand_side
        from bench.problems import generate
        A = generate("interior:200")
        b, peak = right_hand_side(A), PeakMemory()
        with warnings.catch_warnings(record=True) as caught:
            F = supernodal.factorized(A, memory_limit={limit})
            F(b)
        assert F._slot.fallback is not None
        print(peak.growth(), repr(str(caught[-1].message)))
    """).split(maxsplit=1)
    assert int(grown) <= limit
    assert ("too little memory" not in said) == has_room


def test_a_copy_keeps_to_the_limit_when_an_update_factors_again():
    A = generate("poisson3d:20")
    F = copy.copy(supernodal.factorized(A, memory_limit="18MB", threads=1))
    F.update(sp.csc_array(([1.0, -1.0], ([0, 7999], [0, 0])), (8000, 1)))
    assert F.stats["out_of_core"]


@pytest.mark.slow
def test_solve_streams_once_for_each_sweep():
    A = generate("poisson3d:30")
    F = supernodal.factorized(A, memory_limit="24MB")
    before = F.stats["bytes_read"]
    F(random((A.shape[0], 20)))
    assert F.stats["bytes_read"] - before == pytest.approx(2 * F.stats["factor_bytes"], rel=0.1)


@pytest.mark.parametrize("kind", ["cholesky", "ldl", "lu"])
def test_spsolve_eliminates_during_the_factorization(kind):
    A = problem(kind)
    b = random(A.shape[0])

    def transfers(solve):
        with tuning(always_page=True), file_fault("failed", 10**6):
            assert backward_error(A, solve(), b) < 1e-13
            return 10**6 - supernodal._core.inject_fault("disk-full", -1)

    assert transfers(lambda: supernodal.spsolve(A, b, refine=False)) < transfers(
        lambda: supernodal.factorized(A, refine=False)(b)
    )


@pytest.mark.slow
def test_delays_that_outgrow_the_plan_spill():
    A = generate("shifted3d:20") - 5 * sp.eye_array(8000)
    b = random(8000)
    limit = supernodal.analyze(A, "lu", threads=2).peak_bytes
    analysis = supernodal.analyze(A, "lu", pivot_threshold=1.0, memory_limit=limit)
    F = analysis.factorize(A)
    assert (analysis.out_of_core, F.stats["out_of_core"]) == (False, True)
    assert np.array_equal(F(b), supernodal.lu(A, pivot_threshold=1.0)(b))


@pytest.mark.slow
def test_many_small_contributions_keep_to_the_limit():
    """Each of 3000 leaves passes a block of 150 rows to one root: 540 MB if they piled up."""
    rng = np.random.default_rng(0)
    rows = np.concatenate([3000 + rng.permutation(1200)[:150] for _ in range(3000)])
    border = sp.coo_array(
        (np.ones(len(rows)), (rows, np.repeat(np.arange(3000), 150))), (4200, 4200)
    )
    A = border + border.T - 2000 * sp.eye_array(4200)
    with tuning(always_page=True):
        F = supernodal.ldl(A, ordering="natural", memory_limit="80MB")
    assert F.stats["bytes_written"] < 1.1 * F.stats["factor_bytes"]
    assert backward_error(A, F(np.ones(4200)), np.ones(4200)) < 4e-15


@pytest.mark.slow
def test_a_freed_copy_of_the_input_is_made_again():
    """The Cholesky factorization fails, so LDL needs the converted matrix a second time."""
    A = generate("poisson2d:200")
    b = random(A.shape[0])
    F = supernodal.factorized(A.tocoo(), shift=-0.01)
    assert F.kind == "ldl"
    assert backward_error(A - 0.01 * sp.eye_array(A.shape[0]), F(b), b) < 4e-15


def test_copies_of_the_input_count_against_the_limit():
    A = generate("elasticity3d:8")
    with tuning(always_page=True):
        assert least(A.tocoo()) >= least(A) + A.data.nbytes / 2


@pytest.mark.slow
@on_linux
@pytest.mark.skipif("LD_PRELOAD" in os.environ, reason="a sanitizer takes memory of its own")
@pytest.mark.parametrize("name", ["poisson3d:48", "convection3d:40"])
def test_factor_just_over_the_limit_keeps_most_of_itself(name, tmp_path):
    for line in run_python(f"""
        import numpy as np, supernodal
        from bench.measure import PeakMemory
        from bench.problems import generate
        A = generate({name!r})
        b = np.ones(A.shape[0])
        whole = supernodal.factorized(A, method="multifrontal" if "conv" in {name!r} else "auto")
        expected, limit = whole(b), whole.stats["factor_bytes"] * 1.05
        whole.save({str(tmp_path / "factor")!r})
        whole.close()
        peak = PeakMemory()
        def report(F):
            before = F.stats["bytes_read"]
            assert F.stats["out_of_core"] and np.allclose(F(b), expected, rtol=1e-11, atol=0)
            print((F.stats["bytes_read"] - before) / F.stats["factor_bytes"], peak.growth() / limit)
        with supernodal.factorized(A, memory_limit=limit, refine=False) as F:
            report(F)
            F.refactor(A)
            report(F)
        report(supernodal.load({str(tmp_path / "factor")!r}, memory_limit=limit))
    """).splitlines():
        read, used = map(float, line.split())
        assert 0 < read < (0.8 if name.startswith("poisson") else 0.5)
        assert used <= 1
