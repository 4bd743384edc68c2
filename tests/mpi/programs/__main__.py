"""On every rank, calls each check in a module: `mpiexec -n 3 python -m tests.mpi.programs NAME`."""

import sys
import time
from importlib import import_module

from .common import RANK

module = import_module(f".{sys.argv[1]}", __package__)
checks = [check for name, check in vars(module).items() if name.startswith("check_")]
started = time.monotonic()
for check in checks:
    if RANK == 0:
        print(f"{time.monotonic() - started:5.1f} s: {check.__name__}", flush=True)
    check(*sys.argv[2:])
if checks and RANK == 0:
    print("all passed")
