"""How a call into the core runs: its threads, interrupts and progress."""

import threading
from typing import Any

from .. import _core
from .._core import Context
from .._options import Options
from . import system
from .blas import default_threads

# Even a dense matrix of this order repays no second thread, so we do not ask how many there are.
SMALL_ORDER = 128
SERIAL = Context(threads=1, report=None)
UNCOUNTED = Context(threads=0, report=None)

forks = 0  # that led to this process


def _after_fork() -> None:
    global forks
    forks += 1
    _core.after_fork()


# Python warns of a fork beside other threads, even idle ones.
system.around_fork(before=_core.before_fork, after_in_child=_after_fork)
_core.use_threads(default_threads, threading.main_thread().ident or 0)


def context_for(options: Options) -> Context:
    return Context(options.threads, None) if options.threads else UNCOUNTED


def counted(context: Context) -> Context:
    """A plan must know the threads beforehand."""
    return Context(context.threads or default_threads(), context.report)


class Progress:
    """A context manager that gives a Context, which reports a fraction that never falls."""

    def __init__(self, options: Options, A: object) -> None:
        shape = getattr(A, "shape", None)
        is_small = type(shape) is tuple and shape <= (SMALL_ORDER, SMALL_ORDER)
        self._threads = options.threads or (1 if is_small else default_threads())
        self._options = options
        self._done = 0.0
        self._bar: Any = None

    def __enter__(self) -> Context:
        if self._options.progress is False:
            return Context(self._threads, None)
        if self._options.progress is True:
            from tqdm.auto import tqdm

            layout = "{l_bar}{bar}| {elapsed}<{remaining}"
            self._bar = tqdm(total=1.0, desc="factoring", bar_format=layout, smoothing=0.1)
        self._report(0.0)
        return Context(self._threads, self._report)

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
