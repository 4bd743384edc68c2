"""Puts our functions in SciPy's place, for a while."""

import contextlib
import functools
import importlib
import threading
import warnings
import weakref
from collections.abc import Callable
from types import FrameType, MethodType
from typing import Any, TypeVar

from .._functions import factorized
from .._runtime import report, system
from . import modules, quiet
from .modules import Namespace
from .signatures import spilu, splu, spsolve

Function = TypeVar("Function", bound=Callable[..., Any])

# What the stand-ins look like, and what they call.
PUBLIC: dict[str, Any] = {"factorized": factorized, "splu": splu, "spsolve": spsolve}
OURS: dict[str, Any] = {name: getattr(quiet, name) for name in PUBLIC}
USUAL_NAMES = frozenset(PUBLIC)
PUBLIC["spilu"] = OURS["spilu"] = spilu
# Defines SciPy's own, and is left alone so that they still work for whoever holds them.
SOURCE = vars(importlib.import_module("scipy.sparse.linalg._dsolve.linsolve"))
THEIRS: dict[str, Any] = {name: SOURCE[name] for name in PUBLIC}


class StandIn:
    """Our function while any patch holds, and otherwise SciPy's.

    Leaving cannot reach one that was kept in a default argument, a class or a container. It is no
    plain function because those are equal only to themselves, and SciPy tests `solver != spsolve`.
    """

    __name__: str

    def __init__(self, name: str) -> None:
        functools.update_wrapper(self, PUBLIC[name])

    @property
    def __call__(self) -> Any:
        """A method would add a frame, at which SciPy's warnings would then point."""
        name = self.__name__
        is_ours = _patches and (name in USUAL_NAMES or any(each[2] for each in tuple(_patches)))
        return report.counted(name, OURS[name]) if is_ours else THEIRS[name]

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        """Binds as SciPy's function does, for ``class Matrix(csc_array): solve = spsolve``."""
        return self if instance is None else MethodType(self, instance)

    def __getattr__(self, attribute: str) -> Any:
        """`__code__`, `__defaults__` and the like, for those who inspect a solver."""
        return getattr(PUBLIC[self.__name__], attribute)

    def __eq__(self, other: object) -> bool:
        if other is self or other is THEIRS[self.__name__] or other is PUBLIC[self.__name__]:
            return True
        return NotImplemented

    def __hash__(self) -> int:
        """It can match only one of the two, and patched code has tables keyed by SciPy's."""
        return hash(THEIRS[self.__name__])

    def __reduce__(self) -> tuple[Any, ...]:
        return _stand_in, (self.__name__,)

    def __repr__(self) -> str:
        return f"<supernodal's stand-in for scipy.sparse.linalg.{self.__name__}>"


def _stand_in(name: str) -> StandIn:
    return STAND_INS[name]


STAND_INS = {name: StandIn(name) for name in PUBLIC}
TO_STAND_INS = {id(THEIRS[name]): each for name, each in STAND_INS.items()}
TO_USUAL_STAND_INS = {id(THEIRS[name]): STAND_INS[name] for name in USUAL_NAMES}
TO_THEIRS = {id(each): THEIRS[name] for name, each in STAND_INS.items()}

# Reentrant, since collecting a generator may end its block in the middle of another change.
_lock = threading.RLock()
system.around_fork(
    before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
)
# For each patch that holds, its owner, the globals that it spares, and whether it takes `spilu`.
_patches: list[tuple[object, Namespace | None, bool]] = []
# The names that we changed, by their namespace's id. A module may leave `sys.modules` meanwhile.
_changed: dict[int, tuple[Namespace, set[str]]] = {}
_INSTALLED = object()


def _begin(owner: object, caller: Namespace, spared: Namespace | None, incomplete: bool) -> None:
    stand_ins = TO_STAND_INS if incomplete else TO_USUAL_STAND_INS
    with _lock:
        try:
            _patches.append((owner, spared, incomplete))
            # Under `exec`, a caller's globals are not those of any module.
            _changed.setdefault(id(caller), (caller, set()))
            for namespace in (*modules.namespaces(), caller):
                if namespace is spared or namespace is SOURCE:
                    continue
                if names := modules.replace(namespace, stand_ins):
                    _changed.setdefault(id(namespace), (namespace, set()))[1].update(names)
        except BaseException:  # after Ctrl-C here, no `__exit__` follows
            _end(owner)
            raise


def _end(owner: object) -> None:
    with _lock:
        patch = next((each for each in _patches if each[0] is owner), None)
        if patch is None:
            return
        _patches.remove(patch)
        if not _patches:
            known = [namespace for namespace, _ in _changed.values()]
            _changed.clear()
            for namespace in (*known, *modules.namespaces()):
                modules.replace(namespace, TO_THEIRS)
            return
        spared = _patches[0][1]
        if spared is not None and all(each is spared for _, each, _ in _patches):
            # Only what we changed: a name that it imported within its own block stays ours.
            _, names = _changed[id(spared)]
            modules.replace(spared, TO_THEIRS, names)
            names.clear()


class Patch(contextlib.ContextDecorator):
    """What `patch_scipy` returns. It may be entered many times, also at once."""

    def __init__(self, frame: FrameType | None, incomplete: bool) -> None:
        self._incomplete = incomplete
        self._caller: Namespace = frame.f_globals if frame else {}
        self._unused = weakref.finalize(
            self,
            warnings.warn_explicit,
            "patch_scipy() was never entered, so it patched nothing; "
            "write `with patch_scipy():`, or call install()",
            RuntimeWarning,
            frame.f_code.co_filename if frame else "<unknown>",
            frame.f_lineno if frame else 0,
            self._caller.get("__name__", "<unknown>"),
        )

    def __enter__(self) -> None:
        self._unused.detach()
        _begin(self, self._caller, self._caller, self._incomplete)

    def __exit__(self, *_: object) -> None:
        _end(self)

    def __call__(self, func: Function) -> Function:
        self._unused.detach()
        return super().__call__(func)

    def __repr__(self) -> str:
        """A notebook keeps and shows a cell's last value, which puts off the warning."""
        return "<patch_scipy(), which patches only within `with`; see also install()>"


def patch_scipy(*, incomplete: bool = False) -> Patch:
    """Make SciPy's `factorized`, `splu` and `spsolve` ours, inside a ``with`` block.

    That reaches the globals of every loaded module except the calling one, and so SciPy's own
    calls, in `eigsh`, `eigs`, `inv`, `solve_ivp` and `solve_bvp`. All are restored on leaving,
    also in modules imported meanwhile. It holds for all threads, and blocks may nest or overlap.
    It also serves as a decorator.

    Parameters
    ----------
    incomplete : bool, default False
        Replace `spilu` as well. Ours drops other entries, so an iteration takes another course.

    Warns
    -----
    RuntimeWarning
        If the result is dropped unused. `install` patches without a block.
    """
    return Patch(modules.calling_frame(), bool(incomplete))


def install(*, incomplete: bool = False) -> None:
    """Make SciPy's `factorized`, `splu` and `spsolve` ours, until `uninstall`.

    It reaches what `patch_scipy` does, and the calling module too. Calls do not nest: the
    last one's `incomplete` holds.
    """
    frame = modules.calling_frame()
    with _lock:
        is_repeated = any(owner is _INSTALLED for owner, _, _ in _patches)
        _begin(_INSTALLED, frame.f_globals if frame else {}, None, bool(incomplete))
        if is_repeated:
            _end(_INSTALLED)


def uninstall() -> None:
    """Undo `install`, if it was called. An open `patch_scipy` block holds until it ends."""
    _end(_INSTALLED)
