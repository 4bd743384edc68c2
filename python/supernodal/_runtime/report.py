"""Counts the calls that come through the patch, for ``python -m supernodal --report``."""

import atexit
import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from . import running


@dataclass
class Call:
    kind: str = "failed"
    order: int | None = None


@dataclass
class Total:
    calls: int = 0
    seconds: float = 0.0
    orders: set[int] = field(default_factory=set)


_call: ContextVar[Call | None] = ContextVar("call", default=None)
# By function and kind, and None unless a report is wanted.
_totals: dict[tuple[str, str], Total] | None = None
# One for each process, since a thread that held it does not exist after a fork.
_locks: dict[int, threading.RLock] = {}


def note(kind: str, order: int) -> None:
    """Tells of a new factor, since the result of `spsolve` does not show it."""
    if call := _call.get():
        call.kind, call.order = kind, order


def counted(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
    return function if _totals is None else partial(_count, _totals, name, function)


def _count(
    totals: dict[tuple[str, str], Total],
    name: str,
    function: Callable[..., Any],
    /,
    *arguments: Any,
    **keywords: Any,
) -> Any:
    call = Call()
    token, started = _call.set(call), time.perf_counter()
    try:
        return function(*arguments, **keywords)
    finally:
        seconds = time.perf_counter() - started
        _call.reset(token)
        with _locks.setdefault(running.forks, threading.RLock()):
            total = totals.setdefault((name, call.kind), Total())
            total.calls += 1
            total.seconds += seconds
            if call.order is not None:
                total.orders.add(call.order)


def _span(orders: set[int]) -> str:
    if len(orders) > 3:
        return f"{min(orders)} to {max(orders)}"
    return ", ".join(map(str, sorted(orders))) or "-"


def _text(totals: dict[tuple[str, str], Total]) -> str:
    calls = sum(total.calls for total in totals.values())
    if not calls:
        return "supernodal served 0 calls: none reached SciPy's factorized, splu or spsolve here"
    seconds = sum(total.seconds for total in totals.values())
    layout = "  {:<12}{:<9}{:>8}{:>10}  {}".format
    return "\n".join(
        [
            f"supernodal served {calls} call{'s' * (calls != 1)} in {seconds:.3f} s",
            layout("function", "kind", "calls", "seconds", "orders"),
            *(
                layout(*key, total.calls, f"{total.seconds:.3f}", _span(total.orders))
                for key, total in sorted(totals.items())
            ),
        ]
    )


def _print(totals: dict[tuple[str, str], Total], process: int) -> None:
    if os.getpid() != process:  # a forked child would repeat its parent's calls
        return
    # The program may have closed or replaced either stream.
    with contextlib.suppress(AttributeError, OSError, ValueError):
        sys.stdout.flush()
    with contextlib.suppress(OSError, ValueError):
        if sys.__stderr__:
            print(_text(totals.copy()), file=sys.__stderr__, flush=True)


def print_at_exit() -> None:
    """By then the program's threads and its own exit handlers have run."""
    global _totals
    _totals = {}
    atexit.register(_print, _totals, os.getpid())
