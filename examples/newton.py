"""Newton's method for -laplace(u) + u^3 = f, with an old factor as the preconditioner."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import cg

from supernodal import factorized

m = 100
line = (m + 1) ** 2 * sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(m, m))
laplacian = sp.csc_array(sp.kronsum(line, line))
f = np.full(m * m, 1000.0)

u = np.zeros(m * m)
factor = factorized(laplacian)
for step in range(30):
    residual = f - laplacian @ u - u**3
    if np.linalg.norm(residual) < 1e-10 * np.linalg.norm(f):
        break
    jacobian = laplacian + sp.diags_array(3 * u**2)
    change, info = cg(jacobian, residual, M=factor, rtol=1e-6, maxiter=10)
    if info != 0:  # the factor has grown too stale
        factor.refactor(jacobian)
        change = factor(residual)
    u += change
    how = "refactored" if info else "old factor"
    print(f"step {step}: residual {np.linalg.norm(residual):.1e}, {how}")
else:
    raise SystemExit("Newton's method did not converge")
