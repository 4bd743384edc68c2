"""What the benchmark asks of a solver."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from math import inf
from typing import Any, ClassVar, Literal

import scipy.sparse as sp
from numpy.typing import NDArray

from ..cache import Kind, Problem
from ..runner import Result

# For the solvers that take minutes or hours once the factor fills in.
SLOW_TIME_LIMIT = 300.0
SLOW_FIRST_SOLVE = 5.0


class Solver(ABC):
    """The constructor and `convert` put a matrix in the solver's own format, and are not timed."""

    name: ClassVar[str]
    kinds: ClassVar[frozenset[Kind]] = frozenset(Kind)
    takes_complex: ClassVar[bool] = True
    skipped: ClassVar[frozenset[str]] = frozenset()  # Problems that it needs minutes for.
    time_limit: ClassVar[float | None] = None  # Seconds for all phases of one round.
    repeat_limit: ClassVar[float] = inf  # A slower first solve is measured in one round only.
    fallback: ClassVar[type["Solver"] | None] = None  # Runs in its place if its answer is wrong.
    environment: ClassVar[Mapping[str, str]] = {}
    layout: ClassVar[Literal["C", "F"]] = "F"  # Of many right-hand sides.
    reuses_analysis: ClassVar[bool] = True

    def __init__(self, A: sp.csc_array, kind: Kind, threads: int, **options: Any) -> None:
        self.kind = kind
        self.threads = threads
        self.options = options
        self.is_complex = A.dtype.kind == "c"
        self.library = self.load()
        self.matrix = self.convert(A)
        self.prepare(A)

    @classmethod
    def enters(cls, problem: Problem) -> bool:
        return (
            problem.kind in cls.kinds
            and (cls.takes_complex or not problem.is_complex)
            and problem.name not in cls.skipped
        )

    @staticmethod
    @abstractmethod
    def load() -> Any:
        """The solver's library. Raises if it is not installed."""

    def convert(self, A: sp.csc_array) -> Any:
        return A

    def prepare(self, A: sp.csc_array) -> None:  # noqa: B027
        """Set up what the solver's interface needs beside the matrix."""

    def analyze(self) -> None:  # noqa: B027
        """Order and analyse, if the solver does that in a call of its own."""

    def factor(self) -> None:
        self.refactor(self.matrix)

    @abstractmethod
    def refactor(self, matrix: Any) -> None:
        """Factor a result of `convert` that has the first matrix's pattern."""

    @abstractmethod
    def solve(self, b: NDArray[Any]) -> NDArray[Any]:
        """The solution in a new array, with b left as it was."""

    @abstractmethod
    def entries(self) -> int:
        """Of the factor, by the solver's own count."""

    def close(self) -> None:  # noqa: B027
        """Free the memory that dropping the object would not."""

    def stats(self) -> Result:
        """Its keys override the benchmark's own measurements."""
        return {}


def column_count(b: NDArray[Any]) -> int:
    return b.size // len(b)


def probe(solver_type: type[Solver], threads: int) -> Result:
    """A job that fails if the solver is not installed."""
    solver_type.load()
    return {}
