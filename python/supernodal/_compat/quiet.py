"""SciPy's three functions as the patch gives them, to code that was written for SciPy's.

They warn only of a solve whose backward error is bad. And whether a nearly singular matrix gives a
pivot of exactly zero is up to rounding, so where ours does, SciPy has the last word.
"""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from scipy.sparse.linalg._dsolve import linsolve

from .. import _options
from .._errors import SingularMatrixError
from .._functions import make_factor
from .._inputs.sparse import is_sparse
from .._options import DEFAULTS, QUIET_DEFAULTS, Options
from .._types import MatrixLike
from . import signatures


def _quiet(options: Options) -> Options:
    return QUIET_DEFAULTS if options is DEFAULTS else replace(options, is_quiet=True)


def _ask_scipy(error: SingularMatrixError, is_plain: bool, call: Callable[[], Any]) -> Any:
    if error._may_be_rounding and is_plain:
        with contextlib.suppress(RuntimeError):
            return call()
    raise error


def factorized(A: MatrixLike, **keywords: Any) -> Any:
    try:
        return make_factor(A, "auto", _quiet(_options.parse(keywords)))
    except SingularMatrixError as error:
        return _ask_scipy(error, is_sparse(A) and not keywords, lambda: linsolve.factorized(A))


def splu(
    A: MatrixLike,
    permc_spec: Any = None,
    diag_pivot_thresh: Any = None,
    relax: Any = None,
    panel_size: Any = None,
    options: Any = None,
    **keywords: Any,
) -> Any:
    options = signatures.as_mapping(options)
    ours = signatures.splu_options(permc_spec, diag_pivot_thresh, options, keywords)
    try:
        return make_factor(A, "auto", _quiet(ours), as_lu=True)
    except SingularMatrixError as error:
        theirs = permc_spec, diag_pivot_thresh, relax, panel_size, options
        return _ask_scipy(error, is_sparse(A) and not keywords, lambda: linsolve.splu(A, *theirs))


def spsolve(
    A: MatrixLike, b: Any, permc_spec: Any = None, use_umfpack: bool = True, **keywords: Any
) -> Any:
    options = _quiet(signatures.splu_options(permc_spec, None, None, keywords))
    try:
        return signatures.solve_once(A, b, options, raises=is_sparse(A) and not keywords)
    except SingularMatrixError as error:
        is_plain = is_sparse(A) and not keywords
        return _ask_scipy(error, is_plain, lambda: linsolve.spsolve(A, b, permc_spec, use_umfpack))
