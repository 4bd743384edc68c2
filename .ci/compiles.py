"""Checks that all of the core compiles for the other platforms, without a warning.

It makes no code, and takes each folder as one unit. wheels.py builds and links.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pybind11
from targets import ROOT, TARGETS, Target

# The oldest Python, and the free-threaded one, for which the binding has code of its own.
PYTHONS = {"windows": "3.11", "macos": "3.14t", "linux-aarch64": "3.11"}
FLAGS = [
    *("-std=c++20", "-Wall", "-Wextra", "-Wshadow", "-Wpedantic", "-Werror"),
    *("-DSUPERNODAL_KERNEL_SET=kernels_baseline", "-DSUPERNODAL_VECTOR_BYTES=16"),
    *(f"-I{ROOT / 'src_cpp'}", "-isystem", pybind11.get_include()),
    # Without -E, Zig would look for an object file, or go on to link.
    *("-E", "-Xclang", "-fsyntax-only"),
]


def units() -> list[str]:
    folders: dict[Path, str] = {}
    for source in sorted((ROOT / "src_cpp").rglob("*.cpp")):
        folders[source.parent] = folders.get(source.parent, "") + f'#include "{source}"\n'
    return list(folders.values())


def compiles(target: Target, work: Path) -> bool:
    headers = target.headers(PYTHONS[target.name], work)
    command = [target.tool("c++", work), "-isystem", headers, *FLAGS]

    def check(text: str) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "unit.cpp").write_text(text)
            cache = os.environ | {"ZIG_GLOBAL_CACHE_DIR": folder, "ZIG_LOCAL_CACHE_DIR": folder}
            return subprocess.run([*command, "unit.cpp"], cwd=folder, env=cache).returncode == 0

    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        is_sound = all(list(pool.map(check, units())))
    print(f"{target.name}: {'compiles' if is_sound else 'FAILS'}", flush=True)
    return is_sound


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--platform", nargs="+", choices=PYTHONS, default=PYTHONS)
    parser.add_argument("--work", type=Path, help="keeps the downloads for the next time")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        work = (arguments.work or Path(temporary)).resolve()
        results = [compiles(TARGETS[name], work) for name in arguments.platform]
    sys.exit(not all(results))
