"""`splu`, `spilu` and `spsolve`, with SciPy's signatures and results."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
from scipy.sparse.linalg import MatrixRankWarning

from .. import _errors, _options
from .._engine.request import Request
from .._engine.structures import StructureCache
from .._factor import Factor, recovery
from .._factor.slot import Slot, filled, filled_at_once
from .._functions import make_factor
from .._incomplete import IncompleteFactor, make_incomplete
from .._incomplete.wish import LuKeywords, checked_keywords, wish_for
from .._inputs import vectors
from .._inputs.elements import Elements
from .._inputs.matrices import IS_BY_ROWS, MatrixReader
from .._inputs.rows import Rows
from .._inputs.sparse import EPSILON, as_scipy_gives, compressed, floating, is_sparse
from .._options import Keywords, Options
from .._runtime.running import Progress
from .._types import MatrixLike, Sparse
from . import sparse_solution

# COLAMD is SciPy's default, so it is taken to mean "whatever is best". SuperLU also takes
# their positions.
COLUMN_ORDERINGS = {
    "NATURAL": "natural",
    "MMD_ATA": "amd",
    "MMD_AT_PLUS_A": "amd",
    "COLAMD": "auto",
}
SUPERLU_OPTIONS = (
    "Fact",
    "Equil",
    "ColPerm",
    "Trans",
    "IterRefine",
    "DiagPivotThresh",
    "PivotGrowth",
    "ConditionNumber",
    "RowPerm",
    "SymmetricMode",
    "PrintStat",
    "ReplaceTinyPivot",
    "SolveInitialized",
    "RefineInitialized",
    "ILU_Norm",
    "ILU_MILU",
    "ILU_DropTol",
    "ILU_FillTol",
    "ILU_FillFactor",
    "ILU_DropRule",
    "PanelSize",
    "Relax",
)
NO_REFINEMENT = ("NO", "NOREFINE")
DROP_RULES = ("BASIC", "PROWS", "COLUMN", "AREA", "SECONDARY", "DYNAMIC", "INTERP")


SuperLuOptions = Mapping[str, Any] | Iterable[tuple[str, Any]] | None


def _letters(name: str) -> str:
    return "".join(name.replace("_", "").upper().split())


def _name(value: Any, names: Iterable[str] = ()) -> Any:
    """The one of `names` that it spells, if any. SciPy ignores case, spaces and underscores."""
    value = value.decode() if isinstance(value, bytes) else value
    if not isinstance(value, str):
        return value
    return next((name for name in names if _letters(name) == _letters(value)), value)


def _threshold(value: Any) -> float:
    """SuperLU takes any number. With NaN no diagonal entry passes, and under 0 every one does."""
    try:
        return 1.0 if math.isnan(value) else min(max(float(value), 0.0), 1.0)
    except TypeError:
        raise TypeError(f"diag_pivot_thresh must be a real number, not {value!r}") from None


def as_mapping(options: SuperLuOptions) -> dict[str, Any]:
    """Pairs may come from an iterator, which can be read only once."""
    return dict(options or {})


def splu_options(
    permc_spec: str | None,
    diag_pivot_thresh: float | None,
    options: Mapping[str, Any] | None,
    keywords: Mapping[str, Any],
) -> Options:
    """Our own keywords win over SuperLU's."""
    if permc_spec is None and diag_pivot_thresh is None and not options:
        return _options.parse(keywords)
    superlu = {"ColPerm": permc_spec, "DiagPivotThresh": diag_pivot_thresh, **(options or {})}
    ours: dict[str, Any] = {}
    for name, value in superlu.items():
        if name not in SUPERLU_OPTIONS:
            raise _errors.UnknownOptionError(
                f"unknown SuperLU option {name!r}; they are {', '.join(SUPERLU_OPTIONS)}"
            )
        if value is None:
            continue
        if name == "ColPerm":
            if isinstance(value, int) and 0 <= value < len(COLUMN_ORDERINGS):
                value = list(COLUMN_ORDERINGS)[value]
            ours["ordering"] = COLUMN_ORDERINGS[
                _options.one_of(
                    "permc_spec", _name(value, COLUMN_ORDERINGS), list(COLUMN_ORDERINGS)
                )
            ]
        elif name == "DiagPivotThresh":
            ours["pivot_threshold"] = _threshold(value)
        elif name == "IterRefine":
            ours["refine"] = _name(value, NO_REFINEMENT) not in (*NO_REFINEMENT, 0)
    return _options.parse({**ours, **keywords})


def splu(
    A: MatrixLike,
    permc_spec: str | None = None,
    diag_pivot_thresh: float | None = None,
    relax: int | None = None,
    panel_size: int | None = None,
    options: SuperLuOptions = None,
    **keywords: Unpack[Keywords],
) -> Factor:
    """Factor a square matrix, in place of `scipy.sparse.linalg.splu`.

    Parameters
    ----------
    A : matrix
    permc_spec : {"COLAMD", "MMD_ATA", "MMD_AT_PLUS_A", "NATURAL"}, optional
        ``"NATURAL"`` keeps the order, the two MMDs choose minimum degree, and the default is ours.
    diag_pivot_thresh : float, optional
        The same as `pivot_threshold`, after it is brought between 0 and 1.
    relax, panel_size : int, optional
        Accepted and ignored.
    options : dict, optional
        SuperLU's. ``ColPerm``, ``DiagPivotThresh`` and ``IterRefine`` have an effect.
    **keywords
        The options of `factorized`.

    Returns
    -------
    Factor
        With ``Pr @ A @ Pc == L @ U`` and a unit L, whichever kind ran underneath.
    """
    ours = splu_options(permc_spec, diag_pivot_thresh, as_mapping(options), keywords)
    return make_factor(A, "auto", ours, as_lu=True)


def _check_drop_rule(rule: Any) -> None:
    """SuperLU takes names, joined by commas or in a sequence, and their bits."""
    rule = _name(rule)
    names = rule.split(",") if isinstance(rule, str) else rule if np.iterable(rule) else [rule]
    for name in map(_name, names):
        if name is not None and not isinstance(name, int):
            name = _letters(name).removeprefix("DROP") if isinstance(name, str) else name
            _options.one_of("each drop_rule", name, DROP_RULES)


def spilu(
    A: MatrixLike,
    drop_tol: float | None = None,
    fill_factor: float | None = None,
    drop_rule: str | None = None,
    permc_spec: str | None = None,
    diag_pivot_thresh: float | None = None,
    relax: int | None = None,
    panel_size: int | None = None,
    options: SuperLuOptions = None,
    **keywords: Unpack[LuKeywords],
) -> IncompleteFactor:
    """An incomplete LU factorization, in place of `scipy.sparse.linalg.spilu`.

    When fill runs out or a pivot is bad it drops more, or defers or replaces the pivot, and says so
    in `stats`.

    Parameters
    ----------
    A : matrix
    drop_tol : float, optional
        Entries that change the inverse factors by less than this are dropped. By default it is
        chosen for the matrix. With 0, and enough fill, the factors are exact.
    fill_factor : float, optional
        L and U have at most this many times the entries of A. By default 10.
    drop_rule, relax, panel_size : optional
        Accepted and ignored.
    permc_spec, diag_pivot_thresh : optional
        As for `splu`.
    options : dict, optional
        SuperLU's. ``ILU_DropTol``, ``ILU_FillFactor``, ``ColPerm`` and ``DiagPivotThresh`` have an
        effect.
    **keywords
        `lu`'s `ordering`, `threads`, `memory_limit`, `shift`, `progress` and `pivot_threshold`.

    Returns
    -------
    IncompleteFactor
        With ``Pr @ A @ Pc`` about ``L @ U``, and a unit L.

    Raises
    ------
    SingularMatrixError
        Only if A is singular whatever the values of its nonzero entries.
    """
    given = {"ILU_DropTol": drop_tol, "ILU_FillFactor": fill_factor, "ILU_DropRule": drop_rule}
    options = as_mapping(options)
    given.update(options)
    _check_drop_rule(given["ILU_DropRule"])
    ours = splu_options(
        permc_spec, diag_pivot_thresh, options, checked_keywords("spilu", keywords, LuKeywords)
    )
    return make_incomplete(A, wish_for("lu", given["ILU_DropTol"], given["ILU_FillFactor"], ours))


def spsolve(
    A: MatrixLike,
    b: Any,
    permc_spec: str | None = None,
    use_umfpack: bool = True,
    **keywords: Unpack[Keywords],
) -> Any:
    """Solve ``A @ x = b``, in place of `scipy.sparse.linalg.spsolve`.

    Parameters
    ----------
    A : matrix
    b : array_like or sparse, shape (n,) or (n, k)
    permc_spec : str, optional
        As for `splu`.
    use_umfpack : bool
        Accepted and ignored.
    **keywords
        The options of `factorized`.

    Returns
    -------
    ndarray or sparse
        Of shape (n,) if `b` has one column; otherwise of `b`'s shape, and sparse if `b` is.

    Warns
    -----
    MatrixRankWarning
        If A is exactly singular or not finite; the result is then all NaN. Where it would be
        sparse, the error is raised instead, as in SciPy.
    """
    return solve_once(A, b, splu_options(permc_spec, None, None, keywords))


def solve_once(A: MatrixLike, b: Any, options: Options, raises: bool = False) -> Any:
    """With `raises`, a zero pivot that rounding may have made is an error, and not NaNs."""
    # The reader checks SciPy's usual classes faster.
    is_usual = type(A) in IS_BY_ROWS and len(A.shape) == 2 and A.shape[0] == A.shape[1]
    matrix = A if is_usual or isinstance(A, Elements | Rows) else compressed(A)
    is_dense = type(b) is np.ndarray or not is_sparse(b)
    b = np.asarray(b) if is_dense else b
    n = matrix.shape[0]
    if b.shape != (n,):
        if len(b.shape) in (1, 2) and b.shape[0] != n:
            raise ValueError(f"matrix - rhs dimension mismatch ({matrix.shape} - {b.shape[0]})")
        vectors.check_shape(b.shape, n)
    is_vector = b.shape[1:] in ((), (1,))
    if not is_dense and not is_vector:
        return _like(A, b, _solve_sparse(matrix, vectors.as_columns(b), options))
    b = b if is_dense else vectors.as_columns(b).toarray()
    try:
        slot = _factor_for(matrix, b, options)
    except (_errors.SingularMatrixError, _errors.NotFiniteError) as error:
        if raises and getattr(error, "_may_be_rounding", False):
            raise
        _errors.warn(f"Matrix is exactly singular ({error})", MatrixRankWarning)
        dtype = floating(getattr(matrix, "dtype", np.dtype(float)))
        x = np.full(b.shape, np.nan, vectors.result_dtype(dtype, b))
    else:
        x = vectors.apply(
            partial(recovery.solve, slot, "N", forwarded=True), slot.summary.dtype, n, b
        )
    return x.reshape(n) if is_vector else x


def _factor_for(matrix: MatrixLike, b: Any, options: Options) -> Slot:
    """In b's precision, but real if the matrix is."""
    is_alike = type(matrix) in IS_BY_ROWS and b.dtype is matrix.data.dtype and b.dtype in EPSILON
    if is_alike and (slot := filled_at_once(matrix, options)):
        return slot
    with Progress(options, matrix) as context:
        precision = None if is_alike else np.finfo(floating(b.dtype, "b")).dtype
        reader = MatrixReader(matrix, options, context, precision, pins=True)
        is_plain = isinstance(b, np.ndarray) and b.flags.aligned and b.flags.forc
        return filled(
            Request(reader, "auto", options, StructureCache(), context, b=b if is_plain else None)
        )


def _solve_sparse(matrix: MatrixLike, b: Sparse, options: Options) -> Sparse:
    slot = _factor_for(matrix, b, options)
    if isinstance(matrix, Elements | Rows) or not isinstance(options.ordering, str):
        return sparse_solution.by_columns(slot, b)
    again = replace(options, is_quiet=True, progress=False)  # the whole has given any warning
    return sparse_solution.by_parts(
        slot, compressed(matrix), b, lambda part: _factor_for(part, b, again)
    )


def _like(A: MatrixLike, b: Any, x: Sparse) -> Any:
    """SciPy gives the result A's class if that is CSR or CSC, or b's if that is PyData's."""
    if hasattr(b, "from_scipy_sparse"):
        return type(b).from_scipy_sparse(x)
    return type(A)(x) if getattr(A, "format", None) in ("csr", "csc") else as_scipy_gives(x)
