"""The lowest modes of a clamped steel beam, by shift-invert. Needs scikit-fem."""

import numpy as np
import skfem
from scipy.sparse.linalg import eigsh
from skfem.helpers import dot
from skfem.models.elasticity import lame_parameters, linear_elasticity

from supernodal import factorized

LENGTH, SIDE, MODULUS, DENSITY = 1.0, 0.1, 210e9, 7850.0

across = np.linspace(0, SIDE, 5)
mesh = skfem.MeshHex.init_tensor(np.linspace(0, LENGTH, 41), across, across)
basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementHex1()), intorder=2)
stiffness = linear_elasticity(*lame_parameters(MODULUS, 0.3)).assemble(basis)
mass = skfem.BilinearForm(lambda u, v, _: DENSITY * dot(u, v)).assemble(basis)
K, M = skfem.condense(stiffness, mass, D=basis.get_dofs(lambda x: x[0] == 0), expand=False)

eigenvalues = np.sort(eigsh(K, 5, M, sigma=0, OPinv=factorized(K))[0])
hertz = np.sqrt(eigenvalues) / (2 * np.pi)
print("frequencies in Hz:", hertz.round(1))

slender = 1.875**2 / (2 * np.pi * LENGTH**2) * SIDE * np.sqrt(MODULUS / (12 * DENSITY))
print(f"beam theory's first: {slender:.1f}")
assert abs(hertz[0] / slender - 1) < 0.05

# The inertia of K - s M counts the modes under s, which shows that none was missed.
below = factorized(K - 1.01 * eigenvalues[-1] * M).inertia()[1]
print(f"modes up to the last: {below}")
assert below == 5
