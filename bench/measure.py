"""Time, memory, accuracy and the machine's DGEMM rate."""

import ctypes
import gc
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.linalg.blas import dgemm

from .runner import Result

T = TypeVar("T")

MB = 1e6
GIGA = 1e9
KIB = 1024
REPEAT_SECONDS = 0.3
MAX_REPEATS = 50
DGEMM_ORDER = 2000
DGEMM_SECONDS = 1.5
RESET_PEAK_RSS = "5"


def timed(action: Callable[[], T]) -> tuple[float, T]:
    start = perf_counter()
    value = action()
    return perf_counter() - start, value


def repeated(
    action: Callable[[], object], budget: float = REPEAT_SECONDS, least: int = 1
) -> list[float]:
    """The times of as many calls as use up the budget: only the least number, if it is slow."""
    times: list[float] = []
    while len(times) < least or (sum(times) < budget and len(times) < MAX_REPEATS):
        times.append(timed(action)[0])
    return times


def _status_bytes(field: str) -> int:
    status = Path("/proc/self/status").read_text()
    return KIB * int(status.partition(f"{field}:")[2].split()[0])


class PeakMemory:
    """The growth of the process's peak RSS from the moment of construction."""

    def __init__(self) -> None:
        # Freed pages that stayed resident would be memory that a solver uses unseen.
        gc.collect()
        if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
            trim(0)
        Path("/proc/self/clear_refs").write_text(RESET_PEAK_RSS)
        self._baseline = _status_bytes("VmRSS")

    def growth(self) -> int:
        return max(_status_bytes("VmHWM") - self._baseline, 0)


def right_hand_side(A: sp.csc_array, *columns: int) -> NDArray[Any]:
    return np.random.default_rng(0).uniform(-1, 1, (A.shape[0], *columns)).astype(A.dtype)


def backward_error(A: sp.csc_array, x: NDArray[Any], b: NDArray[Any]) -> float:
    """|b - Ax| / (|A| |x| + |b|) in the infinity norm, for the worst column."""
    if not np.isfinite(x).all():
        return np.inf
    scale = abs(A).sum(axis=1).max() * abs(x).max(axis=0) + abs(b).max(axis=0)
    error = float(np.max(abs(b - A @ x).max(axis=0) / scale))
    # An overflow proves nothing, and a NaN would pass every comparison with a limit.
    return error if np.isfinite(error) and np.isfinite(scale).all() else np.inf


def dgemm_rate(threads: int) -> Result:
    """The best GFlop/s of SciPy's DGEMM. The runner has set the BLAS's thread count."""
    a, c = (np.ones((DGEMM_ORDER, DGEMM_ORDER), order="F") for _ in range(2))
    times = repeated(lambda: dgemm(1.0, a, a, 1.0, c, overwrite_c=True), DGEMM_SECONDS)
    return {"gflops": 2 * DGEMM_ORDER**3 / min(times) / GIGA}
