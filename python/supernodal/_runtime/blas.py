"""Finds the BLAS: its routines, the control of its threads, and its buffers."""

import ctypes
import os
import re
import threading
from typing import Any

import numpy as np
import scipy
import threadpoolctl
from scipy.linalg import cython_blas, cython_lapack

from .. import _core
from .._version import __version__
from . import spinning, system, threadpools

SYSTEM_LIBRARY = os.environ.get("SUPERNODAL_BLAS") or None
# How libraries decorate a routine's name. The core's calls suit 32- and 64-bit integers alike.
_FORTRAN_SYMBOLS = ("{}_", "{}", "{}_64_", "scipy_{}_", "scipy_{}_64_")
_C_SYMBOLS = ("{}", "{}64_", "scipy_{}", "scipy_{}64_")
# By threadpoolctl's names. openblas_set_num_threads_local is no use: it sets the process's count.
_THREAD_CONTROLS = {
    "mkl": ("MKL_Get_Max_Threads", "MKL_Set_Num_Threads_Local", "thread-exchanges"),
    "flexiblas": ("flexiblas_get_num_threads", "flexiblas_set_num_threads", "process"),
    "openblas": ("openblas_get_num_threads", "openblas_set_num_threads", "process"),
    "blis": ("bli_thread_get_num_threads", "bli_thread_set_num_threads", "process"),
    # From macOS 15. Its setting is 1 for one thread, and 0 for as many as it likes.
    "accelerate": ("BLASGetThreading", "BLASSetThreading", "thread"),
    "openmp": ("omp_get_max_threads", "omp_set_num_threads", "thread"),
}
_OPENBLAS_SERIAL, _OPENBLAS_ON_OPENMP = 0, 2
# Where the user may have asked one thread of a library that starts with one anyway.
_COUNT_VARIABLES = ("BLIS_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# Large enough to pass by the shortcuts for small matrices.
_WAKING_ORDER = 400
# OpenBLAS does not tell the size of its buffers. These are its default and that of the wheels'
# builds, with a megabyte for what it adds.
_BUFFER_BYTES = 129 * 2**20
_WHEEL_BUFFER_BYTES = 33 * 2**20
# Its table has two places for each thread that it was built for, and at least 50. Its own threads
# may take half.
_LEAST_BUFFERS = 25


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
    found = (
        getattr(each, symbol.format(name), None)
        for symbol in (_FORTRAN_SYMBOLS if is_fortran else _C_SYMBOLS)
        for each in system.searched_with(library)
    )
    return next(filter(None, found), None)


def _address(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def _from_library(library: ctypes.CDLL, name: str) -> int:
    if routine := _find(library, name, is_fortran=True):
        return _address(routine)
    raise ImportError(
        f"SUPERNODAL_BLAS names {SYSTEM_LIBRARY}, which has no {name}; "
        "it must provide both the BLAS and LAPACK"
    )


def _openblas_threading(library: ctypes.CDLL) -> int | None:
    tell = _find(library, "openblas_get_parallel")
    return tell() if tell else None


def _is_for_each_thread(get: Any, put: Any) -> bool:
    """BLIS has one count in some versions and builds, and one for each thread in others."""
    before, seen = get(), []
    other = threading.Thread(target=lambda: seen.append(get()))
    put(ctypes.c_int64(max(before, 1) + 1))
    try:
        other.start()
        other.join()
        return seen != [get()]
    except RuntimeError:  # no thread could start
        return False
    finally:
        put(ctypes.c_int64(before))


def _hold_openmp_too() -> None:
    """FlexiBLAS loads its backend privately, and one on OpenMP obeys only each thread's count."""
    getter, setter, scope = _THREAD_CONTROLS["openmp"]
    for runtime in threadpoolctl.ThreadpoolController().select(user_api="openmp").lib_controllers:
        get, put = (_address(_find(runtime.dynlib, name)) for name in (getter, setter))
        if get and put:
            _core.use_blas_threads(get, put, scope, 0)


def _connect_threads(library: ctypes.CDLL) -> None:
    """threadpoolctl's limits would not do: some reach only the thread that sets them, and others
    are ignored unless they come from the thread that set the first."""
    for api, (getter, setter, _) in _THREAD_CONTROLS.items():
        get, put = _find(library, getter), _find(library, setter)
        is_overruled = api == "openblas" and _openblas_threading(library) == _OPENBLAS_ON_OPENMP
        if get and put and not is_overruled:
            break
    else:
        return
    is_local = api == "blis" and _is_for_each_thread(get, put)
    scope = "thread" if is_local else _THREAD_CONTROLS[api][2]
    count = _address(_find(library, "blas_cpu_number")) if api == "openblas" else 0
    _core.use_blas_threads(_address(get), _address(put), scope, count)
    if api == "flexiblas":
        _hold_openmp_too()
    if api in ("blis", "flexiblas") or _openblas_threading(library) == _OPENBLAS_SERIAL:
        is_asked = any(os.environ.get(name, "").strip() == "1" for name in _COUNT_VARIABLES)
        threadpools.one_is_default = get() <= 1 and not is_asked
    if scope == "process" or is_local:
        threadpools.share_with_threadpoolctl(
            api, lambda other: _address(_find(other, setter)) == _address(put)
        )


def _connect_buffers(library: ctypes.CDLL) -> None:
    """OpenBLAS hangs if it cannot map a buffer; see dense/blas_turns.hpp."""
    names = "blas_memory_alloc", "blas_memory_free", "openblas_get_config"
    take, give_back, describe = (_find(library, name) for name in names)
    if not describe:
        return
    describe.restype = ctypes.c_char_p
    threads = re.search(rb"MAX_THREADS=(\d+)", describe())
    # Without a lock, two callers may be given one buffer.
    is_unsafe = _openblas_threading(library) == _OPENBLAS_SERIAL and b"LOCKING" not in describe()
    _core.use_blas_buffers(
        _address(give_back and take),
        _address(give_back),
        _WHEEL_BUFFER_BYTES if describe.__name__.startswith("scipy_") else _BUFFER_BYTES,
        1 if is_unsafe else max(_LEAST_BUFFERS, int(threads[1]) if threads else 0),
    )


def _connect_spinning() -> None:
    for library in (
        threadpoolctl.ThreadpoolController().select(internal_api="openblas").lib_controllers
    ):
        if address := spinning.timeout_address(library.filepath):
            _core.use_blas_timeout(address)


def _map_numpys_buffer() -> None:
    """NumPy may have an OpenBLAS of its own, which our Python code calls. It keeps the buffer."""
    blas = np.show_config("dicts").get("Build Dependencies", {}).get("blas", {})
    size = _WHEEL_BUFFER_BYTES if blas.get("name") == "scipy-openblas" else _BUFFER_BYTES
    if _core.spare_address_space() >= size:
        np.linalg.cholesky(np.ones((1, 1)))  # unlike a small product, it always takes one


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
    _connect_buffers(library)
    _connect_spinning()
    _map_numpys_buffer()
    if SYSTEM_LIBRARY:
        _wake(library)
    elif _find(library, "openblas_get_config"):
        _core.outrun_blas()  # the one library that our own products have been measured to beat


_connect()


def default_threads() -> int:
    """The usable processors, within any limit that the BLAS has been given."""
    processors = system.usable_processors()
    allowed = _core.blas_threads()
    is_limit = allowed > 1 or (allowed == 1 and not threadpools.one_is_default)
    return min(processors, allowed) if is_limit else processors


def show_config() -> None:
    """Print the BLAS, the vector instructions and the number of threads in use."""
    source = (
        f"{SYSTEM_LIBRARY}, from SUPERNODAL_BLAS"
        if SYSTEM_LIBRARY
        else f"SciPy {scipy.__version__}'s"
    )
    print(f"supernodal {__version__}")
    print(f"BLAS: {source}")
    for library in threadpoolctl.threadpool_info():
        if library["user_api"] == "blas":
            print(
                f"  loaded: {library['internal_api']} {library['version']} ({library['filepath']})"
            )
    print(
        f"vector instructions: {_core.instruction_set()} (of {', '.join(_core.instruction_sets())})"
    )
    print(f"threads: {default_threads()}")
