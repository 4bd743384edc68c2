"""Linear elasticity on a cube of hexahedra."""

from functools import reduce
from itertools import product

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .parts import SEED, Sparse, symmetrized

POISSON_RATIO = 0.3


def _hexahedron_stiffness() -> NDArray[np.float64]:
    """The 24 x 24 stiffness of a unit cube, from integrals of 1-D hat functions."""
    # integral[p][q][i, j] is that of the p-th derivative of hat i times the q-th of hat j.
    mixed = np.array([[-1, -1], [1, 1]]) / 2
    integral = [[np.array([[2, 1], [1, 2]]) / 6, mixed.T], [mixed, np.array([[1, -1], [-1, 1]])]]
    gradients = np.empty((8, 3, 8, 3))
    for a, b in product(range(3), repeat=2):
        gradients[:, a, :, b] = reduce(np.kron, [integral[k == a][k == b] for k in range(3)])
    shear = 1 / (2 * (1 + POISSON_RATIO))
    lame = 2 * shear * POISSON_RATIO / (1 - 2 * POISSON_RATIO)
    coupling = lame * gradients + shear * gradients.transpose(0, 3, 2, 1)
    laplacian = np.einsum("iaja->ij", gradients)
    return coupling.reshape(24, 24) + shear * np.kron(laplacian, np.eye(3))


def elasticity(m: int) -> Sparse:
    nodes = np.arange((m + 1) ** 3, dtype=np.int32).reshape(m + 1, m + 1, m + 1)
    corners = nodes[:m, :m, :m].reshape(-1, 1) + nodes[:2, :2, :2].ravel()
    unknowns = (3 * corners[:, :, None] + np.arange(3, dtype=np.int32)).reshape(-1, 24)
    values = np.outer(np.random.default_rng(SEED).uniform(1, 2, m**3), _hexahedron_stiffness())
    places = np.repeat(unknowns, 24, axis=1).ravel(), np.tile(unknowns, 24).ravel()
    clamped = 3 * (m + 1) ** 2
    return symmetrized(sp.csc_array((values.ravel(), places))[clamped:, clamped:])
