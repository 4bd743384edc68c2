"""The name of each family of problems, and the named lists of them."""

from collections.abc import Callable
from math import isqrt

import numpy as np
import scipy.sparse as sp

from . import elements, graphs, grids, optimization
from .elasticity import elasticity
from .grids import CONVECTION, CONVECTION_WITH_DECAY, DAMPING, DIFFUSION, SHIFT
from .parts import Sparse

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
APPLIED = (
    "transport:20",
    "supply:4000",
    "tridiagonal:1000000",
    "network:100000",
    "control:2000",
    "interior:200",
    "stokes2d:80",
    "stokes3d:11",
    "oseen2d:50",
    "maxwell3d:21",
)
LISTS = {"suite": SUITE, "applied": APPLIED}

DEFINITE: dict[str, Callable[[int], Sparse]] = {
    "poisson2d": lambda m: grids.grid(m, 2, DIFFUSION),
    "poisson3d": lambda m: grids.grid(m, 3, DIFFUSION),
    "bar3d": grids.bar,
    "elasticity3d": elasticity,
    "triangles": lambda n: graphs.delaunay(n, 2),
    "tetrahedra": lambda n: graphs.delaunay(n, 3),
    "crossed": graphs.crossed,
    "banded": grids.banded,
    # Patterns on which a careless analysis takes quadratic time.
    "star": lambda n: graphs.bordered(sp.eye_array(n - 1)),
    "arrow": lambda n: graphs.bordered(grids.banded(n - 1)),
    "components": lambda n: graphs.laplacian(n, np.arange(0, n - 1, 2), np.arange(1, n, 2)),
    "denserow": lambda n: graphs.bordered(grids.grid(isqrt(n), 2, DIFFUSION)),
}
GENERATORS: dict[str, Callable[[int], Sparse]] = {
    **DEFINITE,
    "convection1d": lambda m: grids.grid(m, 1, CONVECTION),
    "convection2d": lambda m: grids.grid(m, 2, CONVECTION),
    "convection3d": lambda m: grids.grid(m, 3, CONVECTION),
    "shifted1d": lambda m: grids.grid(m, 1, DIFFUSION, SHIFT),
    "shifted2d": lambda m: grids.grid(m, 2, DIFFUSION, SHIFT),
    "shifted3d": lambda m: grids.grid(m, 3, DIFFUSION, SHIFT),
    "helmholtz3d": lambda m: grids.grid(m, 3, DIFFUSION, SHIFT + DAMPING),
    "saddle3d": grids.saddle,
    "transport": grids.transport,
    "supply": graphs.supply,
    "tridiagonal": lambda n: grids.grid(n, 1, CONVECTION_WITH_DECAY),
    "winding": lambda n: grids.ring(n, grids.WINDING),
    "hopping": lambda n: grids.ring(n, grids.HOPPING),
    "disordered": grids.disordered,
    "network": graphs.network,
    "control": optimization.control,
    "interior": optimization.interior,
    "stokes2d": lambda m: elements.stokes(m, 2),
    "stokes3d": lambda m: elements.stokes(m, 3),
    "oseen2d": lambda m: elements.stokes(m, 2, elements.WIND),
    "maxwell3d": elements.maxwell,
}
