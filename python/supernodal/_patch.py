"""Puts our functions in SciPy's place, for a while."""

import contextlib
import sys
import threading
from collections.abc import Iterator
from typing import Any

from ._functions import factorized
from ._scipy import splu, spsolve

OURS: dict[str, Any] = {"factorized": factorized, "splu": splu, "spsolve": spsolve}
# Defines SciPy's own, and is left alone so that they still work for whoever holds them.
SOURCE = "scipy.sparse.linalg._dsolve.linsolve"

_lock = threading.Lock()
_depth = 0


def _swap(into_scipy: bool) -> None:
    """In every SciPy module that holds one by name; so also in those imported meanwhile."""
    for module_name, module in list(sys.modules.items()):
        if not module_name.startswith("scipy.") or module_name == SOURCE:
            continue
        names = getattr(module, "__dict__", {})
        for name, ours in OURS.items():
            theirs = getattr(sys.modules[SOURCE], name)
            if names.get(name) is (theirs if into_scipy else ours):
                names[name] = ours if into_scipy else theirs


@contextlib.contextmanager
def patch_scipy() -> Iterator[None]:
    """Make SciPy's `factorized`, `splu` and `spsolve` ours, inside a ``with`` block.

    That includes SciPy's own calls, in `eigsh`, `eigs`, `inv`, `solve_ivp` and `solve_bvp`. It
    holds for all threads, and blocks may nest. A name that your code imported from SciPy before
    the block is not changed.
    """
    global _depth
    with _lock:
        _depth += 1
    try:
        with _lock:
            _swap(into_scipy=True)
        yield
    finally:
        with _lock:
            _depth -= 1
            if _depth == 0:
                _swap(into_scipy=False)
