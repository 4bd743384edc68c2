"""Solves a 3-D Poisson problem with SciPy and with supernodal, and prints both times."""

import sys
import time

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg

import supernodal

m = int(sys.argv[1]) if len(sys.argv) > 1 else 28
line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(m, m))
A = sp.csc_array(sp.kronsum(sp.kronsum(line, line), line))
b = np.ones(m**3)
print(f"3-D Poisson, {m**3:,} unknowns")

seconds = {}
for name, factorized in (
    ("supernodal", supernodal.factorized),
    ("SciPy", scipy.sparse.linalg.factorized),
):
    start = time.perf_counter()
    x = factorized(A)(b)
    seconds[name] = time.perf_counter() - start
    residual = np.abs(A @ x - b).max()
    print(f"{name:>10}: {seconds[name]:6.2f} s, residual {residual:.0e}")
    assert residual < 1e-9
print(f"{seconds['SciPy'] / seconds['supernodal']:.0f} times as fast")
