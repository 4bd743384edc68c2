"""Finds and replaces objects among the globals of loaded modules, and runs none of their code."""

import inspect
import sys
from collections.abc import Iterable, Mapping
from types import FrameType, ModuleType
from typing import Any, TypeAlias

Namespace: TypeAlias = dict[str, Any]

# A lazy module imports or warns when asked for any attribute, `__dict__` and `__class__` included.
_namespace_of = vars(ModuleType)["__dict__"].__get__


def namespaces() -> list[Namespace]:
    """Of the real modules. There is no looking into a proxy without waking it."""
    modules = sys.modules.copy().values()
    return [_namespace_of(each) or {} for each in modules if issubclass(type(each), ModuleType)]


def calling_frame() -> FrameType | None:
    """The frame that called our caller. There is none if that was C, as with `atexit`."""
    frame = inspect.currentframe()
    for _ in range(2):
        frame = frame and frame.f_back
    return frame


def replace(
    namespace: Namespace, by_id: Mapping[int, object], names: Iterable[str] | None = None
) -> list[str]:
    """Gives the names that changed. Goes by identity, since a global's `==` may do anything."""
    # Other threads may be adding globals, hence the copies. This first pass stays within C.
    if by_id.keys().isdisjoint(map(id, list(namespace.values()))):
        return []
    changed = []
    for name in list(namespace if names is None else names):
        if (other := by_id.get(id(namespace.get(name)))) is not None:
            namespace[name] = other
            changed.append(name)
    return changed
