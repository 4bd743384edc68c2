"""What the system allows: memory, cores and a directory."""

import os

import pytest

import supernodal
from supernodal._runtime import system

from ..support import (
    IS_EMULATED,
    on_linux,
    run_python,
)


@pytest.mark.slow
@on_linux
@pytest.mark.skipif("LD_PRELOAD" in os.environ, reason="a sanitizer needs the address space")
@pytest.mark.skipif(IS_EMULATED, reason="QEMU ignores limits on the address space")
def test_pages_by_itself_under_an_address_space_limit():
    output = run_python("""
        import re, resource, numpy as np, supernodal
        from bench.problems import generate
        A = generate("poisson3d:46")
        size = 1024 * int(re.search(r"VmSize:\\s*(\\d+)", open("/proc/self/status").read())[1])
        resource.setrlimit(resource.RLIMIT_AS, (size + 330 * 2**20,) * 2)
        F = supernodal.factorized(A, threads=2)
        print(F.stats["out_of_core"], np.allclose(A @ F(np.ones(A.shape[0])), 1))
    """)
    assert output.split() == ["True", "True"]


@pytest.mark.slow
@on_linux
@pytest.mark.skipif("LD_PRELOAD" in os.environ, reason="a sanitizer keeps freed memory")
@pytest.mark.parametrize(
    ("problem", "options"),
    [
        ("poisson2d:700", {}),
        ("poisson2d:700", {"memory_limit": 1000}),
        ("poisson2d:700", {"ordering": "natural"}),
        ("convection2d:700", {}),
        ("transport:40", {}),
        ("saddle3d:60", {}),
    ],
)
def test_an_analysis_that_the_system_has_no_room_for_is_refused(problem, options):
    """In a container, the alternative is to be killed."""
    output = run_python(f"""
        import re, supernodal
        from bench.measure import PeakMemory
        from bench.problems import generate
        A, room = generate({problem!r}), 20_000_000
        supernodal._runtime.system.physical_memory = lambda: room
        peak = PeakMemory()
        try:
            supernodal.factorized(A, **{options!r})
        except MemoryError as error:
            print(peak.growth(), room, re.search(r"at least (\\d+)", str(error))[1])
    """)
    peak, room, needed = map(int, output.split())
    assert peak < room < needed


def write_files(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


@pytest.mark.parametrize(
    "files",
    [
        {
            "self/cgroup": "0::/a/b\n",
            "cg/a/b/memory.max": "max\n",
            "cg/a/memory.max": "9000\n",
            "cg/a/memory.current": "5000\n",
            "cg/a/memory.stat": "anon 1\nactive_file 300\ninactive_file 700\n",
            "cg/a/cpu.max": "150000 100000\n",
        },
        *(
            {
                "self/cgroup": "0::/job\n",
                "cg/job/memory.max": most,
                "cg/job/memory.high": high,
                "cg/job/memory.current": "4000\n",
                "cg/job/cpu.max": "200000 100000\n",
            }
            for most, high in (("max", "9000"), ("20000", "9000"), ("9000", "20000"))
        ),
        {
            "self/cgroup": "4:memory:/docker/x\n2:cpu,cpuacct:/docker/x\n",
            "cg/memory/memory.limit_in_bytes": "9000\n",
            "cg/memory/memory.usage_in_bytes": "5000\n",
            "cg/memory/memory.stat": "total_inactive_file 1000\n",
            "cg/cpu/cpu.cfs_quota_us": "150000\n",
            "cg/cpu/cpu.cfs_period_us": "100000\n",
        },
    ],
    ids=["version 2", "only high", "high under max", "high over max", "version 1"],
)
def test_container_limits(files, tmp_path, monkeypatch):
    write_files(tmp_path, {**files, "meminfo": "MemAvailable:  800 kB\n"})
    monkeypatch.setattr(system, "PROC", tmp_path)
    monkeypatch.setattr(system, "CGROUPS", tmp_path / "cg")
    assert system.available_memory(1) == 5000
    assert system._processor_quota.__wrapped__() == 2


def test_the_system_tells_of_its_memory(monkeypatch, tmp_path):
    monkeypatch.setattr(system, "PROC", tmp_path)
    assert 10**8 < system.available_memory(1) < 2**48


@on_linux
def test_default_directory_is_not_in_memory(tmp_path, monkeypatch):
    write_files(
        tmp_path,
        {
            "self/mounts": f"/dev/a / ext4 rw 0 0\nnone {tmp_path}/in\\040ram tmpfs rw 0 0\n",
            "in ram/x": "",
            "disk/x": "",
        },
    )
    monkeypatch.setattr(system, "PROC", tmp_path)
    for name, is_chosen in (("disk", True), ("in ram", False)):
        monkeypatch.setenv("TMPDIR", str(tmp_path / name))
        assert (system.scratch_directory() == str(tmp_path / name)) == is_chosen


@pytest.mark.parametrize(
    ("text", "size"),
    [
        ("512MB", 512 * 10**6),
        ("1.5 GiB", 3 * 2**29),
        ("2g", 2 * 10**9),
        (" 64 kb ", 64_000),
        ("100", 100),
        (1e6, 10**6),
    ],
)
def test_sizes(text, size):
    assert supernodal._options.parse({"memory_limit": text}).memory_limit == size
