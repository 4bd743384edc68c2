"""Programs on public packages. Each function imports and sets up, and returns the part to run."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from scipy.integrate import solve_bvp, solve_ivp
from scipy.optimize import LinearConstraint, minimize

from . import generate

Program = Callable[[], Any]


def boundary_value() -> Program:
    """Bratu's problem, on a fine mesh."""
    x = np.linspace(0, 1, 3000)

    def slope(_: Any, y: Any) -> Any:
        return np.vstack([y[1], -3 * np.exp(y[0])])

    guess = np.zeros((2, len(x)))
    return lambda: solve_bvp(slope, lambda a, b: np.array([a[0], b[0]]), x, guess, tol=1e-9).y[
        0, 99
    ]


def _reaction_diffusion(method: str) -> Program:
    L = sp.csc_array(100 * generate("poisson2d:100"))
    u = np.random.default_rng(0).random(L.shape[0])

    def jacobian(_: float, u: Any) -> Any:
        return sp.csc_array(sp.diags_array(1 - 3 * u**2) - L)

    def slope(_: float, u: Any) -> Any:
        return u - u**3 - L @ u

    return lambda: solve_ivp(slope, (0, 1), u, method, jac=jacobian).y[:, -1]


def shift_invert() -> Program:
    A = generate("elasticity3d:12")
    return lambda: spla.eigsh(A, 10, sigma=0, v0=np.ones(A.shape[0]))[0]


def constrained() -> Program:
    """`trust-constr` factors a saddle point at each step."""
    n = 10_000
    C = sp.csr_array(generate("poisson2d:100")[::3])
    options = {
        "jac": lambda x: x**3 + x - 1,
        "hess": lambda x: sp.diags_array(3 * x**2 + 1),
        "constraints": LinearConstraint(C, -0.1, 0.1),
        "options": {"maxiter": 20},
    }

    def cost(x: Any) -> Any:
        return np.sum(x**4 / 4 + x**2 / 2 - x)

    return lambda: minimize(cost, np.zeros(n), method="trust-constr", **options).fun


def _poisson_by_elements(is_solid: bool) -> Program:
    fem, forms = import_module("skfem"), import_module("skfem.models.poisson")
    if is_solid:
        basis = fem.Basis(fem.MeshTet.init_tensor(*[np.linspace(0, 1, 13)] * 3), fem.ElementTetP2())
    else:
        basis = fem.Basis(fem.MeshTri().refined(7), fem.ElementTriP2())
    system = forms.laplace.assemble(basis), forms.unit_load.assemble(basis)
    return lambda: fem.solve(*fem.condense(*system, D=basis.get_dofs()))


def newton_by_elements() -> Program:
    """-div grad u + u^3 = 100, with a lumped mass."""
    fem, forms = import_module("skfem"), import_module("skfem.models.poisson")
    basis = fem.Basis(fem.MeshTri().refined(7), fem.ElementTriP1())
    K, mass, fixed = (
        forms.laplace.assemble(basis),
        forms.unit_load.assemble(basis),
        basis.get_dofs(),
    )

    def run() -> Any:
        u = basis.zeros()
        for _ in range(10):
            J = K + sp.diags_array(3 * mass * u**2)
            u -= fem.solve(*fem.condense(J.tocsr(), K @ u + mass * (u**3 - 100), D=fixed))
        return u

    return run


def finite_volumes() -> Program:
    fipy, solvers = import_module("fipy"), import_module("fipy.solvers.scipy")
    mesh = fipy.Grid2D(nx=120, ny=120)
    phi = fipy.CellVariable(mesh=mesh, value=0.0)
    phi.constrain(1.0, mesh.facesLeft)
    flow = fipy.ExponentialConvectionTerm(coeff=(1.0, 0.5))
    equation = fipy.TransientTerm() + flow == fipy.DiffusionTerm(coeff=1 + phi)

    def run() -> Any:
        for _ in range(10):
            equation.solve(var=phi, dt=5.0, solver=solvers.LinearLUSolver())
        return phi.value

    return run


def power_flow() -> Program:
    pypower = import_module("pypower.api")
    options = pypower.ppoption(VERBOSE=0, OUT_ALL=0)
    return lambda: [pypower.runpf(pypower.case300(), options)[0]["bus"][:, 7] for _ in range(10)]


def trend_filter() -> Program:
    hpfilter = import_module("statsmodels.tsa.filters.hp_filter").hpfilter
    series = np.random.default_rng(0).standard_normal((200, 250)).cumsum(axis=1)
    return lambda: [hpfilter(each)[1] for each in series]


def inpainting() -> Program:
    inpaint = import_module("skimage.restoration.inpaint").inpaint_biharmonic
    image, mask = np.random.default_rng(0).random((300, 300)), np.zeros((300, 300), bool)
    mask[60:220, 60:220] = True
    return lambda: inpaint(image, mask)


def segmentation() -> Program:
    walker = import_module("skimage.segmentation.random_walker_segmentation").random_walker
    image, labels = np.random.default_rng(0).random((200, 200)), np.zeros((200, 200), int)
    labels[20, 20], labels[180, 180] = 1, 2
    return lambda: walker(image, labels, beta=10, mode="bf", return_full_prob=True)


def embedding() -> Program:
    manifold = import_module("sklearn.manifold")
    points = np.random.default_rng(0).random((15_000, 2)) * [2, 1]
    method = manifold.SpectralEmbedding(n_neighbors=12, eigen_solver="arpack", random_state=0)
    return lambda: method.fit_transform(points)


def connectivity() -> Program:
    networkx = import_module("networkx")
    graph = networkx.grid_2d_graph(150, 100)
    return lambda: networkx.algebraic_connectivity(graph, method="tracemin_lu", seed=0)


PROGRAMS: dict[str, Callable[[], Program]] = {
    "solve_bvp": boundary_value,
    "solve_ivp-BDF": lambda: _reaction_diffusion("BDF"),
    "solve_ivp-Radau": lambda: _reaction_diffusion("Radau"),
    "eigsh": shift_invert,
    "trust-constr": constrained,
    "skfem-2d": lambda: _poisson_by_elements(False),
    "skfem-3d": lambda: _poisson_by_elements(True),
    "skfem-newton": newton_by_elements,
    "fipy": finite_volumes,
    "pypower": power_flow,
    "statsmodels-hpfilter": trend_filter,
    "skimage-inpaint": inpainting,
    "skimage-walker": segmentation,
    "sklearn-embedding": embedding,
    "networkx": connectivity,
}
