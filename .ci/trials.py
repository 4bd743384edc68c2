"""Runs the tests on a wheel, in a fresh environment outside the checkout."""

import contextlib
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from targets import ROOT, Target, run

# All that the tests read. The package's source is not among it.
TESTED_WITH = ("tests", "bench", "examples", "docs", "README.md", "pyproject.toml")
REQUIREMENTS = (ROOT / "tests" / "requirements.txt").read_text().splitlines()
# It has no wheel for some Pythons, and the tests that need it are then skipped.
METIS = [line for line in REQUIREMENTS if line.startswith("pymetis")]
OTHERS = [line for line in REQUIREMENTS if line not in METIS]
# Where Debian's libc6-arm64-cross and libstdc++6-arm64-cross put their libraries.
ARM_LIBRARIES = os.environ.get("QEMU_LD_PREFIX", "/usr/aarch64-linux-gnu")


def copy_tests(folder: Path) -> Path:
    folder.mkdir()
    run("cp", "-r", *(ROOT / name for name in TESTED_WITH), folder)
    return folder


def install(wheel: Path, target: Target, version: str, site: Path) -> None:
    """By our own pip, which an emulator would make slow."""
    tags = [target.tag]
    if target.system == "Linux":
        tags += [target.tag.replace("_28_", f"_{minor}_") for minor in range(17, 28)]
        tags += [f"manylinux2014_{target.processor}"]
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--only-binary=:all:"]
    pip += [f"--target={site}", f"--python-version={version.removesuffix('t')}"]
    pip += [f"--abi=cp{version.replace('.', '')}", *(f"--platform={tag}" for tag in tags)]
    # pip reads the markers of requirements as for this system.
    pip += [wheel, *OTHERS, "pytest-xdist", *(["colorama"] * (target.system == "Windows"))]
    if subprocess.run([*pip, *METIS], capture_output=True).returncode != 0:
        print(f"trying without pymetis, for Python {version} on {target.name}", flush=True)
        run(*pip)


def environment(wheel: Path, target: Target, version: str, work: Path, prefix: Path) -> None:
    shutil.copytree(target.python(version, work), prefix, symlinks=True)
    library = "Lib" if target.system == "Windows" else f"lib/python{version}"
    shutil.rmtree(prefix / library / "site-packages", ignore_errors=True)
    install(wheel, target, version, prefix / library / "site-packages")


@contextlib.contextmanager
def python_in(prefix: Path, target: Target, work: Path) -> Iterator[tuple[list, dict[str, str]]]:
    """The command that starts it, and the variables that it needs."""
    if target.system == "Windows":
        variables = os.environ | {
            "WINEPREFIX": str(work / target.name / "wine"),
            "WINEDEBUG": "-all",
            # SciPy crashes in Wine's own C library. Python brings Microsoft's. And after a crash
            # the debugger would wait for ever.
            "WINEDLLOVERRIDES": "mscoree,mshtml,winedbg.exe=;ucrtbase=n,b",
        }
        try:
            run("wine", "winecfg", "-v", "win10", env=variables)
            # Under Wine, Python cannot start if its output is a file.
            piped = "bash", "-o", "pipefail", "-c", 'wine "$@" 2>&1 | cat', "wine"
            yield [*piped, prefix / "python.exe"], variables
        finally:
            subprocess.run(["wineserver", "--kill"], env=variables)  # that of this prefix
    elif target.processor == "aarch64":
        # It becomes `sys.executable`, so that the tests can start processes of their own.
        launcher, real = prefix / "bin" / "emulated", prefix / "bin" / "python3"
        emulator = shlex.join(["qemu-aarch64", "-cpu", "neoverse-n1", "-L", ARM_LIBRARIES])
        launcher.write_text(f'#!/bin/sh\nexec {emulator} -0 "$0" {shlex.quote(str(real))} "$@"\n')
        launcher.chmod(0o755)
        yield [launcher], os.environ | {"SUPERNODAL_EMULATED": "1"}
    else:
        yield [prefix / "bin" / "python3"], dict(os.environ)


def trial(wheel: Path, target: Target, version: str, work: Path, arguments: list[str]) -> None:
    """Raises CalledProcessError unless they pass."""
    with tempfile.TemporaryDirectory() as name:
        prefix, tests = Path(name, "python"), copy_tests(Path(name, "tests"))
        environment(wheel, target, version, work, prefix)
        with python_in(prefix, target, work) as (python, variables):
            command = *python, "-m", "pytest", *arguments
            run(*command, cwd=tests, env=variables, stdin=subprocess.DEVNULL)
