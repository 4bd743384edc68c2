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

# Whether a count of 1 is only what the library starts with, as BLIS's is, and nobody's limit.
one_is_default = False


class _One(int):
    """A count of 1, which may be our hold or a default. Setting it again restores what it was."""

    allowed: int
    is_default: bool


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
        if count != 1 or not is_ours(self.dynlib):
            return count
        one = _One(count)
        one.allowed, one.is_default = _core.blas_threads(), one_is_default
        return count if one.allowed == 1 and not one.is_default else one

    @functools.wraps(put)
    def set_num_threads(self: Any, num_threads: Any) -> None:
        global one_is_default
        if isinstance(num_threads, int) and is_ours(self.dynlib):
            # A serial library stays at 1, whatever is asked of it.
            one_is_default = getattr(num_threads, "is_default", one_is_default and num_threads != 1)
            _core.allow_blas_threads(getattr(num_threads, "allowed", num_threads))
        else:
            put(self, num_threads)

    controller.get_num_threads = get_num_threads
    setattr(controller, setter, set_num_threads)
