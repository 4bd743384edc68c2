"""Builds the wheels of every platform into dist/, on Linux x86-64, and tests those that run here.

Each is tested in a fresh environment outside the checkout: natively, under QEMU or under Wine.
Arguments after -- go to pytest. docs/platforms.md says what must be installed.
"""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pybind11
from targets import OLDEST_GLIBC, ROOT, TARGETS, Target, run
from trials import trial

PYTHONS = ("3.11", "3.12", "3.13", "3.14", "3.14t")


def libraries(target: Target, python: Path, short: str) -> list[Path]:
    if target.system == "Windows":
        return [python / "libs" / f"python{short}.lib"]
    # glibc ends a thread with GCC's unwinder, whose state would crash the one that Zig links in.
    return [python / "lib" / "libgcc_s.so.1"] if target.system == "Linux" else []


def build_core(target: Target, version: str, work: Path) -> Path:
    """All versions share a folder, so that only the binding is compiled for each."""
    folder, short = work / target.name / "build", version.replace(".", "")
    suffix = target.suffix.format(short)
    linked = libraries(target, target.python(version, work), short)
    settings = {
        "CMAKE_BUILD_TYPE": "Release",
        "CMAKE_SYSTEM_NAME": target.system,
        "CMAKE_SYSTEM_PROCESSOR": target.processor,
        "CMAKE_CXX_COMPILER": target.tool("c++", work),
        "CMAKE_AR": target.tool("ar", work),
        "CMAKE_RANLIB": target.tool("ranlib", work),
        "CMAKE_UNITY_BUILD": "ON",
        # Zig takes minutes to link a first program, and has none of the rest.
        "CMAKE_TRY_COMPILE_TARGET_TYPE": "STATIC_LIBRARY",
        "CMAKE_CXX_COMPILER_ID_FLAGS_ALWAYS": "-c",
        "CMAKE_DISABLE_PRECOMPILE_HEADERS": "ON",
        "CMAKE_LINK_DEPENDS_USE_LINKER": "OFF",
        "CMAKE_INSTALL_NAME_TOOL": shutil.which("false"),
        "CMAKE_RC_COMPILER": shutil.which("false"),
        "pybind11_DIR": pybind11.get_cmake_dir(),
        "SUPERNODAL_WERROR": "ON",
        "SUPERNODAL_PYTHON_HEADERS": target.headers(version, work),
        "SUPERNODAL_MODULE_SUFFIX": suffix,
        "SUPERNODAL_LIBRARIES": ";".join(map(str, linked)),
    }
    options = [f"-D{name}={value}" for name, value in settings.items()]
    run("cmake", "-S", ROOT, "-B", folder, "-GNinja", "-Wno-unused-cli", *options)
    run("cmake", "--build", folder)
    return folder / f"_core{suffix}"


def pack(core: Path, tag: str, output: Path) -> Path:
    """The project's own backend makes all of the wheel but the core."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        pure = "--no-deps", "--no-build-isolation", "--config-settings=wheel.cmake=false"
        run(sys.executable, "-m", "pip", "wheel", "--quiet", *pure, "--wheel-dir", folder, ROOT)
        run(sys.executable, "-m", "wheel", "unpack", *folder.glob("*.whl"), "--dest", folder)
        (description,) = folder.glob("*/*.dist-info/WHEEL")
        tree = description.parent.parent
        text = re.sub(r"(?m)^Tag: .*", f"Tag: {tag}", description.read_text())
        description.write_text(text.replace("Root-Is-Purelib: true", "Root-Is-Purelib: false"))
        shutil.copy(core, tree / "supernodal")
        output.mkdir(parents=True, exist_ok=True)
        run(sys.executable, "-m", "wheel", "pack", tree, "--dest-dir", output)
        return output / f"{tree.name}-{tag}.whl"


def check_manylinux(wheel: Path) -> None:
    """auditwheel tells the oldest glibc that its symbols and libraries allow."""
    said = subprocess.check_output([sys.executable, "-m", "auditwheel", "show", wheel], text=True)
    least = re.search(r'tag:\s+"manylinux_2_(\d+)_', said)
    if not least or int(least[1]) > int(OLDEST_GLIBC.removeprefix("2.")):
        sys.exit(f"{wheel.name} needs more than its tag promises:\n{said}")


def build(target: Target, version: str, work: Path, output: Path) -> Path:
    abi = f"cp{version.replace('.', '')}"
    tag = f"{abi.removesuffix('t')}-{abi}-{target.tag}"
    wheel = pack(build_core(target, version, work), tag, output)
    if target.system == "Linux":
        check_manylinux(wheel)
    return wheel


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--platform", nargs="+", choices=TARGETS, default=TARGETS)
    parser.add_argument("--python", nargs="+", choices=PYTHONS, default=PYTHONS)
    parser.add_argument("--work", type=Path, default=ROOT / "build", help="keeps the builds")
    parser.add_argument("--output", type=Path, default=ROOT / "dist")
    parser.add_argument("--no-tests", action="store_true")
    parser.add_argument("pytest", nargs="*")
    arguments = parser.parse_args()
    work, outcomes = arguments.work.resolve(), {}
    for target in map(TARGETS.get, arguments.platform):
        for version in arguments.python:
            wheel = build(target, version, work, arguments.output.resolve())
            outcomes[wheel.name] = "only built"
            if target.system != "Darwin" and not arguments.no_tests:
                try:
                    trial(wheel, target, version, work, arguments.pytest)
                    outcomes[wheel.name] = "passed"
                except subprocess.CalledProcessError:
                    outcomes[wheel.name] = "FAILED"
    print(*(f"{name}: {outcome}" for name, outcome in outcomes.items()), sep="\n")
    sys.exit("FAILED" in outcomes.values())


if __name__ == "__main__":
    main()
