from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ._types import Array, Columns, Kind, MatrixPlace, Symmetry

FAULTS: list[str]

class Context(NamedTuple):
    threads: int  # 0 for the default
    report: Callable[[float], object] | None

def outrun_blas() -> None: ...
def use_blas_timeout(address: int, /) -> None: ...
def use_blas(letter: str, addresses: Sequence[int], /) -> None: ...
def use_blas_threads(get: int, set: int, scope: str, count: int, /) -> None: ...
def use_blas_buffers(take: int, give_back: int, size: int, most: int, /) -> None: ...
def use_threads(default: Callable[[], int], main_thread: int, /) -> None: ...
def blas_threads() -> int: ...
def allow_blas_threads(threads: int, /) -> None: ...
def free_memory() -> int: ...
def spare_address_space() -> int: ...
def before_fork() -> None: ...
def after_fork() -> None: ...
def instruction_set() -> str: ...
def instruction_sets() -> list[str]: ...
def use_instruction_set(name: str, /) -> None: ...
def environment(name: str, /) -> bytes: ...
def drop_recycled() -> None: ...
def trim_heap() -> None: ...
def tuning() -> Any: ...
def fail_allocation(countdown: int, /) -> int: ...
def live_allocations() -> int: ...
def inject_fault(fault: str, countdown: int, /) -> int: ...
def check_compressed(start: Array, indices: Array, capacity: int, bound: int, /) -> bool: ...

class Place(NamedTuple):
    row: int
    column: int

class MatrixPaging(NamedTuple):
    directory: str
    window_bytes: int

class Input:
    n: int
    dtype: np.dtype[Any]
    entries: int
    copied_bytes: int
    is_spooled: bool
    symmetry: Symmetry
    preferred: Symmetry
    mismatches: int
    not_finite: Place | None
    not_hermitian: Place | None
    not_positive: int
    is_indefinite: bool
    def __init__(
        self, start: Array, indices: Array, values: Array, by_rows: bool, copied_bytes: int
    ) -> None: ...
    def inspected(self, is_hermitian: bool, context: Context, /) -> Input: ...
    def triangle_entries(self) -> int: ...
    def mirrored(self, lower: bool, /) -> tuple[Array, Array, Array]: ...
    def placed(self, pattern: Arrowheads, symmetry: Symmetry, context: Context, /) -> Matrix: ...
    def paged(
        self, pattern: Arrowheads, symmetry: Symmetry, paging: MatrixPaging, context: Context, /
    ) -> Matrix: ...
    def as_summed(
        self, symmetry: Symmetry, paging: MatrixPaging | None, context: Context, /
    ) -> Matrix: ...
    def loses_imaginary_part(self, symmetry: Symmetry, /) -> bool: ...
    def has_weak_coupling(self, symmetry: Symmetry, /) -> bool: ...

def usual_input(
    n: int, indptr: object, indices: object, data: object, by_rows: bool, context: Context, /
) -> Input | None: ...
def pattern_input(start: Array, indices: Array, like: Array, /) -> Input: ...
def half_pattern_input(pattern: Arrowheads, like: Array, /) -> Input: ...
def look_at_element(size: int, matrix: Array, /) -> tuple[bool, bool]: ...
def sum_elements(
    elements: object,
    pattern: Arrowheads,
    like: Array,
    paging: MatrixPaging | None,
    context: Context,
    /,
) -> Input: ...

class Elements:
    def __init__(self, start: Array, variables: Array, /) -> None: ...
    def pattern(self, n: int, context: Context, /) -> tuple[Array, Array]: ...
    def look_definite(self, begin: int, end: int, matrices: Array, /) -> bool: ...
    def add(
        self, begin: int, end: int, matrices: Array, start: Array, rows: Array, values: Array, /
    ) -> None: ...

def natural_arrowheads(start: Array, indices: Array, context: Context, /) -> Arrowheads: ...
def must_spool(n: int, entries: int, size: int, limit: int, /) -> bool: ...

class Spooler:
    def __init__(self, pattern: Arrowheads, like: Array, paging: MatrixPaging, /) -> None: ...
    def next_window(self, context: Context, /) -> tuple[int, int]: ...
    def add(self, rows: Array, columns: Array, values: Array, /) -> None: ...
    def finish(self, context: Context, /) -> Input: ...

class Arrowheads:
    n: int
    entries: int  # in one arm
    is_symmetric: bool
    def order(self, side: int, /) -> Array: ...
    def widened(self, source: Input, context: Context, /) -> Arrowheads: ...
    def united(self, other: Arrowheads, /) -> Arrowheads: ...
    def check_within(self, source: Input, context: Context, /) -> None: ...
    def count_entries(self, context: Context, /) -> int: ...

class Matrix:
    def __init__(self, pattern: Arrowheads, like: Array, /) -> None: ...
    def arrowheads(self) -> Arrowheads: ...
    def coordinates(self) -> tuple[Array, tuple[Array, Array]]: ...
    def diagonal(self) -> Array: ...
    def form(self, y: Array, x: Array, context: Context, /) -> float: ...
    def hollow(self) -> Array: ...
    def has_arms(self) -> bool: ...
    def has_remainder(self) -> bool: ...
    def equal_rows(self, context: Context, /) -> tuple[int, int] | None: ...
    def norm(self, rows: Array, columns: Array, /) -> float: ...

class AnalysisRequest(NamedTuple):
    kind: Kind
    method: str
    given: Array | None
    keep: Array | None
    keeps_diagonal: bool
    takes_singletons: bool
    columns: Columns
    flop_cost: float
    memory_limit: int
    free_bytes: int
    most_flops: float

class Structure:
    arrowheads: Arrowheads
    is_by_columns: bool
    is_frugal: bool
    is_reused: bool
    peak_bytes: int  # of the analysis
    flops: float
    ordering: str
    ordering_seconds: float
    seconds: float
    def suits(self, source: Input, kind: Kind, columns: Columns, /) -> bool: ...
    def plan(self, request: PlanRequest, /) -> Plan: ...
    def blocks(self) -> Array: ...
    def supernodes(self) -> tuple[Array, Array, Array]: ...

def analyze(
    source: Input,
    request: AnalysisRequest,
    may_reuse: bool,
    metis: Callable[[Array, Array], Array],
    context: Context,
    /,
) -> Structure: ...
def set_cache(limit: int, /) -> int: ...

class PlanRequest(NamedTuple):
    kind: Kind
    method: str
    scalar_bytes: int
    matrix_scalar_bytes: int
    threads: int
    other_bytes: int
    keep_panels: bool
    matrix_place: MatrixPlace
    memory_limit: int

class Plan:
    method: str
    out_of_core: bool
    threads: int
    memory_limit: int
    factor_bytes: int
    peak_bytes: int
    disk_bytes: int
    least_bytes: int
    pages_matrix: bool
    matrix_window_bytes: int
    other_bytes: int
    def simulate(self, cores: int, /) -> dict[str, float]: ...

class Pivoting(NamedTuple):
    threshold: float
    preferred: float
    null_tolerance: float
    growth_limit: float
    is_rook: bool
    is_impatient: bool

class Attempt(NamedTuple):
    plan: Plan
    directory: str
    pivoting: Pivoting
    equilibrates: bool

class Values(NamedTuple):
    structure: Structure
    matrix: Matrix
    elements: object  # an ElementReader, or None
    b: Array | None

class Breakdown(NamedTuple):
    cause: str
    index: int  # type: ignore[assignment]

class Traffic:
    read: int
    written: int

class Summary(NamedTuple):
    n: int
    kind: Kind
    hermitian: bool
    dtype: np.dtype[Any]
    factor_dtype: np.dtype[Any]
    out_of_core: bool
    delayed_pivots: int
    stored_entries: int
    factor_bytes: int
    growth: float
    had_fronts: bool
    traffic: Traffic | None
    matrix_traffic: Traffic | None

class Solution(NamedTuple):
    x: Array
    error: float

class WeakestPivot(NamedTuple):
    size: float
    variable: int

class Factorization:
    def apply(
        self, operation: str, b: Array, refine: bool, forwarded: bool, context: Context, /
    ) -> Solution: ...
    def apply_pruned(
        self, operation: str, b: Array, rows: Array | None, refine: bool, context: Context, /
    ) -> Array | None: ...
    def modify(
        self,
        start: Array,
        rows: Array,
        values: Array,
        subtract: bool,
        strictly: bool,
        context: Context,
    ) -> bool: ...
    def summary(self) -> Summary: ...
    def weakest_pivot(self) -> WeakestPivot: ...
    def weak_pivots(self, limit: float, /) -> tuple[list[int], list[float]]: ...
    def free_bytes(self) -> int: ...
    def make_room(self) -> int: ...
    def matrix(self) -> Matrix: ...
    def recovered_matrix(self, context: Context, /) -> Matrix: ...
    def triangle(
        self, side: int, outer: int, context: Context, /
    ) -> tuple[Array, Array, Array]: ...
    def nonzeros(self, outer: int, context: Context, /) -> int: ...
    def pivots(self) -> Array: ...
    def couplings(self) -> Array: ...
    def take_schur(self) -> Array: ...
    def scale(self, side: int, /) -> Array: ...
    def blocks(self) -> Array: ...
    def places(self, side: int, /) -> Array: ...
    def selected_inverse(self, pattern: Arrowheads, context: Context, /) -> Matrix: ...
    def save(
        self,
        notes: str,
        place: int | Array | None,
        matrix: Matrix,
        analysed: Arrowheads | None,
        context: Context,
    ) -> int: ...

class ReplayRequest(NamedTuple):
    attempt: Attempt
    chooses_kind: bool
    may_reorder: bool

class Replayed(NamedTuple):
    verdict: str
    factorization: Factorization
    weakest: float
    summary: Summary

class SmallRequest(NamedTuple):
    single_pivoting: Pivoting
    double_pivoting: Pivoting
    memory_limit: int
    directory: str

class Small(NamedTuple):
    core: Factorization
    summary: Summary
    structure: Structure
    pattern: Arrowheads
    attempt: Attempt
    weakest: float

def factorize_small(
    n: int, indptr: object, indices: object, data: object, by_rows: bool, request: SmallRequest, /
) -> Small | None: ...

class Replay:
    def on_arrays(
        self,
        last: Factorization,
        indptr: object,
        indices: object,
        data: object,
        by_rows: bool,
        context: Context,
        /,
    ) -> Replayed | None: ...
    def on_input(
        self, last: Factorization, source: Input, context: Context, /
    ) -> Replayed | None: ...

def make_replay(
    request: ReplayRequest, last: Factorization, source: Input, context: Context, /
) -> Replay | None: ...

class Loaded(NamedTuple):
    factorization: Factorization
    notes: bytes
    analysed: Arrowheads | None

def factorize(
    attempt: Attempt, values: Values, earlier: Factorization | None, context: Context, /
) -> Factorization | Breakdown: ...
def load(place: int | bytes, size: int, memory_limit: int, context: Context, /) -> Loaded: ...

class IncompleteRequest(NamedTuple):
    kind: Kind
    drop_tolerance: float
    carry_tolerance: float
    budget: int
    advance: float
    relaxation: float
    compensation: float
    shift: float
    threshold: float
    method: str
    given: Array | None
    cheap_flops: float
    fine_tolerance: float
    is_single: bool
    memory_limit: int
    other_bytes: int

class IncompleteCounts(NamedTuple):
    levels: int
    dropped: int
    cut: int
    deferred: int
    replaced: int

class RememberedOrder(NamedTuple):
    key: int
    order: Array | None
    name: str

class IncompleteSide(NamedTuple):
    start: Array
    rows: Array
    values: Array
    order: Array
    scale: Array

class IncompleteFactors:
    n: int
    entries: int  # off the diagonal
    size: int
    block_start: Array
    level_start: Array
    def __init__(
        self, block_start: Array, level_start: Array, sides: list[IncompleteSide], /
    ) -> None: ...
    def solve(self, operation: str, b: Array, context: Context, /) -> Array: ...
    def trial_residual(self, source: Input, context: Context, /) -> float: ...
    def side(self, side: int, /) -> IncompleteSide: ...
    def order(self, side: int, /) -> Array: ...

class IncompleteResult(NamedTuple):
    outcome: IncompleteFactors | Breakdown
    counts: IncompleteCounts
    order: RememberedOrder

def distance_from_laplacian(source: Input, context: Context, /) -> float: ...
def factorize_incompletely(
    source: Input,
    request: IncompleteRequest,
    order: RememberedOrder,
    metis: Callable[[Array, Array], Array],
    context: Context,
    /,
) -> IncompleteResult: ...

class Lines(NamedTuple):
    first: int  # row
    start: Array
    indices: Array
    values: Array

class Findings(NamedTuple):
    not_hermitian: tuple[int, int] | None
    may_be_symmetric: bool
    is_inexact: list[bool]
    gap: list[float]
    real: float
    imaginary: float
    has_strong_diagonal: bool

class SymmetryVerdict(NamedTuple):
    symmetry: Symmetry
    preferred: Symmetry
    inexact: list[Symmetry]
    lossy: list[Symmetry]

def sum_lines(terms: Sequence[Lines], context: Context, /) -> Lines: ...
def compare_lines(a: Lines, mirror: Lines, diagonal: Array, context: Context, /) -> Findings: ...
def mark_lines(
    a: Lines, rows: Array, columns: Array, bound: float, is_reached: Array, /
) -> bool: ...
def judge_symmetry(findings: Sequence[Findings], eps: float, /) -> SymmetryVerdict: ...
def analyze_together(
    source: Input,
    request: AnalysisRequest,
    metis: Callable[[Array, Array], Array],
    rank: int,
    ranks: int,
    merge: Callable[[Array], object],
    context: Context,
    /,
) -> tuple[Structure, list[Array] | None]: ...

class MappedFront(NamedTuple):
    list: Array
    links: int
    cuts: Array
    owners: Array
    children: Array

def eased(pivoting: Pivoting, scales: tuple[Array, Array], eps: float, /) -> Pivoting: ...
def map_to_ranks(
    whole: Structure, ranks: int, context: Context, /
) -> tuple[Array, list[MappedFront]]: ...

class PartSummary(NamedTuple):
    out_of_core: bool
    delayed_pivots: int
    nonzeros: int
    stored_entries: int
    factor_bytes: int
    peak_bytes: int
    flops: float
    growth: float

class PartFactors:
    def solve(self, side: int, x: Array, messages: object, context: Context, /) -> None: ...
    def summary(self) -> PartSummary: ...
    def diagonal(self) -> Array: ...
    def eliminated(self, side: int, /) -> Array: ...
    def traffic(self) -> Traffic: ...

class Part:
    is_symmetric: bool
    has_dense_lines: bool
    def __init__(self, whole: Structure, rank: int, ranks: int, context: Context, /) -> None: ...
    def order(self, side: int, /) -> Array: ...
    def owners(self) -> Array: ...
    def plan(self, request: PlanRequest, /) -> Plan: ...
    def scales(
        self, sizes: Input, kind: Kind, equilibrates: bool, context: Context, /
    ) -> list[Array]: ...
    def distribute(
        self,
        a: Lines,
        scales: Sequence[Array],
        symmetry: Symmetry,
        messages: object,
        context: Context,
        /,
    ) -> Matrix: ...
    def factor(
        self, attempt: Attempt, matrix: Matrix, messages: object, context: Context, /
    ) -> PartFactors: ...

def of_pivots(
    kind: Kind,
    hermitian: bool,
    orders: Sequence[Array],
    scales: Sequence[Array],
    pivots: Array,
    couplings: Array,
    /,
) -> Factorization: ...
