"""Finds the BLAS: its routines, and the control of its threads."""

import ctypes
import os
from typing import Any

import numpy as np
import scipy
from scipy.linalg import cython_blas, cython_lapack

from . import _core, _system
from ._version import __version__

SYSTEM_LIBRARY = os.environ.get("SUPERNODAL_BLAS") or None
# How libraries decorate a routine's name. The core's calls suit 32- and 64-bit integers alike.
_FORTRAN_SYMBOLS = ("{}_", "{}", "{}_64_", "scipy_{}_", "scipy_{}_64_")
_C_SYMBOLS = ("{}", "{}64_", "scipy_{}", "scipy_{}64_")
_THREAD_CONTROLS = (
    ("MKL_Get_Max_Threads", "MKL_Set_Num_Threads_Local", "thread-exchanges"),
    ("flexiblas_get_num_threads", "flexiblas_set_num_threads", "process"),
    ("openblas_get_num_threads", "openblas_set_num_threads", "process"),
    ("bli_thread_get_num_threads", "bli_thread_set_num_threads", "process"),
    ("omp_get_max_threads", "omp_set_num_threads", "thread"),
)
_OPENBLAS_ON_OPENMP = 2
# Large enough to pass by the shortcuts for small matrices.
_WAKING_ORDER = 400


def _from_scipy(name: str) -> int:
    module: Any = cython_lapack if name.endswith("potrf") else cython_blas
    capsule = module.__pyx_capi__[name]
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
        ("PyCapsule_GetName", ctypes.pythonapi)
    )
    get_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    # A capsule's name is its C signature.
    signature = get_name(capsule)
    if not any(integer in signature for integer in (b"int *", b"int64_t *", b"int32_t *")):
        raise ImportError(f"SciPy's {name} has the unknown signature {signature.decode()}")
    return int(get_pointer(capsule, signature))


def _find(library: ctypes.CDLL, name: str, is_fortran: bool = False) -> Any:
    """In the library, or in those that it is linked to."""
    symbols = (symbol.format(name) for symbol in (_FORTRAN_SYMBOLS if is_fortran else _C_SYMBOLS))
    return next(filter(None, (getattr(library, symbol, None) for symbol in symbols)), None)


def _address(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def _from_library(library: ctypes.CDLL, name: str) -> int:
    if routine := _find(library, name, is_fortran=True):
        return _address(routine)
    raise ImportError(
        f"SUPERNODAL_BLAS names {SYSTEM_LIBRARY}, which has no {name}; "
        "it must provide both the BLAS and LAPACK"
    )


def _connect_threads(library: ctypes.CDLL) -> None:
    """threadpoolctl's limits would not do: some reach only the thread that sets them, and others
    are ignored unless they come from the thread that set the first."""
    threading_model = _find(library, "openblas_get_parallel")
    for getter, setter, scope in _THREAD_CONTROLS:
        if (
            getter.startswith("openblas")
            and threading_model
            and threading_model() == _OPENBLAS_ON_OPENMP
        ):
            continue
        if (get := _find(library, getter)) and (put := _find(library, setter)):
            _core.use_blas_threads(_address(get), _address(put), _core.SCOPES.index(scope))
            return


def _wake(library: ctypes.CDLL) -> None:
    """MKL loads its kernels on first use, which must not fall within a call's memory limit."""
    square, product = np.ones((2, _WAKING_ORDER, _WAKING_ORDER))
    a, c = (ctypes.c_void_p(array.ctypes.data) for array in (square, product))
    n, one = ctypes.byref(ctypes.c_int64(_WAKING_ORDER)), ctypes.byref(ctypes.c_double(1))
    length = ctypes.c_size_t(1)
    gemm = _find(library, "dgemm", is_fortran=True)
    gemm(b"N", b"T", n, n, n, one, a, n, a, n, one, c, n, length, length)


def _connect() -> None:
    try:
        library = ctypes.CDLL(SYSTEM_LIBRARY or cython_blas.__file__)
    except OSError as error:
        raise ImportError(
            f"SUPERNODAL_BLAS names {SYSTEM_LIBRARY}, which does not load: {error}"
        ) from None
    for letter in "sdcz":
        names = [
            letter + name
            for name in ("gemm", "syrk" if letter in "sd" else "herk", "trsm", "potrf")
        ]
        _core.use_blas(
            letter,
            [
                _from_library(library, name) if SYSTEM_LIBRARY else _from_scipy(name)
                for name in names
            ],
        )
    _connect_threads(library)
    if SYSTEM_LIBRARY:
        _wake(library)


_connect()


def default_threads() -> int:
    """The usable processors, within any limit that the BLAS has been given."""
    processors = _system.usable_processors()
    allowed = _core.blas_threads()
    return min(processors, allowed) if allowed > 0 else processors


def show_config() -> None:
    """Print the BLAS, the vector instructions and the number of threads in use."""
    from threadpoolctl import threadpool_info

    source = (
        f"{SYSTEM_LIBRARY}, from SUPERNODAL_BLAS"
        if SYSTEM_LIBRARY
        else f"SciPy {scipy.__version__}'s"
    )
    print(f"supernodal {__version__}")
    print(f"BLAS: {source}")
    for library in threadpool_info():
        if library["user_api"] == "blas":
            print(
                f"  loaded: {library['internal_api']} {library['version']} ({library['filepath']})"
            )
    print(
        f"vector instructions: {_core.instruction_set()} (of {', '.join(_core.instruction_sets())})"
    )
    print(f"threads: {default_threads()}")
