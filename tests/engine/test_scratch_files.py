"""The disk under a paged factor: its faults, its room, and the files left on it."""

import errno
import gc
import itertools
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import supernodal
from bench.problems import generate
from supernodal._testing import file_fault, least_memory, tuning

from ..support import (
    ROOT,
    TINY,
    backward_error,
    problem,
    random,
)

sees_open_files = pytest.mark.skipif(sys.platform == "darwin", reason="reads /proc")


def open_files(directory, process="self"):
    """On Windows a scratch file has a name for as long as it is open, and elsewhere never."""
    if sys.platform == "win32":
        return os.listdir(directory)
    assert os.listdir(directory) == []
    if sys.platform != "linux":
        return []
    links = (os.path.realpath(link) for link in Path(f"/proc/{process}/fd").iterdir())
    return [link for link in links if link.startswith(str(directory))]


@pytest.mark.slow
@pytest.mark.parametrize("fault", supernodal._core.FAULTS)
@pytest.mark.parametrize("kind", ["cholesky", "ldl", "lu"])
def test_every_fault_ends_in_an_error_or_the_answer(kind, fault, tmp_path):
    A = problem(kind)
    b = random(A.shape[0])
    errors = 0
    with tuning(**TINY, always_page=True):
        limit = least_memory(supernodal.analyze(A, memory_limit=1)) + 20_000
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
