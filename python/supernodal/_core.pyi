from collections.abc import Callable, Sequence
from typing import Any, overload

import numpy as np

from ._feed import Feed
from ._types import Array, Context, Kind

KINDS: tuple[Kind, ...]
METHODS: tuple[str, ...]
ORDERINGS: tuple[str, ...]
SYMMETRIES: tuple[str, ...]
OPERATIONS: tuple[str, ...]
SCOPES: tuple[str, ...]
FAULTS: tuple[str, ...]

def use_blas(letter: str, addresses: Sequence[int], /) -> None: ...
def use_blas_threads(get: int, set: int, scope: int, /) -> None: ...
def blas_threads() -> int: ...
def before_exit() -> None: ...
def after_fork() -> None: ...
def instruction_set() -> str: ...
def instruction_sets() -> list[str]: ...
def use_instruction_set(name: str, /) -> None: ...
def environment(name: str, /) -> bytes: ...
def trim_heap() -> None: ...
def tuning() -> Any: ...
def fail_allocation(countdown: int, /) -> int: ...
def live_allocations() -> int: ...
def inject_fault(fault: int, countdown: int, /) -> int: ...
def check_compressed(start: Array, indices: Array, capacity: int, bound: int, /) -> bool: ...

class Input:
    n: int
    dtype: np.dtype[Any]
    symmetry: int
    not_finite: tuple[int, int] | None
    not_hermitian: tuple[int, int] | None
    not_positive: int
    is_indefinite: bool
    copied_bytes: int
    def __init__(
        self,
        start: Array,
        indices: Array,
        values: Array,
        by_rows: bool,
        copied: int,
        context: Context,
        /,
    ) -> None: ...
    def has_strong_diagonal(self) -> bool: ...

def usual_input(
    n: int, indptr: object, indices: object, data: object, by_rows: bool, context: Context, /
) -> Input | None: ...

class Elements:
    def __init__(self, start: Array, variables: Array, /) -> None: ...
    def pattern(self, n: int, context: Context, /) -> tuple[Array, Array]: ...
    def look_definite(self, begin: int, end: int, matrices: Array, /) -> bool: ...
    def add(
        self, begin: int, end: int, matrices: Array, start: Array, rows: Array, values: Array, /
    ) -> None: ...

def pattern_input(start: Array, indices: Array, like: Array, /) -> Input: ...

class Pattern:
    n: int
    is_symmetric: bool
    def order(self, side: int, /) -> Array: ...
    def widened(self, source: Input, context: Context, /) -> Pattern: ...
    def count_entries(self, context: Context, /) -> int: ...

class Matrix:
    pattern: Pattern
    @overload
    def __init__(self, pattern: Pattern, like: Array, /) -> None: ...
    @overload
    def __init__(
        self, pattern: Pattern, source: Input, symmetry: int, context: Context, /
    ) -> None: ...
    def coordinates(self) -> tuple[Array, tuple[Array, Array]]: ...
    def has_arms(self) -> bool: ...
    def diagonal(self) -> Array: ...
    def norm(self, rows: Array, columns: Array, /) -> float: ...

class Symbolic:
    is_matched: bool
    def supernodes(self) -> tuple[Array, Array, Array]: ...

def analyze(
    source: Input,
    kind: int,
    ordering: int,
    given: Array,
    keep: Array,
    metis: Callable[[Array, Array], Array],
    flop_cost: float,
    take_singletons: bool,
    memory_limit: int,
    context: Context,
    /,
) -> tuple[Symbolic, Pattern, float, str, float]: ...

class Plan:
    out_of_core: bool
    threads: int
    memory_limit: int
    factor_bytes: int
    peak_bytes: int
    disk_bytes: int
    least_bytes: int
    def __init__(
        self,
        symbolic: Symbolic,
        kind: int,
        method: int,
        scalar_bytes: int,
        matrix_scalar_bytes: int,
        threads: int,
        memory_limit: int,
        other_bytes: int,
        keep_panels: bool,
        /,
    ) -> None: ...
    def prepare(self, earlier: Plan | None, context: Context, /) -> None: ...
    def simulate(self, cores: int, /) -> list[float]: ...

class Solver:
    class Traffic:
        read: int
        written: int

    def apply(
        self, operation: int, b: Array, x: Array, refine: bool, forwarded: bool, context: Context, /
    ) -> float: ...
    def modify(
        self,
        start: Array,
        rows: Array,
        values: Array,
        subtract: bool,
        strictly: bool,
        context: Context,
        /,
    ) -> bool: ...
    def weakest_pivot(self) -> tuple[float, int]: ...
    def free_bytes(self) -> int: ...
    def describe(
        self,
    ) -> tuple[
        int, int, bool, np.dtype[Any], np.dtype[Any], int, bool, int, int, int, Traffic | None
    ]: ...
    def matrix(self) -> Matrix: ...
    def recovered_matrix(self, context: Context, /) -> Matrix: ...
    def triangle(self, side: int, context: Context, /) -> tuple[Array, Array, Array]: ...
    def pivots(self) -> Array: ...
    def couplings(self) -> Array: ...
    def take_schur(self) -> Array: ...
    def scale(self, side: int, /) -> Array: ...
    def places(self, side: int, /) -> Array: ...
    def selected_inverse(self, pattern: Pattern, context: Context, /) -> Matrix: ...
    def save(
        self, notes: str, place: int | Array | None, matrix: Matrix, context: Context, /
    ) -> int: ...

def factorize(
    plan: Plan,
    matrix: Matrix,
    directory: str,
    pivoting: tuple[float, float, float],
    equilibrate: bool,
    b: Array | None,
    earlier: Solver | None,
    feed: Feed | None,
    context: Context,
    /,
) -> Solver | int: ...
def load(
    place: int | bytes, size: int, memory_limit: int, context: Context, /
) -> tuple[Solver, bytes]: ...
