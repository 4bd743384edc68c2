"""Finite differences on regular grids."""

from collections.abc import Iterator
from functools import reduce

import numpy as np
import scipy.sparse as sp

from .parts import SEED, Sparse, block_diagonal, saddle_point, shuffled

DIFFUSION = (-1.0, 2.0, -1.0)
CONVECTION = (-1.6, 2.0, -0.4)
CONVECTION_WITH_DECAY = (-1.6, 2.1, -0.4)
# Around a ring, the first makes entries grow, and the second needs a chain of 2x2 pivots.
WINDING = (-0.1, -0.3, -0.4, -0.2, -0.3, 1.0)
HOPPING = (2.0, 0.9, 1.6, -0.6, 0.3, 0.02, 0.3, -0.6, 1.6, 0.9, 2.0)
UNEVEN = (0.01, 0.3, -0.27, -0.89, -0.45, -0.99, 0.06)
SHIFT = 0.37
DAMPING = 0.01j
MASS_DECADES = 4
SPECIES = 4
BAR_LENGTH = 5
REACTION_RATES = (0.1, 1.0)


def _along_each_axis(line: Sparse, m: int, dimensions: int) -> list[Sparse]:
    """A one-dimensional operator, applied along each axis of a grid in turn."""
    factors: Iterator[list[Sparse]] = (
        [line if other == axis else sp.eye_array(m) for other in range(dimensions)]
        for axis in range(dimensions)
    )
    # Without a format, kron stores the zeros of fairly dense factors.
    return [reduce(lambda a, b: sp.kron(a, b, format="csr"), each) for each in factors]


def grid(m: int, dimensions: int, stencil: tuple[float, ...], shift: complex = 0) -> Sparse:
    line = sp.diags_array(stencil, offsets=(-1, 0, 1), shape=(m, m))
    identity: Sparse = sp.eye_array(m**dimensions)
    return sum(_along_each_axis(line, m, dimensions), -shift * identity)


def bar(m: int) -> Sparse:
    """Poisson's equation on Rotkin and Toledo's grid, which is five times as long as it is wide."""
    return sp.kronsum(grid(m, 2, DIFFUSION), grid(BAR_LENGTH * m, 1, DIFFUSION), format="csr")


def banded(n: int) -> Sparse:
    return sp.diags_array((-1.0, -1.0, 5.0, -1.0, -1.0), offsets=range(-2, 3), shape=(n, n))


def ring(n: int, stencil: tuple[float, ...]) -> Sparse:
    rows = np.arange(n).repeat(len(stencil))
    columns = (rows + np.tile(np.arange(len(stencil)) - len(stencil) // 2, n)) % n
    return sp.csc_array((np.tile(stencil, n), (rows, columns)))


def disordered(n: int) -> Sparse:
    band = sp.diags_array(UNEVEN, offsets=range(-3, 4), shape=(n, n))
    return band + sp.diags_array(np.random.default_rng(SEED).standard_normal(n))


def divergence(m: int, dimensions: int) -> Sparse:
    # The boundary faces are unknowns too, which gives the divergence full rank.
    difference = sp.diags_array((-1.0, 1.0), offsets=(0, 1), shape=(m, m + 1))
    return sp.hstack(_along_each_axis(difference, m, dimensions))


def saddle(m: int) -> Sparse:
    B = divergence(m, 3)
    decades = MASS_DECADES * np.random.default_rng(SEED).uniform(-0.5, 0.5, B.shape[1])
    return saddle_point(sp.diags_array(10**decades), B)


def transport(m: int) -> Sparse:
    rng = np.random.default_rng(SEED)
    upwind: Sparse = sum(_along_each_axis(sp.eye_array(m) - sp.eye_array(m, k=-1), m, 3))
    rates = rng.uniform(*REACTION_RATES, (m**3, SPECIES, SPECIES))
    # What one species loses the others gain, so the columns stay diagonally dominant.
    reactions = rates.sum(axis=1, keepdims=True) * np.eye(SPECIES) - rates
    flow: Sparse = sp.kron(upwind, sp.eye_array(SPECIES), format="csr")
    return shuffled(flow + block_diagonal(reactions), rng)
