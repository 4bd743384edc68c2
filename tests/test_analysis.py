import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import supernodal
from bench.problems import generate
from supernodal import _plot
from supernodal._testing import task_graph, tuning

from .support import (
    ORDERINGS,
    backward_error,
    dense,
    matrices,
    needs_metis,
    orderings,
    problem,
    random,
    seeds,
    tunings,
)


def filled(A, perm):
    pattern = dense(A)[np.ix_(perm, perm)] != 0
    for j in range(len(pattern)):
        below = j + np.flatnonzero(pattern[j:, j])
        pattern[np.ix_(below, below)] = True
    return np.tril(pattern)


@given(st.data(), matrices("cholesky"), tunings)
def test_counts_are_those_of_elimination(data, A, sizes):
    ordering = data.draw(orderings(A.shape[0]))
    with tuning(**sizes):
        analysis = supernodal.analyze(A, ordering=ordering)
        F = analysis.factorize(A)
    counts = filled(A, analysis.perm).sum(axis=0)
    assert sorted(analysis.perm) == list(range(A.shape[0]))
    assert np.array_equal(analysis.perm, F.perm)
    assert analysis.nnz == F.nnz == counts.sum()
    if not isinstance(ordering, str):
        assert analysis.flops == (counts**2).sum() * (4 if A.dtype.kind == "c" else 1)


@given(st.integers(1, 400), st.sampled_from([1, 2, 6]), st.integers(0, 5), st.integers(1, 3), seeds)
def test_minimum_degree_knows_the_counts_of_its_order(n, degree, hubs, repeats, seed):
    """Long lists are put off, and repeated rows are merged before it starts."""
    rng = np.random.default_rng(seed)
    heads = np.concatenate([rng.integers(n, size=degree * n), np.arange(hubs).repeat(90) % n])
    edges = sp.coo_array((np.ones(len(heads)), (heads, rng.integers(n, size=len(heads)))), (n, n))
    A = sp.kron(edges + edges.T + sp.eye_array(n), np.ones((repeats, repeats)), format="csc")
    A = A + A.sum() * sp.eye_array(n * repeats)
    with tuning(partition_refinement=False, column_flops=0):
        analysis = supernodal.analyze(A, ordering="amd")
        assert analysis.flops == supernodal.analyze(A, ordering=analysis.perm).flops
        b = random(A.shape[0])
        assert backward_error(A, analysis.factorize(A)(b), b) < 4e-15


@needs_metis
@pytest.mark.parametrize(
    "name", ["poisson2d:60", "poisson3d:16", "triangles:4000", "elasticity3d:7"]
)
def test_orderings_are_near_metis(name):
    A = generate(name)
    flops = {ordering: supernodal.analyze(A, ordering=ordering).flops for ordering in ORDERINGS}
    assert flops["nested-dissection"] < 1.3 * flops["metis"]
    assert max(flops["amd"], flops["auto"]) < min(2.5 * flops["metis"], flops["natural"])


def test_small_world_is_not_taken_for_a_mesh_of_tetrahedra():
    """It has their degree and nearly as many levels, but minimum degree suits it better."""
    n = 24000
    rng = np.random.default_rng(0)
    tails = np.repeat(np.arange(n), 6)
    heads = (tails + np.tile(np.arange(1, 7), n)) % n
    heads = np.where(rng.random(6 * n) < 0.02, rng.integers(n, size=6 * n), heads)
    edges = sp.csc_array((np.ones(6 * n), (tails, heads)), (n, n))
    A = edges + edges.T + 100 * sp.eye_array(n)
    assert supernodal.analyze(A).flops == supernodal.analyze(A, ordering="amd").flops


@pytest.mark.slow
def test_dissection_does_not_depend_on_threads():
    A = generate("poisson3d:30")
    one, other = (
        supernodal.analyze(A, ordering="nested-dissection", threads=t).perm for t in (1, 3)
    )
    assert np.array_equal(one, other)


@pytest.mark.parametrize("ordering", ["auto", "amd", "nested-dissection"])
def test_star_and_components_have_no_fill(ordering):
    n = 100_000
    every = np.arange(n)
    for other in (0 * every, every ^ 1):
        edges = sp.coo_array((np.ones(n), (every, other)), (n, n))
        A = sp.csc_array(edges + edges.T + n * sp.eye_array(n))
        assert supernodal.factorized(A, ordering=ordering).nnz == sp.tril(A).nnz


@pytest.mark.slow
def test_deep_tree():
    A = generate("banded:300000")
    b = random(300000)
    for make in (supernodal.cholesky, supernodal.lu):
        assert backward_error(A, make(A)(b), b) < 1e-15


@given(st.lists(st.integers(0, 40), min_size=1, max_size=60), st.integers(1, 40), tunings)
def test_band_of_varying_width(reaches, widest, sizes):
    rows = np.arange(len(reaches))
    last = np.maximum.accumulate(rows + np.mod(reaches, widest))
    lower = (rows[:, None] >= rows) & (rows[:, None] <= last)
    L = lower * random(lower.shape)
    A = L + L.T + np.diag(np.abs(L).sum(axis=0) + np.abs(L).sum(axis=1) + 2)
    with tuning(**sizes):
        analysis = supernodal.analyze(A)
        assert analysis.stats["ordering"] == "natural"
        assert analysis.flops == (lower.sum(axis=0) ** 2).sum()
        assert np.allclose(dense(analysis.factorize(A).L), np.linalg.cholesky(A), 0, 1e-13)


def test_unconnected_bands_stay_apart():
    A = sp.block_diag([generate("banded:7"), generate("banded:6")])
    x = supernodal.factorized(A)(np.r_[np.nan, np.ones(12)])
    assert np.array_equal(np.isnan(x), np.arange(13) < 7)


@pytest.mark.slow
@pytest.mark.parametrize("make", [supernodal.cholesky, supernodal.ldl, supernodal.lu])
def test_twigs_do_not_cut_a_dense_root(make):
    A = generate("crossed:18000")
    first, _, _ = supernodal.analyze(A)._structure.supernodes()
    assert np.diff(first).max() > 350  # of 600 columns
    b = random(A.shape[0])
    x = make(A, threads=1)(b)
    assert backward_error(A, x, b) < 1e-15
    assert np.array_equal(x, make(A, threads=3)(b))


@pytest.mark.parametrize(("sibling", "widths"), [(20, [20, 980]), (100, [100, 100, 800])])
def test_wide_supernode_joins_its_parent_unless_it_would_wait(sibling, widths):
    """Two cliques hang from a third, and the first misses only one of its variables."""
    A, root = np.eye(1000) * 1000, 100 + sibling
    for clique in np.r_[:100, root + 1 : 1000], np.r_[100 : root + 60], np.r_[root:1000]:
        A[np.ix_(clique, clique)] += 1
    first, _, _ = supernodal.analyze(A, ordering="natural")._structure.supernodes()
    assert sorted(np.diff(first)) == widths


@needs_metis
def test_partition_refinement_gives_fewer_blocks():
    def blocks(refine):
        with tuning(partition_refinement=refine):
            _, _, rows = supernodal.analyze(
                generate("poisson3d:16"), ordering="metis"
            )._structure.supernodes()
        return np.count_nonzero(np.diff(rows) != 1)

    assert blocks(True) < 0.7 * blocks(False)


@pytest.mark.parametrize("kind", ["cholesky", "ldl", "lu"])
def test_one_analysis_gives_independent_factors(kind):
    A = problem(kind)
    b = random(A.shape[0])
    analysis = supernodal.analyze(A, kind)
    subset = sp.diags_array(np.arange(1.0, A.shape[0] + 1))
    factors = [analysis.factorize(B) for B in (A, 2 * A, subset)]
    for B, F in zip((A, 2 * A, subset), factors, strict=True):
        assert F.kind == kind
        assert backward_error(B, F(b), b) < 4e-15
    wider = A.tolil()
    wider[0, 60] = wider[60, 0] = 1e-3
    for factor in (analysis.factorize, factors[0].refactor):
        with pytest.raises(ValueError, match=r"A\[(0, 60|60, 0)\] is outside the analysed pattern"):
            factor(wider)
        with pytest.raises(ValueError, match="order"):
            factor(sp.eye_array(3))


def test_stored_zeros_belong_to_the_pattern():
    A = sp.csc_array(generate("poisson2d:5"))
    placeholder = A.copy()
    placeholder.data[:] = 0
    assert (
        backward_error(A, supernodal.analyze(placeholder).factorize(A)(np.ones(25)), np.ones(25))
        < 1e-15
    )


@pytest.mark.slow
def test_repr_says_whether_it_fits():
    A = generate("poisson3d:24")
    assert "fits in memory" in repr(supernodal.analyze(A))
    assert ", natural ordering," in repr(supernodal.analyze(A, ordering="natural"))
    assert "fits out of core" in repr(supernodal.analyze(A, memory_limit="12MB"))
    assert "does not fit" in repr(supernodal.analyze(A, memory_limit="1MB"))


@pytest.mark.slow
def test_simulated_time_lies_between_its_bounds():
    analysis = supernodal.analyze(generate("poisson3d:24"))
    serial, wide = task_graph(analysis, 1), task_graph(analysis, 8)
    assert serial["simulated_time"] == pytest.approx(serial["work"])
    assert (
        max(wide["work"] / 8, wide["critical_path"])
        <= wide["simulated_time"]
        <= wide["work"] / 8 + wide["critical_path"]
    )


def test_plot_shows_the_structure():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    A = generate("poisson2d:8")
    with tuning(merge_growth=-1.0):
        analysis = supernodal.analyze(A, ordering="amd")
    structure = filled(A, analysis.perm)
    assert np.array_equal(analysis.plot().images[0].get_array().filled(0), structure)
    pyplot.close("all")
    coarse = _plot.density(*analysis._structure.supernodes(), 16)
    assert np.array_equal(coarse, structure.reshape(16, 4, 16, 4).mean(axis=(1, 3)))


@pytest.mark.parametrize(("m", "ordering"), [(7, "amd"), (10, "natural"), (16, "amd")])
def test_only_a_tiny_band_that_is_no_toy_goes_unordered(m, ordering):
    assert supernodal.analyze(generate(f"convection2d:{m}")).stats["ordering"] == ordering
