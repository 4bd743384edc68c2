import copy
import errno
import gc
import itertools
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import supernodal
from bench.problems import generate
from supernodal._runtime import system
from supernodal._testing import file_fault, least_memory, tuning

from ..support import (
    IS_EMULATED,
    METHODS,
    ROOT,
    TINY,
    any_matrix,
    assert_close,
    backward_error,
    eps,
    problem,
    random,
    run_python,
    tunings,
)

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
sees_open_files = pytest.mark.skipif(sys.platform == "darwin", reason="reads /proc")
LARGE = ["poisson3d:28", "shifted3d:28", "convection3d:26"]


def least(A, **options):
    return least_memory(supernodal.analyze(A, memory_limit=1, **options))


def open_files(directory, process="self"):
    """On Windows a scratch file has a name for as long as it is open, and elsewhere never."""
    if sys.platform == "win32":
        return os.listdir(directory)
    assert os.listdir(directory) == []
    if sys.platform != "linux":
        return []
    links = (os.path.realpath(link) for link in Path(f"/proc/{process}/fd").iterdir())
    return [link for link in links if link.startswith(str(directory))]


@given(
    any_matrix,
    st.sampled_from(METHODS),
    tunings,
    st.sampled_from([0, 500, 3000, 20_000, 10**6]),
    st.integers(1, 3),
    st.sampled_from("NH"),
)
def test_any_limit_gives_the_answer_of_memory(A, method, sizes, spare, threads, trans):
    b = random((A.shape[0], 3), A.dtype)
    make = supernodal.factorized
    with tuning(**sizes):
        expected = make(A, method=method).solve(b, trans)
        kind = make(A).kind
        with tuning(always_page=True):
            options = {
                "method": method,
                "threads": threads,
                "memory_limit": least(A, kind=kind, method=method) + spare,
            }
            F = supernodal.analyze(A, kind, **options).factorize(A)
            assert F.stats["out_of_core"]
            assert_close(F.solve(b, trans), expected, 1e4 * eps(A.dtype))
            if trans == "N" and (A.diagonal().real > 0).all() == (kind == "cholesky"):
                options["memory_limit"] += 10**4
                assert_close(
                    supernodal.spsolve(A, b, refine=False, **options).reshape(b.shape),
                    expected,
                    1e5 * eps(A.dtype),
                )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("spare", [0, 100_000])
def test_many_windows(method, spare):
    A = generate("poisson3d:14")
    b = random((A.shape[0], 2))
    with tuning(**TINY, always_page=True):
        limit = least(A, method=method) + spare
        one, other = (
            supernodal.factorized(A, method=method, memory_limit=limit, threads=t) for t in (1, 3)
        )
        assert one.stats["bytes_read"] > 0
        assert backward_error(A, one(b), b) < 1e-15
        assert np.array_equal(one(b), other(b))


@pytest.mark.slow
@pytest.mark.parametrize("name", LARGE)
def test_the_least_limit_is_reported_and_does(name):
    A = generate(name)
    b = random(A.shape[0])
    kind = supernodal.factorized(A).kind
    make = getattr(supernodal, kind)
    with pytest.raises(MemoryError, match="at least") as caught:
        make(A, memory_limit="1MB")
    needed = int(re.search(r"(\d+) bytes", str(caught.value))[1])
    with pytest.raises(MemoryError):
        make(A, memory_limit=needed - 1)
    F = make(A, memory_limit=needed)
    assert F.stats["out_of_core"]
    assert backward_error(A, F(b), b) < 4e-15


@pytest.mark.slow
@on_linux
@pytest.mark.skipif("LD_PRELOAD" in os.environ, reason="a sanitizer takes memory of its own")
@pytest.mark.parametrize(
    ("name", "limit", "paged"),
    [
        ("poisson3d:40", 45e6, True),
        ("poisson3d:40", 1e9, False),
        ("poisson2d:400", 60e6, True),
        ("convection3d:34", 90e6, True),
        ("shifted3d:36", 70e6, True),
    ],
)
def test_limit_and_prediction_hold(name, limit, paged):
    grown, predicted, is_paged = run_python(f"""
        import numpy as np, supernodal
        from bench.measure import PeakMemory
        from bench.problems import generate
        A = generate({name!r})
        b = np.ones(A.shape[0])
        peak = PeakMemory()
        F = supernodal.factorized(A, memory_limit={limit})
        F(b)
        print(peak.growth() - b.nbytes)
        print(supernodal.analyze(A, memory_limit={limit}).peak_bytes, F.stats["out_of_core"])
    """).split()
    assert is_paged == str(paged)
    assert int(grown) <= limit
    assert int(grown) <= int(predicted) or not name.startswith("poisson")


@pytest.mark.slow
@on_linux
@pytest.mark.skipif("LD_PRELOAD" in os.environ, reason="a sanitizer takes memory of its own")
@pytest.mark.parametrize("name", ["poisson3d:50", "triangles:200000"])
@pytest.mark.parametrize("threads", [2, 16])
def test_the_least_limit_holds_what_threads_have_freed(name, threads):
    limit = least(generate(name), threads=threads)
    grown = run_python(f"""
        import supernodal
        from bench.measure import PeakMemory
        from bench.problems import generate
        A = generate({name!r})
        peak = PeakMemory()
        supernodal.factorized(A, memory_limit={limit}, threads={threads})
        print(peak.growth())
    """)
    assert int(grown) <= limit


@pytest.mark.slow
@on_linux
@pytest.mark.skipif("LD_PRELOAD" in os.environ, reason="a sanitizer takes memory of its own")
def test_refactor_near_the_limit_takes_no_more_than_the_first_time():
    """The earlier factor's pages must not lie idle under the stack of fronts."""
    first, second = run_python("""
        import supernodal
        from bench.measure import PeakMemory
        from bench.problems import generate
        A = generate("convection3d:32")
        limit = 1.3 * supernodal.analyze(A, threads=1).peak_bytes
        peak = PeakMemory()
        F = supernodal.factorized(A, memory_limit=limit, threads=1)
        assert not F.stats["out_of_core"]
        print(peak.growth())
        F.refactor(A)
        print(peak.growth())
    """).split()
    assert int(second) < 1.08 * int(first)


@pytest.mark.slow
@on_linux
@pytest.mark.skipif("LD_PRELOAD" in os.environ, reason="a sanitizer takes memory of its own")
@pytest.mark.parametrize(("times", "has_room"), [(1.1, False), (3, True)])
def test_the_limit_holds_when_a_solve_factors_again(times, has_room):
    limit = int(times * least(generate("interior:200")))
    grown, said = run_python(f"""
        import warnings, numpy as np, supernodal
        from bench.measure import PeakMemory, right_hand_side
        from bench.problems import generate
        A = generate("interior:200")
        b, peak = right_hand_side(A), PeakMemory()
        with warnings.catch_warnings(record=True) as caught:
            F = supernodal.factorized(A, memory_limit={limit})
            F(b)
        assert F._slot.fallback is not None
        print(peak.growth(), repr(str(caught[-1].message)))
    """).split(maxsplit=1)
    assert int(grown) <= limit
    assert ("too little memory" not in said) == has_room


def test_a_copy_keeps_to_the_limit_when_an_update_factors_again():
    A = generate("poisson3d:20")
    F = copy.copy(supernodal.factorized(A, memory_limit="18MB", threads=1))
    F.update(sp.csc_array(([1.0, -1.0], ([0, 7999], [0, 0])), (8000, 1)))
    assert F.stats["out_of_core"]


@pytest.mark.slow
def test_solve_streams_once_for_each_sweep():
    A = generate("poisson3d:30")
    F = supernodal.factorized(A, memory_limit="24MB")
    before = F.stats["bytes_read"]
    F(random((A.shape[0], 20)))
    assert F.stats["bytes_read"] - before == pytest.approx(2 * F.stats["factor_bytes"], rel=0.1)


@pytest.mark.parametrize("kind", ["cholesky", "ldl", "lu"])
def test_spsolve_eliminates_during_the_factorization(kind):
    A = problem(kind)
    b = random(A.shape[0])

    def transfers(solve):
        with tuning(always_page=True), file_fault("failed", 10**6):
            assert backward_error(A, solve(), b) < 1e-13
            return 10**6 - supernodal._core.inject_fault("disk-full", -1)

    assert transfers(lambda: supernodal.spsolve(A, b, refine=False)) < transfers(
        lambda: supernodal.factorized(A, refine=False)(b)
    )


@pytest.mark.slow
def test_delays_that_outgrow_the_plan_spill():
    A = generate("shifted3d:20") - 5 * sp.eye_array(8000)
    b = random(8000)
    limit = supernodal.analyze(A, "lu", threads=2).peak_bytes
    analysis = supernodal.analyze(A, "lu", pivot_threshold=1.0, memory_limit=limit)
    F = analysis.factorize(A)
    assert (analysis.out_of_core, F.stats["out_of_core"]) == (False, True)
    assert np.array_equal(F(b), supernodal.lu(A, pivot_threshold=1.0)(b))


@pytest.mark.slow
@pytest.mark.parametrize("fault", supernodal._core.FAULTS)
@pytest.mark.parametrize("kind", ["cholesky", "ldl", "lu"])
def test_every_fault_ends_in_an_error_or_the_answer(kind, fault, tmp_path):
    A = problem(kind)
    b = random(A.shape[0])
    errors = 0
    with tuning(**TINY, always_page=True):
        limit = least(A) + 20_000
        for count in itertools.chain(range(12), (int(12 * 1.5**k) for k in itertools.count())):
            with file_fault(fault, count) as came:
                try:
                    x = supernodal.factorized(A, memory_limit=limit, directory=tmp_path)(b)
                    assert backward_error(A, x, b) < 4e-15
                except OSError as error:
                    assert error.errno == {"disk-full": errno.ENOSPC, "failed": errno.EIO}[fault]
                    errors += 1
                except ValueError as error:
                    assert (fault, "checksum" in str(error)) == ("flipped-bit", True)
                    errors += 1
            assert open_files(tmp_path) == []
            if not came():
                break
    assert (errors > 0) == (fault not in ("interrupted", "short"))


@pytest.mark.slow
def test_too_little_disk_is_found_before_the_work(monkeypatch, tmp_path):
    monkeypatch.setattr(
        shutil, "disk_usage", lambda _: type("Usage", (), {"total": 10**9, "free": 1000})
    )
    with (
        file_fault("failed", 0) as came,
        pytest.raises(OSError, match=r"needs \d+ bytes .* of disk"),
    ):
        supernodal.factorized(generate("poisson3d:24"), memory_limit="12MB", directory=tmp_path)
    assert not came()
    with pytest.raises(FileNotFoundError):
        supernodal.factorized([[1.0]], directory=tmp_path / "absent")


@pytest.mark.parametrize("answer", [(0, 0, 0), errno.ENOSYS], ids=["zeros", "refusal"])
def test_a_disk_that_tells_no_size_is_not_full(answer, monkeypatch, tmp_path):
    usage = type(shutil.disk_usage(tmp_path))

    def disk_usage(_):
        if isinstance(answer, int):
            raise OSError(answer, os.strerror(answer))
        return usage(*answer)

    monkeypatch.setattr(shutil, "disk_usage", disk_usage)
    with tuning(always_page=True):
        F = supernodal.factorized(problem("cholesky"), directory=tmp_path)
    F.save(tmp_path / "factor")
    assert F.stats["out_of_core"] and supernodal.load(tmp_path / "factor").nnz == F.nnz


def test_a_directory_may_have_any_name(tmp_path):
    directory, A = tmp_path / "größe 行列", problem("lu")
    directory.mkdir()
    b = random(A.shape[0])
    with tuning(always_page=True):
        F = supernodal.factorized(A, directory=directory)
        F.save(directory / "因子")
    assert F.stats["bytes_written"] > 0
    assert backward_error(A, supernodal.load(os.fsencode(directory / "因子"))(b), b) < 4e-15


@sees_open_files
def test_scratch_files_go_with_their_factor(tmp_path):
    gc.disable()
    try:
        with tuning(always_page=True):
            first, second = (
                supernodal.factorized(problem("cholesky"), directory=tmp_path) for _ in range(2)
            )
            first.refactor(problem("cholesky"))
        assert len(open_files(tmp_path)) == 2
        first.close()
        assert len(open_files(tmp_path)) == 1
        del second
        assert open_files(tmp_path) == []
    finally:
        gc.enable()


@pytest.mark.slow
@sees_open_files
def test_scratch_files_go_with_a_killed_process(tmp_path):
    code = f"""
import supernodal, sys
from bench.problems import generate
A = generate("poisson3d:24")
F = supernodal.factorized(A, memory_limit="12MB", directory={str(tmp_path)!r})
print(flush=True)
sys.stdin.read()
"""
    with subprocess.Popen(
        [sys.executable, "-c", code], cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as child:
        child.stdout.readline()
        assert len(open_files(tmp_path, child.pid)) == 1
        child.kill()
    assert os.listdir(tmp_path) == []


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


@pytest.mark.slow
def test_many_small_contributions_keep_to_the_limit():
    """Each of 3000 leaves passes a block of 150 rows to one root: 540 MB if they piled up."""
    rng = np.random.default_rng(0)
    rows = np.concatenate([3000 + rng.permutation(1200)[:150] for _ in range(3000)])
    border = sp.coo_array(
        (np.ones(len(rows)), (rows, np.repeat(np.arange(3000), 150))), (4200, 4200)
    )
    A = border + border.T - 2000 * sp.eye_array(4200)
    with tuning(always_page=True):
        F = supernodal.ldl(A, ordering="natural", memory_limit="80MB")
    assert F.stats["bytes_written"] < 1.1 * F.stats["factor_bytes"]
    assert backward_error(A, F(np.ones(4200)), np.ones(4200)) < 4e-15


@pytest.mark.slow
def test_a_freed_copy_of_the_input_is_made_again():
    """The Cholesky factorization fails, so LDL needs the converted matrix a second time."""
    A = generate("poisson2d:200")
    b = random(A.shape[0])
    F = supernodal.factorized(A.tocoo(), shift=-0.01)
    assert F.kind == "ldl"
    assert backward_error(A - 0.01 * sp.eye_array(A.shape[0]), F(b), b) < 4e-15


def test_copies_of_the_input_count_against_the_limit():
    A = generate("elasticity3d:8")
    with tuning(always_page=True):
        assert least(A.tocoo()) >= least(A) + A.data.nbytes / 2


@pytest.mark.slow
@on_linux
@pytest.mark.skipif("LD_PRELOAD" in os.environ, reason="a sanitizer takes memory of its own")
@pytest.mark.parametrize("name", ["poisson3d:48", "convection3d:40"])
def test_factor_just_over_the_limit_keeps_most_of_itself(name, tmp_path):
    for line in run_python(f"""
        import numpy as np, supernodal
        from bench.measure import PeakMemory
        from bench.problems import generate
        A = generate({name!r})
        b = np.ones(A.shape[0])
        whole = supernodal.factorized(A, method="multifrontal" if "conv" in {name!r} else "auto")
        expected, limit = whole(b), whole.stats["factor_bytes"] * 1.05
        whole.save({str(tmp_path / "factor")!r})
        whole.close()
        peak = PeakMemory()
        def report(F):
            before = F.stats["bytes_read"]
            assert F.stats["out_of_core"] and np.allclose(F(b), expected, rtol=1e-11, atol=0)
            print((F.stats["bytes_read"] - before) / F.stats["factor_bytes"], peak.growth() / limit)
        with supernodal.factorized(A, memory_limit=limit, refine=False) as F:
            report(F)
            F.refactor(A)
            report(F)
        report(supernodal.load({str(tmp_path / "factor")!r}, memory_limit=limit))
    """).splitlines():
        read, used = map(float, line.split())
        assert 0 < read < (0.8 if name.startswith("poisson") else 0.5)
        assert used <= 1
