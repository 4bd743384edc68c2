"""The platforms that we build for, with Zig's Clang as the compiler and conda-forge's Python."""

import os
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import ziglang

ROOT = Path(__file__).resolve().parent.parent
ZIG = Path(ziglang.__file__).with_name("zig")
OLDEST_GLIBC = "2.28"


def run(*command: object, **options) -> None:
    subprocess.run([str(word) for word in command], check=True, **options)


def conda(prefix: Path, *packages: str, platform: str = "linux-64") -> Path:
    """An environment with these packages, which is made only once."""
    if shutil.which("micromamba") is None:
        sys.exit("this needs micromamba on the PATH, to fetch other systems' Pythons")
    if not (prefix / "complete").exists():
        shutil.rmtree(prefix, ignore_errors=True)
        options = "--quiet", "--yes", "--override-channels", "--channel=conda-forge"
        systems = {"CONDA_OVERRIDE_GLIBC": OLDEST_GLIBC, "CONDA_OVERRIDE_OSX": "13.0"}
        place = f"--platform={platform}", f"--prefix={prefix}"
        run("micromamba", "create", *options, *place, *packages, env=os.environ | systems)
        (prefix / "complete").touch()
    return prefix


@dataclass(frozen=True)
class Target:
    name: str
    triple: str  # Zig's, with the oldest system that it is to run on
    system: str  # CMake's
    processor: str
    platform: str  # conda's
    tag: str  # of its wheels
    suffix: str  # of an extension module, for a version such as 314t

    def python(self, version: str, work: Path) -> Path:
        """The folder of this system's CPython. A version such as 3.14t is free-threaded."""
        build = f"*_cp{version.replace('.', '')}" if version >= "3.13" else "*_cpython"
        package = f"python={version.removesuffix('t')}.*={build}"
        return conda(work / self.name / f"python{version}", package, platform=self.platform)

    def headers(self, version: str, work: Path) -> Path:
        return next((self.python(version, work) / "include").rglob("Python.h")).parent

    def tool(self, name: str, work: Path) -> Path:
        """A program that is Zig's `c++`, `ar` or `ranlib`, since CMake takes only one word."""
        text = "#!/bin/sh\n"
        command = shlex.join([str(ZIG), name])
        if name == "c++":
            # Zig builds its libraries again for each new set of flags, which takes minutes.
            command += f" -target {self.triple} -O2 -fPIC -fno-sanitize=undefined"
            text += f'case " $* " in *" -c "*) exec {command} -g0 "$@";; esac\n'
            command += "" if self.system == "Windows" else " -s"  # there, symbols go to a .pdb
        text += f'exec {command} "$@"\n'
        path = work / self.name / f"zig-{name}"
        path.parent.mkdir(parents=True, exist_ok=True)
        if not path.exists() or path.read_text() != text:
            path.write_text(text)
            path.chmod(0o755)
        return path


def _linux(processor: str, platform: str) -> Target:
    return Target(
        f"linux-{processor}",
        f"{processor}-linux-gnu.{OLDEST_GLIBC}",
        "Linux",
        processor,
        platform,
        f"manylinux_{OLDEST_GLIBC.replace('.', '_')}_{processor}",
        f".cpython-{{}}-{processor}-linux-gnu.so",
    )


TARGETS = {
    target.name: target
    for target in (
        _linux("x86_64", "linux-64"),
        _linux("aarch64", "linux-aarch64"),
        Target(
            "windows",
            "x86_64-windows-gnu",
            "Windows",
            "AMD64",
            "win-64",
            "win_amd64",
            ".cp{}-win_amd64.pyd",
        ),
        Target(
            "macos",
            "aarch64-macos.13.0",
            "Darwin",
            "arm64",
            "osx-arm64",
            "macosx_13_0_arm64",
            ".cpython-{}-darwin.so",
        ),
    )
}
