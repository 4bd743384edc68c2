"""Flow and waves on the unit square or cube, assembled by scikit-fem."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np
import scipy.sparse as sp

from .parts import Sparse, saddle_point, symmetrized

WIND = 2000.0
WAVE_NUMBER_SQUARED = 40.0
QUADRATURE_ORDER = 4  # Exact for a linear wind between quadratic elements.


def _skfem() -> Any:
    """Imported on use, since the other problems do without it."""
    try:
        return import_module("skfem")
    except ImportError:
        raise SystemExit("the Stokes, Oseen and Maxwell problems need scikit-fem") from None


def _mesh(m: int, dimensions: int) -> Any:
    mesh_type = _skfem().MeshTri if dimensions == 2 else _skfem().MeshTet
    return mesh_type.init_tensor(*[np.linspace(0, 1, m + 1)] * dimensions)


def _assemble(integrand: Callable[[Any, Any, Any], Any], *bases: Any) -> Sparse:
    A = sp.csr_array(_skfem().BilinearForm(integrand).assemble(*bases))
    A.eliminate_zeros()  # Some elements' terms cancel.
    return A


def _rotation(u: Any, v: Any, point: Any) -> Any:
    x, y = point.x[0] - 0.5, point.x[1] - 0.5
    return (x * u.grad[1] - y * u.grad[0]) * v


def stokes(m: int, dimensions: int, wind: float = 0.0) -> Sparse:
    fem, mesh = _skfem(), _mesh(m, dimensions)
    quadratic = fem.ElementTriP2() if dimensions == 2 else fem.ElementTetP2()
    # The components of the velocity share one scalar operator, which is quicker to assemble.
    velocity = fem.Basis(mesh, quadratic, intorder=QUADRATURE_ORDER)
    pressure = velocity.with_element(mesh.elem())
    K = symmetrized(_assemble(lambda u, v, _: (u.grad * v.grad).sum(axis=0), velocity))
    if wind:
        K = K + wind * _assemble(_rotation, velocity)
    # The other sides are open, which fixes the pressure's constant.
    free = np.flatnonzero(velocity.doflocs[0] > 0)

    def derivative(axis: int) -> Sparse:
        return _assemble(lambda u, q, _: -u.grad[axis] * q, velocity, pressure)[:, free]

    B = sp.hstack([derivative(axis) for axis in range(dimensions)])
    return saddle_point(sp.block_diag([K[free][:, free]] * dimensions), B)


def _wave(u: Any, v: Any, _: Any) -> Any:
    return (u.curl * v.curl - WAVE_NUMBER_SQUARED * u * v).sum(axis=0)


def maxwell(m: int) -> Sparse:
    fem = _skfem()
    return symmetrized(_assemble(_wave, fem.Basis(_mesh(m, 3), fem.ElementTetN0())))
