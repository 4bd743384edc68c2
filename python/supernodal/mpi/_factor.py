"""The public face of a distributed factorization."""

import contextlib
import math
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Literal, NoReturn, Self

import numpy as np
from numpy.linalg import LinAlgError

from .. import _errors, _options
from .._core import Context
from .._engine import spectrum
from .._factor.operators import InverseOperator
from .._factor.recovery import FAILED_ULPS
from .._factor.slot import CLOSED, FAILED, Result
from .._inputs import vectors
from .._inputs.sparse import floating, is_sparse
from .._options import Options
from .._runtime import limits, system
from .._runtime.blas import default_threads
from .._runtime.running import Progress
from .._types import Array, KindOrAuto, MatrixLike, Stats
from ._analysis import Analysis, Pattern
from ._factorization import Attempts, SpreadFactorization
from ._matrix import SpreadMatrix
from ._ranks import Ranks
from ._solving import check_same, refined

# The others are each rank's own.
SHARED_OPTIONS = "refine", "shift", "pivot_threshold", "triangle"


def _agreed_options(keywords: Mapping[str, Any], wanted: KindOrAuto, ranks: Ranks) -> Options:
    options = _options.parse(keywords, takes_triangle=wanted in ("cholesky", "ldl"))
    if options.precision is not None or options.singular != "raise":
        raise ValueError("supernodal.mpi does not take precision='single' or singular='allow'")
    ordering = options.ordering
    if not isinstance(ordering, str):
        ordering = f"a permutation with the checksum {zlib.crc32(ordering.data)}"
    call = {"the call": "factorized" if wanted == "auto" else wanted, "ordering": ordering}
    ranks.agree(call | {name: getattr(options, name) for name in SHARED_OPTIONS})
    cores = len(system.allowed_processors()) // ranks.neighbours[1]
    return replace(options, threads=options.threads or max(1, min(default_threads(), cores)))


class Factor(InverseOperator):
    """A factorization that is spread over ranks, and the `LinearOperator` of its inverse.

    Make one with this module's `factorized`, `cholesky`, `ldl` or `lu`. Every rank must make the
    same calls in the same order, from one thread at a time.
    """

    __module__ = "supernodal.mpi"

    def __init__(
        self,
        _A: MatrixLike | None,
        _comm: object,
        _wanted: KindOrAuto,
        _keywords: Mapping[str, Any],
    ) -> None:
        super().__init__(np.dtype(float), 0)  # until the ranks have agreed on them
        self._ranks, self._wanted = Ranks.of(_comm), _wanted
        self._is_closed = False
        self._current: SpreadFactorization | None = None
        self._fallback: SpreadFactorization | None = None
        self._analysis: Analysis | None = None
        self._pattern: Pattern | None = None
        with self._ranks.together():
            self._options = _agreed_options(_keywords, _wanted, self._ranks)
            made = self._factor(_A)
        self._ranks.factors_made += 1
        self._number = self._ranks.factors_made
        self._keep(*made)

    def solve(
        self, b: Any = None, trans: Literal["N", "T", "H"] = "N", *, rhs: Any = None
    ) -> Array:
        """Solve with A, its transpose or its adjoint.

        Parameters
        ----------
        b : array_like or sparse, shape (n,) or (n, k)
            The same on every rank.
        trans : {"N", "T", "H"}

        Returns
        -------
        ndarray
            The whole solution, with the same bits on every rank.
        """
        with self._ranks.together():
            operation, b = vectors.solve_arguments(b, trans, rhs)
            b = b if is_sparse(b) else np.asarray(b)
            vectors.check_shape(b.shape, self.shape[0])
            dtype = vectors.result_dtype(self._summary.dtype, b)
            form = {"the shape of b": b.shape, "whether b is sparse": is_sparse(b)}
            self._agree("solve", {"trans": operation, "dtype": dtype.name, **form})
            return self._solve(operation, b, is_same=False)

    __call__ = solve  # type: ignore[assignment]

    def solve_local(self, b: Any, trans: Literal["N", "T", "H"] = "N") -> Array:
        """The same, for vectors that are spread over the ranks.

        Parameters
        ----------
        b : array_like, shape (m,) or (m, k)
            This rank's block of rows. The blocks follow one another in rank order, and may have
            any lengths that add up to n.
        trans : {"N", "T", "H"}

        Returns
        -------
        ndarray
            The same rows of the solution.
        """
        with self._ranks.together():
            operation, b = vectors.solve_arguments(b, trans, None)
            b = b.toarray() if is_sparse(b) else np.asarray(b)
            vectors.check_shape(b.shape, len(b) if b.ndim else self.shape[0])
            own = len(b), b.shape[1:], floating(b.dtype, "b").str
            blocks = self._agree("solve_local", {"trans": operation, "own": own})
            # An empty block, such as [], need not say how wide the others are.
            kept = [block for block in blocks if block[0] > 0] or blocks[:1]
            if len(widths := {width for _, width, _ in kept}) > 1:
                raise ValueError(f"the ranks disagree on the columns of b: {sorted(widths)}")
            lengths = [length for length, _, _ in blocks]
            if sum(lengths) != self.shape[0]:
                raise ValueError(
                    f"the blocks of b have {sum(lengths)} rows in all, but need {self.shape[0]}"
                )
            rows = slice(first := sum(lengths[: self._ranks.rank]), first + len(b))
            dtype = np.result_type(*(dtype for _, _, dtype in kept))
            whole = np.zeros((self.shape[0], *widths.pop()), dtype)
            if len(b) > 0:
                whole[rows] = b
            return self._solve(operation, self._ranks.merge(whole), is_same=True)[rows].copy()

    def refactor(self, A: MatrixLike | None) -> None:
        """Factor new values in place, reusing the analysis.

        If this raises, so do later solves, until a call succeeds.

        Parameters
        ----------
        A : matrix or None
            The sum must have the analysed pattern or a subset of it, but may be shared among the
            ranks in another way.
        """
        with self._ranks.together():
            self._agree("refactor")
            if self._is_closed:
                raise _errors.UnusableFactorError(CLOSED)
            made = self._factor(A)
        self._keep(*made)

    @property
    def kind(self) -> str:
        """``"cholesky"``, ``"ldl"`` or ``"lu"``."""
        return self._summary.kind

    @property
    def nnz(self) -> int:
        """The entries of L on all ranks, diagonal included; for LU, those of L and U."""
        return self._usable().nonzeros

    @property
    def stats(self) -> Stats:
        """What was done and what it cost. The names that start with ``rank_`` are of tuples."""
        traffic = self._summary.traffic
        assert traffic is not None
        return Stats(self._stats, bytes_read=traffic.read, bytes_written=traffic.written)

    def slogdet(self) -> tuple[Any, Any]:
        """The sign of the determinant and the log of its absolute value, as NumPy gives them."""
        return self._from_pivots(spectrum.slogdet, needs_imaginary_part=True)

    def inertia(self) -> tuple[int, int, int]:
        """How many eigenvalues of a Hermitian A are positive, negative and zero."""
        return self._from_pivots(spectrum.inertia)

    def close(self) -> None:
        """Free this rank's memory and files."""
        self._current = self._fallback = self._analysis = self._pattern = None
        self._is_closed = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> NoReturn:
        raise TypeError("a factor that is spread over ranks cannot be pickled or copied")

    def __repr__(self) -> str:
        where = f"on {self._ranks.size} rank{'s' * (self._ranks.size > 1)}"
        return f"<Factor: {self.kind} of order {self.shape[0]}, {self.dtype}, {where}>"

    def _agree(self, call: str, settings: Mapping[str, Any] = {}) -> list[Any]:
        return self._ranks.agree({"the call": call, "which factor": self._number, **settings})

    def _from_pivots(
        self, find: Callable[[SpreadFactorization], Result], needs_imaginary_part: bool = False
    ) -> Result:
        with self._ranks.together():
            self._agree(find.__name__)
            factored = self._usable()
            if needs_imaginary_part and factored.source.loses_imaginary_part(factored.symmetry):
                with self._attempts(factored.source) as attempts:
                    factored = attempts.careful(factored)
            factored.warn_of_growth(self._options)
            return find(factored.with_all_pivots())

    def _usable(self) -> SpreadFactorization:
        if self._current is None:
            raise _errors.UnusableFactorError(CLOSED if self._is_closed else FAILED)
        return self._current

    @contextlib.contextmanager
    def _attempts(self, matrix: SpreadMatrix) -> Iterator[Attempts]:
        options, messages = self._options, self._ranks.messages
        if options.memory_limit is None:
            share = limits.memory_limit(options, options.threads or 1) // self._ranks.neighbours[0]
            options = replace(options, memory_limit=max(share, 1))
        with Progress(options, None) as (threads, report):

            def look_up(done: float) -> None:
                messages.heed_notices()
                if report is not None:
                    report(done)

            yield Attempts(matrix, options, Context(threads, look_up), self._analysis)

    def _factor(self, A: MatrixLike | None) -> tuple[SpreadFactorization, Analysis | None, Pattern]:
        self._current = self._fallback = None
        matrix = SpreadMatrix(A, self._options, self._ranks)
        pattern = self._pattern or Pattern(matrix)
        pattern.check(matrix)
        with self._attempts(matrix) as attempts:
            return attempts.best(self._wanted), attempts.analysis, pattern

    def _keep(
        self, factored: SpreadFactorization, analysis: Analysis | None, pattern: Pattern
    ) -> None:
        """Only after the last vote, so that all ranks do or none."""
        self._current, self._analysis, self._pattern = factored, analysis, pattern
        self._summary, self._stats = factored.summary, factored.stats
        vars(self).update(dtype=factored.dtype, shape=(factored.n, factored.n))

    def _solve(self, trans: str, b: Any, is_same: bool) -> Array:
        factored = self._usable()
        return vectors.apply(partial(self._linear, trans, is_same), factored.dtype, factored.n, b)

    def _linear(self, trans: str, is_same: bool, b: Array) -> Array:
        def solved(columns: Array) -> Array:
            if not is_same:
                check_same(columns, self._ranks)
            return self._solve_block(trans, columns)

        count, step = b.size // max(len(b), 1), self._usable().columns_at_once
        if 0 < count <= step:
            return solved(b.reshape(len(b), count)).reshape(b.shape)
        x = np.empty(b.shape, b.dtype)
        for first in range(0, count, step):
            x[:, first : first + step] = solved(b[:, first : first + step])
        return x

    def _solve_block(self, trans: str, b: Array) -> Array:
        used, context = self._fallback or self._usable(), Context(self._options.threads or 1, None)
        if not (self._options.refine or used.source.is_only_nearly(used.symmetry)):
            return used.apply(trans, b, context).x
        x, error = refined(used, trans, b, context)
        tolerance = max(FAILED_ULPS, math.sqrt(used.n)) * used.eps
        if error > tolerance and self._fallback is None and (careful := self._strengthened(used)):
            other, other_error = refined(careful, trans, b, context)
            if other_error < error:
                x, error = other, other_error
        if error > tolerance:
            _errors.warn(_errors.refinement_stopped(error, "the matrix may be singular"))
        return x

    def _strengthened(self, used: SpreadFactorization) -> SpreadFactorization | None:
        careful = None
        with contextlib.suppress(LinAlgError, MemoryError, OSError):
            with self._ranks.together(is_nested=True), self._attempts(used.source) as attempts:
                made = attempts.careful(used)
            careful = made
        self._fallback = careful or used
        return careful
