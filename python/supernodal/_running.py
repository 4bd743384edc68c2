"""How a call into the core runs: its threads, interrupts and progress."""

import os
import threading
from typing import Any

from . import _core
from ._blas import default_threads
from ._options import Options
from ._types import Context

# Even a dense matrix of this order repays no second thread, so we do not ask how many there are.
SMALL_ORDER = 128

forks = 0  # that led to this process
_main_thread = threading.main_thread().ident


def _after_fork() -> None:
    global forks, _main_thread
    forks, _main_thread = forks + 1, threading.get_ident()
    _core.after_fork()


os.register_at_fork(after_in_child=_after_fork)


def _ignore(_: float) -> None:
    """The core looks for signals each time that it polls."""


def context_for(threads: int | None) -> Context:
    is_main = threading.get_ident() == _main_thread
    return threads or default_threads(), _ignore if is_main else None


class Progress:
    """A context manager that gives a Context, which reports a fraction that never falls."""

    def __init__(self, options: Options, A: object) -> None:
        shape = getattr(A, "shape", None)
        is_small = type(shape) is tuple and shape <= (SMALL_ORDER, SMALL_ORDER)
        self._threads = options.threads or (1 if is_small else None)
        self._options = options
        self._done = 0.0
        self._bar: Any = None

    def __enter__(self) -> Context:
        context = context_for(self._threads)
        if self._options.progress is False:
            return context
        if self._options.progress is True:
            from tqdm.auto import tqdm

            layout = "{l_bar}{bar}| {elapsed}<{remaining}"
            self._bar = tqdm(total=1.0, desc="factoring", bar_format=layout, smoothing=0.1)
        self._report(0.0)
        return context[0], self._report

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        if error is None and self._options.progress is not False:
            self._report(1.0)
        if self._bar is not None:
            self._bar.close()

    def _report(self, done: float) -> None:
        self._done = max(self._done, done)
        if callable(self._options.progress):
            self._options.progress(self._done)
        else:
            self._bar.update(self._done - self._bar.n)
