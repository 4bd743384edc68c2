"""One process factors and saves; another loads and solves."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import supernodal

line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(24, 24))
A = sp.kronsum(sp.kronsum(line, line), line)

if len(sys.argv) > 1:
    # Under this limit the panels stay in the file, and each solve streams them.
    with supernodal.load(sys.argv[1], memory_limit="8MB") as factor:
        residual = np.abs(A @ factor(np.ones(A.shape[0])) - 1).max()
        print(f"{factor}: residual {residual:.0e}")
        assert residual < 1e-10
else:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "poisson.factor"
        supernodal.factorized(A).save(path)
        subprocess.run([sys.executable, __file__, path], check=True)
