"""Keeps threadpoolctl's limits apart from our hold on the BLAS's threads.

Both change one count for the whole process. A block that opens during our hold would save our 1,
and put it back for good when it closes, and nothing in the BLAS would tell us. So threadpoolctl's
controller of our BLAS is made to save what the user allows, and to leave setting it to the core.
"""

import ctypes
import functools
from collections.abc import Callable
from typing import Any

import threadpoolctl

from .. import _core


class _Held(int):
    """The count as it is during our hold. Setting it again sets what was allowed at the time."""

    allowed: int


def share_with_threadpoolctl(api: str, is_ours: Callable[[ctypes.CDLL], bool]) -> None:
    """The class is changed, since others keep controllers that they made before our import."""
    for controller in threadpoolctl.LibController.__subclasses__():
        if getattr(controller, "internal_api", None) == api:
            _wrap(controller, is_ours)


def _wrap(controller: Any, is_ours: Callable[[ctypes.CDLL], bool]) -> None:
    # Recent versions first decide whether the calling thread may set it, and that should stay.
    inner = "_real_set_num_threads"
    setter = inner if hasattr(controller, inner) else "set_num_threads"
    get, put = controller.get_num_threads, getattr(controller, setter)

    @functools.wraps(get)
    def get_num_threads(self: Any) -> Any:
        count = get(self)
        if count != 1 or (allowed := _core.blas_threads()) <= 1 or not is_ours(self.dynlib):
            return count
        held = _Held(count)
        held.allowed = allowed
        return held

    @functools.wraps(put)
    def set_num_threads(self: Any, num_threads: Any) -> None:
        if isinstance(num_threads, int) and is_ours(self.dynlib):
            _core.allow_blas_threads(getattr(num_threads, "allowed", num_threads))
        else:
            put(self, num_threads)

    controller.get_num_threads = get_num_threads
    setattr(controller, setter, set_num_threads)
