"""Hooks for our own tests and benchmarks. They act on the whole process."""

import contextlib
from collections.abc import Callable, Iterator

from . import _core
from ._analysis import Analysis


def empty_cache() -> None:
    _core.set_cache(_core.set_cache(0))


@contextlib.contextmanager
def tuning(**values: float | str) -> Iterator[None]:
    """Sets fields of runtime/tuning.hpp. Make and use a factor within one block."""
    settings = _core.tuning()
    before = {name: getattr(settings, name) for name in values}
    try:
        for name, value in values.items():
            setattr(settings, name, value)
        empty_cache()
        yield
    finally:
        empty_cache()
        for name, value in before.items():
            setattr(settings, name, value)


@contextlib.contextmanager
def instruction_set(name: str) -> Iterator[None]:
    before = _core.instruction_set()
    _core.use_instruction_set(name)
    try:
        yield
    finally:
        _core.use_instruction_set(before)


@contextlib.contextmanager
def _countdown(arm: Callable[[int], int], count: int) -> Iterator[Callable[[], bool]]:
    left = [count]
    arm(count)
    try:
        yield lambda: left[0] < 0
    finally:
        left[0] = arm(-1)


def failing_allocation(count: int) -> contextlib.AbstractContextManager[Callable[[], bool]]:
    """The core's allocation that many from now fails. Afterwards, the result tells if it came."""
    return _countdown(_core.fail_allocation, count)


def file_fault(fault: str, count: int) -> contextlib.AbstractContextManager[Callable[[], bool]]:
    """The same for a read or write of a file; `fault` is one of _core.FAULTS."""
    return _countdown(lambda k: _core.inject_fault(fault, k), count)


def least_memory(analysis: Analysis) -> int:
    """The lowest limit that would do, for an analysis whose own limit is too low for memory."""
    return analysis._plan.least_bytes


def task_graph(analysis: Analysis, cores: int) -> dict[str, float]:
    """In flops, with overheads counted as flops."""
    return analysis._plan.simulate(cores)
