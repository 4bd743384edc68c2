"""Names for the types that the package passes around."""

from collections.abc import Callable
from typing import Any, Literal, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# Any SciPy sparse array or matrix, a dense array, nested lists, or Elements.
MatrixLike: TypeAlias = Any
# SciPy's sparse classes are many and generic, and we use what they all have.
Sparse: TypeAlias = Any
Kind: TypeAlias = Literal["cholesky", "ldl", "lu"]
KindOrAuto: TypeAlias = Literal["auto", "cholesky", "ldl", "lu"]
# For a call into the core: its threads, and what to call now and then with the fraction done.
Context: TypeAlias = tuple[int, Callable[[float], object] | None]
# The kind, the method, the bytes of the factor's and the matrix's scalars, the threads, the bytes
# held elsewhere, and whether the panels are kept.
PlanRequest: TypeAlias = tuple[int, int, int, int, int, int, bool]

ROWS = 0
COLUMNS = 1
