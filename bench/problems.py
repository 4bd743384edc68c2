"""The benchmark matrices, by "name:size" or by the path of a .npz file."""

from collections.abc import Callable, Iterable
from functools import reduce
from itertools import combinations, product
from math import isqrt
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

SEED = 0
DIFFUSION = (-1.0, 2.0, -1.0)
CONVECTION = (-1.6, 2.0, -0.4)
SHIFT = 0.37
DAMPING = 0.01j
MESH_SHIFT = 1e-3
POISSON_RATIO = 0.3
LEVEL_RATIO = 30
OBSERVATIONS_PER_LEVEL = 10
MASS_DECADES = 4

SUITE = (
    "poisson2d:100",
    "poisson2d:1000",
    "poisson3d:40",
    "poisson3d:60",
    "elasticity3d:30",
    "triangles:500000",
    "tetrahedra:60000",
    "crossed:60000",
    "banded:1000000",
    "convection2d:700",
    "convection3d:50",
    "shifted3d:50",
    "saddle3d:35",
    "helmholtz3d:40",
)


def _along_each_axis(line: sp.sparray, m: int, dimensions: int) -> list[sp.sparray]:
    """A one-dimensional operator, applied along each axis of a grid in turn."""
    factors = (
        [line if other == axis else sp.eye_array(m) for other in range(dimensions)]
        for axis in range(dimensions)
    )
    # Without a format, kron stores the zeros of fairly dense factors.
    return [reduce(lambda a, b: sp.kron(a, b, format="csr"), each) for each in factors]


def _grid(m: int, dimensions: int, stencil: tuple[float, ...], shift: complex = 0) -> sp.sparray:
    line = sp.diags_array(stencil, offsets=(-1, 0, 1), shape=(m, m))
    return sum(_along_each_axis(line, m, dimensions), -shift * sp.eye_array(m**dimensions))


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


def _elasticity(m: int) -> sp.sparray:
    nodes = np.arange((m + 1) ** 3, dtype=np.int32).reshape(m + 1, m + 1, m + 1)
    corners = nodes[:m, :m, :m].reshape(-1, 1) + nodes[:2, :2, :2].ravel()
    unknowns = (3 * corners[:, :, None] + np.arange(3, dtype=np.int32)).reshape(-1, 24)
    values = np.outer(np.random.default_rng(SEED).uniform(1, 2, m**3), _hexahedron_stiffness())
    places = np.repeat(unknowns, 24, axis=1).ravel(), np.tile(unknowns, 24).ravel()
    clamped = 3 * (m + 1) ** 2
    A = sp.csc_array((values.ravel(), places))[clamped:, clamped:]
    return (A + A.T) / 2  # Assembly is symmetric only to rounding.


def _laplacian(n: int, tails: NDArray[Any], heads: NDArray[Any]) -> sp.sparray:
    """The shifted Laplacian of a graph whose edges may be listed more than once."""
    edges = sp.csr_array((np.ones(len(tails)), (tails, heads)), shape=(n, n))
    adjacency = edges + edges.T
    adjacency.data[:] = 1
    return sp.diags_array(adjacency.sum(axis=0) + MESH_SHIFT) - adjacency


def _delaunay(n: int, dimensions: int) -> sp.sparray:
    from scipy.spatial import Delaunay  # Slow to import, and most problems do without.

    cells = Delaunay(np.random.default_rng(SEED).random((n, dimensions))).simplices
    edges = cells[:, list(combinations(range(dimensions + 1), 2))].reshape(-1, 2)
    return _laplacian(n, edges[:, 0], edges[:, 1])


def _crossed(n: int) -> sp.sparray:
    rng = np.random.default_rng(SEED)
    count = OBSERVATIONS_PER_LEVEL * n
    effects = [
        sp.eye_array(levels, format="csr")[rng.integers(levels, size=count)]
        for levels in (n, max(n // LEVEL_RATIO, 1))
    ]
    Z = sp.hstack(effects, format="csr")
    return Z.T @ Z + sp.eye_array(Z.shape[1])


def _banded(n: int) -> sp.sparray:
    return sp.diags_array((-1.0, -1.0, 5.0, -1.0, -1.0), offsets=range(-2, 3), shape=(n, n))


def _saddle(m: int) -> sp.sparray:
    # The boundary faces are unknowns too, which gives the divergence full rank.
    difference = sp.diags_array((-1.0, 1.0), offsets=(0, 1), shape=(m, m + 1))
    B = sp.hstack(_along_each_axis(difference, m, 3))
    decades = MASS_DECADES * np.random.default_rng(SEED).uniform(-0.5, 0.5, B.shape[1])
    return sp.block_array([[sp.diags_array(10**decades), B.T], [B, None]])


def _bordered(A: sp.sparray) -> sp.sparray:
    """Positive definite A with a dense first row and column added."""
    n = A.shape[0] + 1
    star = _laplacian(n, np.zeros(n - 1, dtype=int), np.arange(1, n))
    return star + sp.block_diag([sp.eye_array(1), A])


DEFINITE: dict[str, Callable[[int], sp.sparray]] = {
    "poisson2d": lambda m: _grid(m, 2, DIFFUSION),
    "poisson3d": lambda m: _grid(m, 3, DIFFUSION),
    "elasticity3d": _elasticity,
    "triangles": lambda n: _delaunay(n, 2),
    "tetrahedra": lambda n: _delaunay(n, 3),
    "crossed": _crossed,
    "banded": _banded,
    # Patterns on which a careless analysis takes quadratic time.
    "star": lambda n: _bordered(sp.eye_array(n - 1)),
    "arrow": lambda n: _bordered(_banded(n - 1)),
    "components": lambda n: _laplacian(n, np.arange(0, n - 1, 2), np.arange(1, n, 2)),
    "denserow": lambda n: _bordered(_grid(isqrt(n), 2, DIFFUSION)),
}
GENERATORS: dict[str, Callable[[int], sp.sparray]] = {
    **DEFINITE,
    "convection1d": lambda m: _grid(m, 1, CONVECTION),
    "convection2d": lambda m: _grid(m, 2, CONVECTION),
    "convection3d": lambda m: _grid(m, 3, CONVECTION),
    "shifted1d": lambda m: _grid(m, 1, DIFFUSION, SHIFT),
    "shifted2d": lambda m: _grid(m, 2, DIFFUSION, SHIFT),
    "shifted3d": lambda m: _grid(m, 3, DIFFUSION, SHIFT),
    "helmholtz3d": lambda m: _grid(m, 3, DIFFUSION, SHIFT + DAMPING),
    "saddle3d": _saddle,
}


def is_file(problem: str) -> bool:
    return problem.endswith(".npz")


def is_definite(problem: str) -> bool:
    """Whether the problem is positive definite by construction."""
    return problem.partition(":")[0] in DEFINITE


def label(problem: str) -> str:
    return Path(problem).stem if is_file(problem) else problem


def _parse(problem: str) -> tuple[Callable[[int], sp.sparray], int]:
    name, _, size = problem.partition(":")
    if name not in GENERATORS or not size.isdigit():
        raise ValueError(
            f"{problem!r} is not a .npz file, a folder of them, or name:size "
            f"with a name among {', '.join(GENERATORS)}"
        )
    return GENERATORS[name], int(size)


def expand(problems: Iterable[str]) -> list[str]:
    """Replace each folder by the .npz files under it, and check the other names."""
    expanded = []
    for problem in problems:
        if files := sorted(Path(problem).rglob("*.npz")):
            expanded += [str(path) for path in files]
            continue
        if not (is_file(problem) and Path(problem).is_file()):
            _parse(problem)
        expanded.append(problem)
    return expanded


def generate(problem: str) -> sp.csc_array:
    """The matrix in canonical CSC form, in double precision, with narrow indices if they fit."""
    if is_file(problem):
        A = sp.csc_array(sp.load_npz(problem))
    else:
        generator, size = _parse(problem)
        A = sp.csc_array(generator(size))
    A.sum_duplicates()
    index = np.int32 if max(A.nnz, *A.shape) < 2**31 else np.int64
    data = A.data.astype(np.result_type(A.dtype, np.float64), copy=False)
    return sp.csc_array((data, A.indices.astype(index), A.indptr.astype(index)), shape=A.shape)
