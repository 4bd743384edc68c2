"""Names for the types that the package passes around."""

from typing import Any, Literal, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# Any SciPy sparse array or matrix, a dense array, nested lists, Elements or Rows.
MatrixLike: TypeAlias = Any
# SciPy's sparse classes are many and generic, and we use what they all have.
Sparse: TypeAlias = Any
Kind: TypeAlias = Literal["cholesky", "ldl", "lu"]
KindOrAuto: TypeAlias = Literal["auto", "cholesky", "ldl", "lu"]
# When a factor may be made by columns, rather than in panels.
Columns: TypeAlias = Literal["never", "if-triangular", "in-blocks", "if-sparse"]
MatrixPlace: TypeAlias = Literal["either", "memory", "disk"]
Symmetry: TypeAlias = Literal["general", "hermitian", "symmetric"]

ROWS = 0
COLUMNS = 1


class Stats(dict[str, Any]):
    """A dictionary whose entries can also be read as attributes."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None
