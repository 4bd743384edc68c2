"""Runs the tests on a Linux wheel beside other BLAS libraries and older SciPys.

Each has an environment of its own. Arguments after -- go to pytest.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

from targets import ROOT, conda, run
from trials import REQUIREMENTS, copy_tests

# Packages from conda-forge, and then from PyPI.
NEIGHBOURS = {
    "openblas": (["scipy", "libblas=*=*openblas", "libopenblas=*=*pthreads*"], []),
    "openblas-openmp": (["scipy", "libblas=*=*openblas", "libopenblas=*=*openmp*"], []),
    "mkl": (["scipy", "libblas=*=*mkl"], []),
    "blis": (["scipy", "libblas=*=*blis"], []),
    "blis-0.9": (["scipy", "libblas=*=*blis", "blis<1"], []),
    "scipy-1.12": ([], ["scipy==1.12.*"]),
    "scipy-1.14": ([], ["scipy==1.14.*"]),
}


def passes(name: str, wheel: Path, work: Path, arguments: list[str]) -> bool:
    from_conda, from_pypi = NEIGHBOURS[name]
    version = "3." + wheel.name.split("-")[2].removeprefix("cp3")
    prefix = work / "neighbours" / f"{name}-{version}"
    python = conda(prefix, f"python={version}", "pip", *from_conda) / "bin" / "python"
    pip = python, "-m", "pip", "install", "--quiet", "--no-compile"
    run(*pip, wheel, *REQUIREMENTS, "pytest-xdist", *from_pypi)
    run(*pip, "--force-reinstall", "--no-deps", wheel)
    with tempfile.TemporaryDirectory() as folder:
        tests = copy_tests(Path(folder, "tests"))
        return subprocess.run([python, "-m", "pytest", *arguments], cwd=tests).returncode == 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("wheel", type=Path, help="the older SciPys need Python 3.11 or 3.12")
    parser.add_argument("--beside", nargs="+", choices=NEIGHBOURS, default=NEIGHBOURS)
    parser.add_argument("--work", type=Path, default=ROOT / "build", help="keeps the environments")
    parser.add_argument("pytest", nargs="*")
    given = parser.parse_intermixed_args()
    results = {
        name: passes(name, given.wheel, given.work.resolve(), given.pytest) for name in given.beside
    }
    print(*(f"{name}: {'passed' if ok else 'FAILED'}" for name, ok in results.items()), sep="\n")
    sys.exit(not all(results.values()))
