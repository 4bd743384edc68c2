"""Calling C: small shims compiled on demand, so that struct layouts come from the headers."""

import ctypes
import os
import shlex
import subprocess
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

# Where compiled shims are kept for the length of a run.
FOLDER_VARIABLE = "SUPERNODAL_BENCH_FOLDER"
# A conda environment to take SuiteSparse and MUMPS from, in place of the system's.
PREFIX = os.environ.get("SUPERNODAL_BENCH_PREFIX")
SUITESPARSE_HEADERS = f"-I{PREFIX or '/usr'}/include/suitesparse"


def load_shim(source: str, name: str, *flags: str) -> ctypes.CDLL:
    library = Path(os.environ[FOLDER_VARIABLE], f"{name}_shim.so")
    if not library.exists():
        compiler = shlex.split(os.environ.get("CC", "cc"))
        path = Path(__file__).with_name(source)
        if PREFIX:
            flags = (f"-I{PREFIX}/include", f"-L{PREFIX}/lib", f"-Wl,-rpath,{PREFIX}/lib", *flags)
        command = [*compiler, "-shared", "-fPIC", str(path), "-o", str(library), *flags]
        process = subprocess.run(command, capture_output=True, text=True)
        if process.returncode != 0:
            raise OSError(f"cannot build {source}: {' '.join(process.stderr.splitlines()[:2])}")
    return ctypes.CDLL(str(library))


def pointer(array: NDArray[Any]) -> ctypes.c_void_p:
    return ctypes.c_void_p(array.ctypes.data)
