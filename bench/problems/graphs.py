"""Matrices of irregular graphs: meshes, statistical models and networks."""

from itertools import combinations
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .parts import SEED, Sparse, block_diagonal, shuffled

MESH_SHIFT = 1e-3
LEVEL_RATIO = 30
OBSERVATIONS_PER_LEVEL = 10

INPUTS_PER_BUYER = 10
SUPPLIER_SKEW = 3  # The power of a uniform draw, which favours the lowest numbers.
FEEDBACK_SHARE = 0.02
INPUT_WEIGHTS = (0.01, 0.09)  # A buyer's inputs sum to under 1, so I - T is nonsingular.

BUSES_PER_EXTRA_LINE = 8
LINE_REACH = 50  # The most by which the numbers of a line's two buses differ.
SUSCEPTANCES = (1.0, 10.0)
CONDUCTANCES = (0.1, 1.0)
SHUNT = 0.01


def laplacian(n: int, tails: NDArray[Any], heads: NDArray[Any]) -> Sparse:
    """The shifted Laplacian of a graph whose edges may be listed more than once."""
    edges = sp.csr_array((np.ones(len(tails)), (tails, heads)), shape=(n, n))
    adjacency = edges + edges.T
    adjacency.data[:] = 1
    return sp.diags_array(adjacency.sum(axis=0) + MESH_SHIFT) - adjacency


def delaunay(n: int, dimensions: int) -> Sparse:
    from scipy.spatial import Delaunay  # Slow to import, and most problems do without.

    cells = Delaunay(np.random.default_rng(SEED).random((n, dimensions))).simplices
    edges = cells[:, list(combinations(range(dimensions + 1), 2))].reshape(-1, 2)
    return laplacian(n, edges[:, 0], edges[:, 1])


def crossed(n: int) -> Sparse:
    rng = np.random.default_rng(SEED)
    count = OBSERVATIONS_PER_LEVEL * n
    effects = [
        sp.eye_array(levels, format="csr")[rng.integers(levels, size=count)]
        for levels in (n, max(n // LEVEL_RATIO, 1))
    ]
    Z = sp.hstack(effects, format="csr")
    return Z.T @ Z + sp.eye_array(Z.shape[1])


def bordered(A: Sparse) -> Sparse:
    """Positive definite A with a dense first row and column added."""
    n = A.shape[0] + 1
    star = laplacian(n, np.zeros(n - 1, dtype=int), np.arange(1, n))
    return star + sp.block_diag([sp.eye_array(1), A])


def supply(n: int) -> Sparse:
    rng = np.random.default_rng(SEED)
    buyers = np.repeat(np.arange(n), INPUTS_PER_BUYER)
    suppliers = (buyers * rng.random(len(buyers)) ** SUPPLIER_SKEW).astype(np.int64)
    feeds_back = (buyers < n // 2) & (rng.random(len(buyers)) < FEEDBACK_SHARE)
    suppliers[feeds_back] = rng.integers(n // 2, size=np.count_nonzero(feeds_back))
    weights = rng.uniform(*INPUT_WEIGHTS, len(buyers))
    T = sp.csr_array((weights, (suppliers, buyers)), shape=(n, n))
    return shuffled(sp.eye_array(n) - T, rng)


def network(n: int) -> Sparse:
    rng = np.random.default_rng(SEED)
    # One line from each bus to an earlier one makes a tree; the rest close loops.
    tails = np.concatenate([np.arange(1, n), rng.integers(1, n, n // BUSES_PER_EXTRA_LINE)])
    heads = rng.integers(np.maximum(tails - LINE_REACH, 0), tails)
    buses: Sparse = sp.eye_array(n, format="csr")
    incidence = sp.kron(buses[tails] - buses[heads], sp.eye_array(2), format="csr")
    b, g = (rng.uniform(*span, (len(tails), 1, 1)) for span in (SUSCEPTANCES, CONDUCTANCES))
    # The symmetric part of each block is definite, and so is that of the whole.
    lines = block_diagonal(b * np.eye(2) + g * np.array([[0, 1], [-1, 0]]))
    return shuffled(incidence.T @ lines @ incidence + SHUNT * sp.eye_array(2 * n), rng)
