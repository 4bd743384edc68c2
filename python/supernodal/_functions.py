"""The functions that make a factor."""

from typing import Any, Unpack

from . import _core, _options
from ._engine import spectrum
from ._engine.policy import factorize
from ._engine.request import Request
from ._engine.structures import StructureCache
from ._errors import SingularMatrixError
from ._factor import Factor, saving
from ._factor.slot import filled, filled_at_once
from ._inputs.matrices import MatrixReader
from ._options import Keywords, Options, SymmetricKeywords
from ._runtime.running import Progress
from ._types import KindOrAuto, MatrixLike


def make_factor(
    A: MatrixLike,
    wanted: KindOrAuto,
    options: Options,
    structures: StructureCache | None = None,
    as_lu: bool = False,
) -> Factor:
    if wanted == "auto" and structures is None and (slot := filled_at_once(A, options, as_lu)):
        return Factor(slot)
    with Progress(options, A) as context:
        reader = MatrixReader(A, options, context, pins=wanted == "auto")
        request = Request(reader, wanted, options, structures or StructureCache(), context)
        return Factor(filled(request, as_lu))


def factorized(A: MatrixLike, **options: Unpack[Keywords]) -> Factor:
    """Factor a square matrix, in place of `scipy.sparse.linalg.factorized`.

    Uses Cholesky if A is Hermitian positive definite, LDL if it is Hermitian or complex symmetric,
    and LU otherwise.

    Parameters
    ----------
    A : sparse array or matrix, array_like, Elements or Rows
        It is not changed, and may be changed or dropped afterwards.
    ordering : {"auto", "amd", "nested-dissection", "metis", "natural"} or array_like of int
        The fill-reducing ordering, or a permutation.
    method : {"auto", "left-looking", "rl", "rlb", "multifrontal"}
        The schedule of a Cholesky factorization.
    threads : int, optional
        By default, the usable processors. The result does not depend on it.
    memory_limit : int or str, optional
        Bytes, or text such as ``"512MB"``; by default, what is available. A factor that does not
        fit is paged to disk.
    directory : path, optional
        Where scratch files go.
    precision : {None, "single"}
        With ``"single"``, factor in single precision and refine to A's.
    refine : bool, default True
        Refine a solution if its backward error calls for it. False gives a fixed linear map.
    shift : number, default 0
        Factor ``A + shift * I``.
    pivot_threshold : float, optional
        For LDL and LU, from 0 (any nonzero pivot) to 1 (partial pivoting). By default 0.01.
    singular : {"raise", "allow"}
        With ``"allow"``, set null pivots aside and go on.
    progress : bool or callable, default False
        Show a bar, or call a function with the fraction done.

    Returns
    -------
    Factor
        Call it to solve. It is also a `LinearOperator`, for use as a preconditioner.

    Raises
    ------
    SingularMatrixError
        If A is exactly singular.
    MemoryError, OSError
        If there is too little memory or disk. The message gives the amount needed.

    Warns
    -----
    AccuracyWarning
        If A is singular to rounding.

    Examples
    --------
    >>> from supernodal import factorized
    >>> solve = factorized([[4.0, 1.0], [1.0, 3.0]])
    >>> solve([5.0, 4.0])
    array([1., 1.])
    """
    return make_factor(A, "auto", _options.parse(options))


def cholesky(A: MatrixLike, **options: Unpack[SymmetricKeywords]) -> Factor:
    """Factor a Hermitian positive definite matrix as L L^H.

    Parameters
    ----------
    A : matrix
    triangle : {None, "lower", "upper"}
        Read that triangle alone, as of a Hermitian matrix; also in `refactor`.
    **options
        Those of `factorized`.

    Raises
    ------
    NotPositiveDefiniteError
        If a pivot is not positive.
    ValueError
        If A is not Hermitian.
    """
    return make_factor(A, "cholesky", _options.parse(options, takes_triangle=True))


def ldl(A: MatrixLike, **options: Unpack[SymmetricKeywords]) -> Factor:
    """Factor a Hermitian or complex symmetric matrix as L D L^H or L D L^T, with pivoting.

    The options are `cholesky`'s.

    Raises
    ------
    ValueError
        If A has neither symmetry.
    """
    return make_factor(A, "ldl", _options.parse(options, takes_triangle=True))


def lu(A: MatrixLike, **options: Unpack[Keywords]) -> Factor:
    """Factor any square matrix as L U, with pivoting. The options are `factorized`'s."""
    return make_factor(A, "lu", _options.parse(options))


def slogdet(A: MatrixLike, **options: Unpack[Keywords]) -> tuple[Any, Any]:
    """The determinant, without keeping the factor. The options are `factorized`'s.

    Returns
    -------
    sign, logabsdet
        As `numpy.linalg.slogdet` gives them: 0 and ``-inf`` if A is singular.
    """
    parsed = _options.parse(options)
    with Progress(parsed, A) as context:
        reader = MatrixReader(A, parsed, context)
        keeps = parsed.singular == "allow"  # telling null pivots from small ones takes solves
        request = Request(
            reader, "auto", parsed, StructureCache(), context, keeps_panels=keeps, is_final=True
        )
        try:
            return spectrum.slogdet(factorize(request))
        except SingularMatrixError:
            zero = reader.dtype.type(0)
            return zero, type(zero.real)("-inf")


def set_cache(limit: int | float | str) -> int:
    """Set the memory that is kept between calls for the analyses of recent patterns.

    A matrix with exactly the pattern of an earlier one is not ordered again. Results are the same,
    bit for bit, and ``F.stats.reused_analysis`` tells whether the cache served.

    Parameters
    ----------
    limit : int or str
        Bytes, or text such as ``"256MB"``. It starts at 64 MB.
        0 empties the cache and turns it off.

    Returns
    -------
    int
        The old limit, in bytes.
    """
    size = _options.byte_count("limit", limit, allows_zero=True)
    if size == 0:
        _core.drop_recycled()
    return _core.set_cache(size)


def load(
    path: saving.Path, memory_limit: int | float | str | None = None, threads: int | None = None
) -> Factor:
    """Open a factor that `Factor.save` wrote. No code in the file is run.

    Parameters
    ----------
    path : path
        The file.
    memory_limit : int or str, optional
        By default, what is available. A factor that does not fit is solved from the file in place.
    threads : int, optional
        By default, the usable processors.

    Raises
    ------
    ValueError
        If the file is damaged, truncated, or from a newer release.
    """
    return Factor(
        saving.load(path, _options.parse({"memory_limit": memory_limit, "threads": threads}))
    )
